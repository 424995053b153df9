"""Checking that a programme's model has been given what it needs, and that two such models can be compared."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError, DataWarning, listed, quoted, warn
from tagglm.core.data.table import Table
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.formulas.rows import subset_positions
from tagglm.models.programme.defaults import OF_CAPTURE, OF_TIME, check_variables, names_in
from tagglm.models.programme.reports import OF_REPORT, flags
from tagglm.models.programme.timeline import day_numbers

if TYPE_CHECKING:
    from tagglm.models.programme.model import ProgrammeModel


_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_BY_RELEASE = (
    "That would change the share of fish returned, and so F. Pick fish by the columns of the releases. For the F of "
    'one fishery, fit them all and use mortality(["year", "fishery"]).'
)
_NO_FISHERIES = (
    "the recaptures have no column that is known as the fishery. Name it when you link the sheets, as in "
    'recapture_columns={"fishery": "Gear"}, or as fishery = "Gear" under [recaptures] in tagglm.toml.'
)
# So many fish would not all be returned by chance.
_TOO_MANY_RETURNED = 20


def check_subset(subset: Any, fish: pd.DataFrame, variables: Mapping[str, Any]) -> None:
    """Raise if fish are picked by what became of them."""
    words = re.findall(r"\w+", _QUOTED.sub("", subset)) if isinstance(subset, str) else []
    if names := [name for name in OF_REPORT if name in words]:
        raise DataError(f"subset= uses {quoted(names)}, which describes the report.\n{_BY_RELEASE}")
    returned, chosen = flags(Table(fish), "returned") == 1, np.zeros(len(fish), dtype=bool)
    chosen[subset_positions(fish, subset, variables)] = True
    if chosen.sum() >= _TOO_MANY_RETURNED and returned[chosen].all():
        raise DataError(
            f"Every one of these {chosen.sum():,} fish was returned.\nThe model needs a row for every fish released, "
            'with "recapture_date" blank for those that never came back.'
        )
    if (~chosen).sum() >= _TOO_MANY_RETURNED and returned[~chosen].all():
        raise DataError(f"subset= leaves out {(~chosen).sum():,} fish, and every one was returned.\n{_BY_RELEASE}")


def _check_names(model: ProgrammeModel, names: set[str], fish: pd.DataFrame) -> None:
    """Object to a name in the formulas or the arguments that does not mean what it seems to."""
    if "fishery" not in fish:
        for argument, table in (("effort=", model.effort), ("reporting=", model.given_rates)):
            if table is not None and "fishery" in table.keys:
                raise DataError(f"{argument} is given by fishery, but {_NO_FISHERIES}")
        if "fishery" in names:
            warn(f'The term "fishery" has only one level, since {_NO_FISHERIES}', DataWarning)
    for name in sorted(name for name in names if name not in OF_TIME and name.strip().lower() in OF_TIME):
        meant = name.strip().lower()
        warn(
            f'"{name}" is a column of the releases, so it keeps its value at tagging. For the {meant} at each time '
            f'that the fish is at liberty, write "{meant}".',
            DataWarning,
        )


def check(model: ProgrammeModel, given: Formulas, fish: pd.DataFrame, has_high_reward: bool) -> None:
    """Raise unless the formulas `given` suit the model's arguments and its fish."""
    effort, names = model.effort, names_in(given)
    check_variables(given, effort.columns if effort else (), effort is not None and "fishery" in effort.keys)
    _check_names(model, names, fish)
    for name in (name for name in (effort.columns if effort else ()) if name in fish):
        raise DataError(f'"{name}" is a column of both the releases and effort=. Rename one of them.')
    if effort and not names & set(effort.columns):
        warn(
            f'No formula uses effort=. Add it, as in "capture ~ fishery + offset(np.log({effort.columns[0]}))".',
            DataWarning,
        )
    for name in (name for name in OF_REPORT if name not in OF_CAPTURE and name in names):
        raise DataError(f'"{name}" describes the report, so it cannot be a covariate. Use year, month or fate.')
    if "age" in names and "release_age" not in fish:
        raise DataError("The releases have no ages. Add a column of ages, or give cuts= to take them from lengths.")
    if given.get("unmixed", 1) != 1 and not model.mixing_days:
        raise DataError("unmixed applies during the first mixing_days, which is 0. Give it a number of days.")
    if not has_high_reward and isinstance(certain := model.options.get("certain"), str):
        rewards = (
            f" The rewards are {listed(map('{:g}'.format, sorted(set(Table(fish).parsed('reward')))))}."
            if "reward" in fish
            else ""
        )
        raise DataError(f'certain="{certain}" picks no fish.{rewards}\nCorrect it, or give certain=False.')
    if not has_high_reward and given.get("high_reporting", 1) != 1:
        raise DataError("No fish has a high reward, so there is no high_reporting. Name those fish with certain=.")
    if not has_high_reward and "reporting" not in given:
        raise DataError(
            "No fish has a higher reward than the rest, so the reporting rate must be given, and F is in inverse "
            'proportion to it.\nGive reporting=0.5, or reporting={"estimate": 0.5, "se": 0.05}, or the result of a '
            "seeding study. If some tags are always reported, name them with certain=. With natural mortality given "
            'and several years of returns, "reporting ~ 1" estimates it.'
        )
    if model.shedding_source is not None:
        if both := sorted(given.keys() & {"initial", "rate", "shape"}):
            raise DataError(f"shedding= gives the whole retention curve, so leave out {' and '.join(both)}.")
    elif not (Table(fish).parsed("tags_per_fish") == 2).any():
        known = {estimate.parameter for estimate in model.outside_estimates}
        curve = [p for p in model.parameters if p.name == "initial" or p in model.shedding.parameters]
        if any(
            isinstance(given.get(p.name, "" if p.default is None else 1), str) and p.name not in known for p in curve
        ):
            raise DataError(
                "No fish was given two tags, so shedding cannot be estimated.\nGive shedding=tagglm.Retention(initial="
                "0.95, rate=0.1) with published values, or a fit to other fish, or known=. To assume that no tag is "
                'shed, add "initial = 1; rate = 0" to the formula.'
            )


