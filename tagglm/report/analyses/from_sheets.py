"""The tables that a report's models take from the linked sheets."""

from dataclasses import replace

import pandas as pd

from tagglm.core.data.errors import warn
from tagglm.core.data.table import Table, column_list, column_named, is_code_name, name_words
from tagglm.core.formulas import parsing
from tagglm.core.formulas.expressions import expressions_of
from tagglm.linking.fish.linked import Linked
from tagglm.linking.settings import NAME, Request
from tagglm.linking.sources import Source, call
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.prepared_table import PreparedTable, ignored_columns, split_names
from tagglm.report.studies import form_of_curve
from tagglm.tables import names
from tagglm.tables.columns.layout import Layout
from tagglm.tables.columns.recognise import gillnets

_RELEASED = {kind: f"released_{kind}" for kind in ("single", "double", "high")}
_SPECIES = "species speciescode speciesname spp commonname especie espece"


def species_column(linked: Linked) -> str | None:
    """Return the column of the releases that names the species, if there are several species."""
    column = next(iter(names.find_bare(linked.releases, _SPECIES)), None)
    return column if column is not None and linked.releases[column].nunique() > 1 else None


def _complete_species(linked: Linked) -> list[str]:
    """List the column of species, if it can divide the releases into groups with no fish left over."""
    return [name for name in column_list(species_column(linked)) if not Table(linked.releases).missing(name).any()]


def _of_capture(linked: Linked) -> list[str]:
    """Return the columns that hold the gear and fishery of the recapture."""
    fishery = [*column_list(linked.columns["recaptures"].get("fishery")), "fishery"]
    of_recapture = [name for name in linked.fish if name not in linked.releases]
    return [name for name in of_recapture if "gear" in name_words(name) or name.removeprefix("recapture_") in fishery]


def _of_tagging(linked: Linked) -> list[str]:
    """Return the columns of the releases that are named for something on which shedding may depend."""
    roles, releases = linked.columns["releases"], linked.releases
    usual = [roles.get("tagger"), roles.get("length"), species_column(linked)]
    usual += names.find(releases, "tagtype location method")
    usual += [name for name in releases if is_code_name(name) and not {"school", "finder"} & set(name_words(name))]
    pooled = "tagger_group" in releases
    return [name for name in dict.fromkeys(usual) if name and not (pooled and name == roles.get("tagger"))]


def _table(
    request: Request, frame: pd.DataFrame, code: str, layout: Layout, usual: list[str], tagger: str | None = None
) -> PreparedTable:
    """Prepare a table with only the `usual` covariates, or with those that the user names."""
    if request.formula is None and request.covariates is None:
        wanted = [*usual, *ignored_columns(request, frame)]
    else:
        operands = [name for part in expressions_of(parsing.parse(request.formula)) for name in part.operands]
        # In a formula, `tag` tells a fish's two tags apart, so no column of another spelling stands for it.
        wanted = [name if name == "tag" else column_named(name, frame.columns) for name in operands]
        wanted += split_names(request.covariates or [], frame)
    kept = {*layout.roles(), *wanted}
    # If a name is misspelt, the message should offer every column.
    frame = frame[[name for name in frame if name in kept]] if kept <= {*frame, "tag", "np"} else frame
    return PreparedTable(request, Source("the linked sheets", frame, code), layout, tagger)


def retention(linked: Linked, request: Request) -> PreparedTable:
    """Prepare the returns of double-tagged fish or, if there are none, the checks of a trial of single tags."""
    if len(fish := linked.double_tags()):
        named = "tag" in linked.columns["recaptures"] or (fish["tags"] == 1).any()
        told_apart = fish["tag_a"].notna().all() and named and "tag" not in fish
        staged = request.change_at is None and "farm_years" in fish and fish["farm_years"].any()
        time = {"ocean": "ocean_years", "farm": "farm_years"} if staged else "years"
        code, layout = "linked.double_tags()", Layout(tags=("tag_a", "tag_b") if told_apart else "tags", time=time)
    else:
        fish, code, layout = linked.single_tags(), "linked.single_tags()", Layout(present="present", time="years")
    usual = [*_of_tagging(linked), *_of_capture(linked)]
    return _table(request, fish, code, layout, usual, linked.columns["releases"].get("tagger"))


def default_high_reward(linked: Linked) -> float:
    """Choose the least reward that is taken as always reported.

    It is the top reward, unless that was offered in under half as many years as another of at least half its value.
    """
    years = linked.releases.groupby("reward")["release_year"].nunique()
    while len(years) > 2 and 2 * years.iloc[-1] < years.iloc[-2] and 2 * years.index[-2] >= years.index[-1]:
        years = years.iloc[:-1]
    if (chosen := float(years.index[-1])) < (top := linked.releases["reward"].max()):
        warn(
            f"The top reward, {top:g}, was offered in few years, so rewards of {chosen:g} and over are taken as always "
            f"reported. To change that, give high_reward under [reporting] in {NAME}."
        )
    return chosen


def has_return_types(linked: Linked, high_reward: float) -> bool:
    """Return whether single and double tags of one low reward were released beside single tags of a high one."""
    kinds = linked.releases[["reward", "tags_per_fish"]].dropna().drop_duplicates()
    low, high = kinds[kinds["reward"] < high_reward], kinds[kinds["reward"] >= high_reward]
    return low["reward"].nunique() == 1 and 2 in set(low["tags_per_fish"]) and set(high["tags_per_fish"]) == {1}


def return_types(linked: Linked, request: Request, high_reward: float, shedding: ModelAnalysis | None) -> PreparedTable:
    """Prepare the table for Cadigan and Brattey's model, with the curve and covariates found for `shedding`.

    Those covariates that are factors of the release also tell the release groups apart.
    """
    shared = [] if shedding is None else [name for name in shedding.fit.model.covariates if name in linked.fish]
    factors = [name for name in shared if name in linked.releases and shedding and name in shedding.covariates.factors]
    species = [name for name in _complete_species(linked) if name not in factors]
    by = ["release_year", *factors, *species] if request.by is None else split_names(request.by, linked.releases)
    fish, captures = linked.return_types(by, high_reward), _of_capture(linked)
    handled = gillnets(fish[captures]) if request.handled is None else request.handled
    layout = Layout(kind="kind", released=_RELEASED, time="years", handled=None if handled == "none" else handled)
    if shedding is not None and request.curve is None and request.formula is None:
        request = replace(request, curve=form_of_curve(shedding.fit.model))
    code = call("linked.return_types", by=by, high_reward=high_reward)
    return _table(request, fish, code, layout, [*shared, *species, *captures])


def rewards(linked: Linked, request: Request, high_reward: float) -> PreparedTable:
    """Prepare the table of rewards, from the release groups that had the high reward to compare others with."""
    usual = ["release_year", *_complete_species(linked)]
    by = usual if request.by is None else split_names(request.by, linked.releases)
    table, code = linked.reward_table(by=by, having=high_reward), call("linked.reward_table", by=by, having=high_reward)
    certain = request.certain or f"reward >= {high_reward:.15g}"
    layout = Layout(released="released", returned="returned", reward="reward", certain=certain)
    layout.by = [name for name in table if name not in (layout.reward, layout.released, layout.returned)] or None
    return _table(request, table, code, layout, [name for name in by if name != "release_year"])
