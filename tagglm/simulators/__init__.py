"""Simulated tagging studies, fish by fish. They share no mathematics with the likelihoods, and so can test them."""

from tagglm.simulators.angling import anglers
from tagglm.simulators.cod import cod_study
from tagglm.simulators.cohorts import programme
from tagglm.simulators.farm import farm_study
from tagglm.simulators.spreadsheets import sheets
from tagglm.simulators.taggers import seeding_study, tagger_study

__all__ = ["anglers", "cod_study", "farm_study", "programme", "seeding_study", "sheets", "tagger_study"]