def check_returns(model: ProgrammeModel, table: Table) -> None:
    """Raise if no fish came back, and warn if undated returns may lie beyond the end of the study."""
    if not (returned := model.outcome_codes > 0).any():
        raise DataError(f"No fish was reported by {model.options['end']}, so there is nothing to fit. Check end=.")
    days = day_numbers(table.frame["recapture_date"])
    if (quiet := model.last_day - np.nanmax(days, initial=-np.inf)) > 365 and np.isfinite(quiet):
        warn(
            f"No fish was reported in the last {quiet / 365.25:.1f} years before end={model.options['end']!r}, and the "
            "model takes that as a time of little or no fishing. If no returns were collected then, end earlier.",
            DataWarning,
        )
    undated, late = np.sum(returned & np.isnan(days)), np.sum(~returned & np.isfinite(days))
    if (extra := undated * late / max(np.isfinite(days).sum(), 1)) > 0.01 * returned.sum():
        warn(
            f"{undated:,} returns have no date, and all count as made by {model.options['end']}. About {extra:,.0f} "
            f"were probably later, which makes F about {extra / returned.sum():.0%} too high. "
            "A later end= avoids that.",
            DataWarning,
        )


def agree(small: ProgrammeModel, large: ProgrammeModel) -> bool:
    """Tell whether one model takes from its arguments nothing that the other takes differently."""
    same_mixing = small.mixing_days == large.mixing_days or small.formulas["unmixed"] == 1
    same_effort = small.effort is None or large.effort is None or small.options["effort"] == large.options["effort"]
    sources = (small.shedding_source, large.shedding_source)
    return same_mixing and same_effort and (sources[0] is sources[1] or repr(sources[0]) == repr(sources[1]))


def unwise_formulas(model: ProgrammeModel, several_rewards: bool) -> Iterator[str]:
    """Give a warning for each formula that probably does not do what its writer meant."""
    is_estimated = "reporting" in model.designs and model.given_rates is None
    if several_rewards and is_estimated and not any("reward" in str(x) for x in model.designs["reporting"].columns):
        yield (
            "The fish have several rewards below the high one, and the formula for reporting gives them all one rate. "
            'To give each reward its own, add C(reward), as in "reporting ~ C(reward) + fishery".'
        )
    if model.formulas["let_go"] == 0 and model.formulas["release_mortality"] != 0:
        yield (
            "release_mortality has no effect, because no fish is recorded as let go, so every capture counts as a "
            'death. Check how the column of fates was read, or give the share that is let go, as in "let_go = 0.5".'
        )
