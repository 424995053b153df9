"""R-style formula modelling of fish-tagging data.

>>> import tagglm as tg
>>> returns = tg.datasets.load("seeding_returns")
>>> counts = {"both": "both", "a": "a_only", "b": "b_only"}
>>> fit = tg.DoubleTagModel.from_formula("initial ~ C(tagger)", returns, counts=counts).fit()
>>> round(fit.predict({"tagger": 1}).item(), 4)
0.9254
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from tagglm import curves, datasets, simulators
    from tagglm.core.errors import DataError, DataWarning, IdentifiabilityWarning, TagglmWarning
    from tagglm.core.links import CLOGLOG, IDENTITY, LOG, LOGIT, PROBIT, Parameter
    from tagglm.core.model import TagModel
    from tagglm.estimators.attrition import attrition
    from tagglm.estimators.caught import share_caught
    from tagglm.estimators.hand_over import hand_over
    from tagglm.estimators.mean_reporting import mean_reporting
    from tagglm.estimators.pooling import bias_by_interval, pooling_bias
    from tagglm.estimators.recovery import recovery_test
    from tagglm.estimators.seeding import cage_rates, reporting_rates
    from tagglm.inference.compare import compare
    from tagglm.inference.dependence import dependence_test
    from tagglm.inference.groups import find_groups
    from tagglm.inference.likelihood_ratio import lr_test
    from tagglm.inference.release_ages import release_age_test
    from tagglm.inference.terms import anova, compare_groups
    from tagglm.inference.top_reward import top_reward_test
    from tagglm.linking.link import link_recaptures
    from tagglm.linking.programme import read_programme
    from tagglm.models.brownie import BrownieModel
    from tagglm.models.cadigan_brattey import CadiganBratteyModel
    from tagglm.models.double_tag import BayliffMobrandModel, DoubleTagModel
    from tagglm.models.hoenig import HoenigModel
    from tagglm.models.published import Retention
    from tagglm.models.reward import RewardModel
    from tagglm.models.seeding import SeedingModel
    from tagglm.models.single_tag import SingleTagModel
    from tagglm.models.two_stage import TwoStageModel
    from tagglm.planning.design import StudyDesign
    from tagglm.results import TagResults
    from tagglm.saving import load
    from tagglm.tables.ages import slice_cohorts
    from tagglm.tables.files.read import read_table
    from tagglm.tables.files.write import write_table
    from tagglm.tables.triangle import recovery_table

__all__ = [
    "CLOGLOG",
    "IDENTITY",
    "LOG",
    "LOGIT",
    "PROBIT",
    "BayliffMobrandModel",
    "BrownieModel",
    "CadiganBratteyModel",
    "DataError",
    "DataWarning",
    "DoubleTagModel",
    "HoenigModel",
    "IdentifiabilityWarning",
    "Parameter",
    "Retention",
    "RewardModel",
    "SeedingModel",
    "SingleTagModel",
    "StudyDesign",
    "TagModel",
    "TagResults",
    "TagglmWarning",
    "TwoStageModel",
    "anova",
    "attrition",
    "bias_by_interval",
    "cage_rates",
    "compare",
    "compare_groups",
    "curves",
    "datasets",
    "dependence_test",
    "find_groups",
    "hand_over",
    "link_recaptures",
    "load",
    "lr_test",
    "mean_reporting",
    "pooling_bias",
    "read_programme",
    "read_table",
    "recovery_table",
    "recovery_test",
    "release_age_test",
    "reporting_rates",
    "share_caught",
    "simulators",
    "slice_cohorts",
    "top_reward_test",
    "write_table",
]

# Names are imported on first use, so that `tagglm --help` loads no scientific library.
_HOMES = {
    "core.errors": ("DataError", "DataWarning", "IdentifiabilityWarning", "TagglmWarning"),
    "core.links": ("CLOGLOG", "IDENTITY", "LOG", "LOGIT", "PROBIT", "Parameter"),
    "core.model": ("TagModel",),
    "estimators.attrition": ("attrition",),
    "estimators.caught": ("share_caught",),
    "estimators.hand_over": ("hand_over",),
    "estimators.mean_reporting": ("mean_reporting",),
    "estimators.pooling": ("bias_by_interval", "pooling_bias"),
    "estimators.recovery": ("recovery_test",),
    "estimators.seeding": ("cage_rates", "reporting_rates"),
    "inference.compare": ("compare",),
    "inference.dependence": ("dependence_test",),
    "inference.groups": ("find_groups",),
    "inference.likelihood_ratio": ("lr_test",),
    "inference.release_ages": ("release_age_test",),
    "inference.terms": ("anova", "compare_groups"),
    "inference.top_reward": ("top_reward_test",),
    "linking.link": ("link_recaptures",),
    "linking.programme": ("read_programme",),
    "models.brownie": ("BrownieModel",),
    "models.cadigan_brattey": ("CadiganBratteyModel",),
    "models.double_tag": ("BayliffMobrandModel", "DoubleTagModel"),
    "models.hoenig": ("HoenigModel",),
    "models.published": ("Retention",),
    "models.reward": ("RewardModel",),
    "models.seeding": ("SeedingModel",),
    "models.single_tag": ("SingleTagModel",),
    "models.two_stage": ("TwoStageModel",),
    "planning.design": ("StudyDesign",),
    "results": ("TagResults",),
    "saving": ("load",),
    "tables.ages": ("slice_cohorts",),
    "tables.files.read": ("read_table",),
    "tables.triangle": ("recovery_table",),
    "tables.files.write": ("write_table",),
}


def __getattr__(name: str) -> Any:
    if name in ("curves", "datasets", "simulators"):
        return import_module(f"tagglm.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tagglm.{home}"), name)
    raise AttributeError(f"module 'tagglm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
