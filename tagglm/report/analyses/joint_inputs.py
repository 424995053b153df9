"""From a report's settings and its other analyses to the formula and arguments of a `ProgrammeModel`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from copy import copy
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.data.table import Table
from tagglm.core.formulas import parsing
from tagglm.core.formulas.expressions import expressions_of, reference, require_safe
from tagglm.core.formulas.parsing import Formulas
from tagglm.linking.settings import NAME
from tagglm.linking.sources import call
from tagglm.models.programme.defaults import OF_CAPTURE, OF_TIME
from tagglm.models.programme.model import ProgrammeModel
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.assumptions import AssumptionReader, ModelArgument, literal

# Shedding differs between groups only if they are few, since each group's fish are followed apart.
_MOST_GROUPS = 12
# A term of reporting needs so many returns in each of the groups that it compares.
_LEAST_FOR_A_TERM = 30
_OLDEST = 80
#: A study of more years than this takes minutes to fit by month. With so many returns, its M and reporting get a trend.
LONG_STUDY, _LEAST_FOR_A_TREND = 15, 10_000
_LEAST_OF_HIGH_REWARD = 3
#: The variable that names each run of years that share a rate of capture, and the returns that such a run needs.
SPAN, LEAST_IN_A_YEAR = "span_of_years", 3


class Detail(NamedTuple):
    """How much a joint model tells apart: the period of the returns, the fisheries, and the years."""

    period: str
    by_fishery: bool
    by_year: bool


def is_by_species(natural: Any) -> TypeGuard[Mapping[str, Any]]:
    """Tell whether the setting of natural mortality names species, and not ages."""
    return isinstance(natural, Mapping) and not all(str(key).isdigit() for key in natural)


class JointInputs:
    """What a joint model takes from the `options` of [mortality], and from the report's models of shedding.

    `high_reward` is None unless the rewards differ. `table` is a table of reporting rates, if the folder has one.
    """

    def __init__(
        self,
        options: Mapping[str, Any],
        analyses: list[ModelAnalysis],
        reader: AssumptionReader,
        high_reward: float | None,
        table: ModelArgument | None,
    ) -> None:
        self.options, self.high_reward, self._reader, self._table = dict(options), high_reward, reader, table
        of_shedding = [item for item in analyses if item.sheds and isinstance(item.fit.model, SheddingModel)]
        self._shedding = next(iter(of_shedding), None)
        self.formula: Formulas = parsing.parse(options.get("formula"))

    def for_species(self, species: Any, every: Collection[Any]) -> JointInputs:
        """Give the inputs of one species, with its own M if that is given by species."""
        if not is_by_species(natural := self.options.get("natural_mortality")):
            return self
        for name in natural:
            require_choice(name, map(str, every), "age or species in natural_mortality:")
        own = copy(self)
        own.options = {name: x for name, x in self.options.items() if name != "natural_mortality"}
        own.options |= {"natural_mortality": natural[str(species)]} if str(species) in natural else {}
        return own

    def natural_times(self, factor: float) -> Any:
        """Give the setting of natural mortality, whether one value or one for each age, multiplied by a factor."""
        value = self._reader.read("natural_mortality", self.options["natural_mortality"]).value
        return {age: factor * x for age, x in value.items()} if isinstance(value, Mapping) else factor * value

    def require_safe(self, fish: pd.DataFrame) -> None:
        """Check the formula of tagglm.toml before any of it is run."""
        columns = fish.iloc[:0].assign(**dict.fromkeys([*OF_TIME, *OF_CAPTURE], 0)).assign(fishery="", fate="")
        terms = [term.spelled_as(columns.columns, []) for term in expressions_of(self.formula)]
        require_safe(terms, columns, {})

    def reporting(self, options: Mapping[str, Any]) -> ModelArgument | None:
        """Give the reporting rate from outside, or None if the high rewards are to give it, or nothing does."""
        given = options.get("reporting")
        if given is None and self._table is not None:
            return self._table
        if given in (None, "rewards") and (self.high_reward is not None or "reporting" in self.formula):
            return None
        given = given if given is not None else next(iter(self._reader.estimated), None)
        return None if given is None else self._reader.read("reporting", given)

    @property
    def has_reporting(self) -> bool:
        return self.high_reward is not None or "reporting" in self.formula or self.reporting(self.options) is not None

    def require_high_rewards(self, fish: pd.DataFrame) -> None:
        """Raise if the reporting rate of some fish is to come from high-reward tags, and too few came back."""
        if self.high_reward is not None and self.reporting(self.options) is None and "reporting" not in self.formula:
            returned = int(fish["returned"][fish["reward"] >= self.high_reward].sum())
            if returned < _LEAST_OF_HIGH_REWARD:
                raise DataError(
                    f"It needs {_LEAST_OF_HIGH_REWARD} returns of high-reward tags, and has {returned}. Give reporting "
                    f"under [mortality] in {NAME}."
                )

    @property
    def needs_fisheries(self) -> bool:
        """Whether the user's formula or reporting rates tell the fisheries apart."""
        rates = getattr(self.reporting(self.options), "value", None)
        by_fishery = isinstance(rates, Mapping) and "estimate" not in rates and not all(str(x).isdigit() for x in rates)
        in_formula = any("fishery" in term.operands for term in expressions_of(self.formula))
        return by_fishery or in_formula or (isinstance(rates, pd.DataFrame) and "fishery" in rates)

    def model_of(
        self, fish: pd.DataFrame, code: str, detail: Detail, changes: Mapping[str, Any]
    ) -> tuple[ProgrammeModel, str]:
        """Build the model of some fish, and write the Python that builds it. `code` is the Python for the fish.

        `changes` replace some of the options, and their "formula" replaces some of the formulas.
        """
        options = {**self.options, **changes}
        if not detail.by_fishery and "fishery" in fish:
            fish, code = fish.drop(columns="fishery"), f"{code}.drop(columns='fishery')"
        formula: Formulas = {} if detail.by_year else {"capture": "fishery" if "fishery" in fish else "1"}
        known: dict[str, Any] = {}
        given = {"period": literal(detail.period), "missing": literal("drop")}
        end = options.get("end", f"{options['last_year']}-12-31" if "last_year" in options else None)
        if detail.by_year and "capture" not in self.formula and (spans := _spans_of_years(fish, end)):
            season = [] if detail.period == "year" else [f"C({detail.period})"]
            terms = (
                [f"fishery * C({SPAN})", *(f"fishery:{x}" for x in season)]
                if "fishery" in fish
                else [f"C({SPAN})", *season]
            )
            formula["capture"], given["effort"] = (
                " + ".join(terms),
                literal({"year": [*spans], SPAN: [*spans.values()]}),
            )
        given["certain"] = literal(False if self.high_reward is None else f"reward >= {self.high_reward:.15g}")
        if end is not None:
            given["end"] = literal(str(end))
        given |= {name: literal(options[name]) for name in ("mixing_days",) if name in options}
        if (rates := self.reporting(options)) is not None:
            given["reporting"] = rates
        elif self.high_reward is not None:
            formula["reporting"] = _reporting_terms(fish, self.high_reward)
        first, last = fish["release_year"].agg(["min", "max"])
        if last - first > LONG_STUDY and fish["returned"].sum() >= _LEAST_FOR_A_TREND and detail.by_year:
            trend = f"I((year - {(first + last) // 2}) / 10)"
            formula |= {} if "natural_mortality" in options else {"natural": trend}
            formula |= {"reporting": f"{formula['reporting']} + {trend}"} if "reporting" in formula else {}
        for name in ("survives_tagging", "release_mortality", "clipped", "high_reporting"):
            if name in options and (name != "high_reporting" or self.high_reward is not None):
                (known if isinstance(options[name], Mapping) else formula)[name] = options[name]
        if "natural_mortality" in options:
            known["natural"] = self._natural(options, fish, given)
        self._add_shedding(options, fish, formula, given)
        own = self.formula | changes.get("formula", {})
        if own.keys() & {"initial", "rate"} and "shedding" not in options:
            given.pop("shedding", None)
        if "reporting" in own and "reporting" not in options:
            given.pop("reporting", None)
        known = {name: value for name, value in known.items() if name not in own}
        given |= {"known": literal(known)} if known else {}
        text = parsing.describe(formula | own)
        model = ProgrammeModel(text, fish, **{name: argument.value for name, argument in given.items()})
        keywords = (f"{name}={argument.code}" for name, argument in given.items())
        return model, call("tg.ProgrammeModel.from_formula", repr(text), code, *keywords)

    def _natural(self, options: Mapping[str, Any], fish: pd.DataFrame, given: dict[str, ModelArgument]) -> Any:
        value = self._reader.read("natural_mortality", options["natural_mortality"]).value
        cv = options.get("natural_mortality_cv", 0.0)
        if not isinstance(value, Mapping):
            return {"estimate": value, "se": cv * value} if cv and value else value
        if "cuts" in options:
            given |= {name: literal(options[name]) for name in ("cuts", "youngest") if name in options}
        elif "release_age" not in fish:
            raise DataError(f"natural_mortality is by age, so the releases need ages, or lengths and cuts in {NAME}.")
        # An age that the table lacks takes the M of the nearest ages.
        by_age = pd.Series(value).rename(index=int).sort_index()
        ages = list(range(_OLDEST))
        return {"age": ages, "estimate": np.interp(ages, by_age.index, by_age).tolist()}

    def _add_shedding(
        self, options: Mapping[str, Any], fish: pd.DataFrame, formula: Formulas, given: dict[str, ModelArgument]
    ) -> None:
        analysis, returns = self._shedding, fish[fish["returned"]]
        outside = self._reader.read("shedding", options["shedding"]) if "shedding" in options else None
        is_counted = ((returns["tags_per_fish"] == 2) & returns["tags"].notna()).any()
        if outside is None and analysis is not None and analysis.data.is_linked and is_counted:
            model, factors = analysis.fit.model, analysis.covariates.factors
            usable = [x for x in model.covariates if x in factors and x in fish and x not in OF_CAPTURE]
            usable = [name for name in usable if not Table(fish).missing(name).any()]
            if usable and len(fish[usable].drop_duplicates()) <= _MOST_GROUPS:
                for name in (name for name in ("initial", "rate") if name in model.designs):
                    terms = [f"C({reference(x)})" for x in usable if x in model.designs[name].columns]
                    formula |= {name: " + ".join(terms)} if terms else {}
            return
        if outside is None and analysis is not None:
            outside = ModelArgument(analysis.fit, analysis.fit_name)
        if outside is not None and outside.value is None and (returns["tags"] < returns["tags_per_fish"]).any():
            raise DataError('Some double-tagged fish lost a tag, which shedding = "none" rules out. Leave that out.')
        if outside is None or outside.value is None:
            formula |= {"initial": 1.0, "rate": 0.0}
        else:
            given["shedding"] = outside


def _spans_of_years(fish: pd.DataFrame, end: Any) -> dict[int, str]:
    """Join each year that has too few returns to the years after it. Give each year's span, if any years are joined."""
    returns = fish[fish["recapture_date"] <= pd.to_datetime(end or fish["recapture_date"].max(), errors="coerce")]
    if returns.empty:
        return {}
    last = returns["recapture_date"].max().year if end is None else pd.Timestamp(end).year
    fishery = (
        returns["fishery"] if "fishery" in returns and returns["fishery"].notna().any() else np.zeros(len(returns))
    )
    counts = pd.crosstab(returns["recapture_date"].dt.year, fishery)
    counts = counts.reindex(range(fish["release_year"].min(), last + 1), fill_value=0)
    runs: list[list[int]] = [[]]
    for year in counts.index:
        runs[-1].append(year)
        if (total := counts.loc[runs[-1]].sum()).sum() >= LEAST_IN_A_YEAR and total.all():
            runs.append([])
    if (rest := runs.pop()) and runs:
        runs[-1] += rest
    spans = {year: f"{run[0]} to {run[-1]}" if len(run) > 1 else str(year) for run in runs for year in run}
    return spans if any(len(run) > 1 for run in runs) else {}


def _reporting_terms(fish: pd.DataFrame, high_reward: float) -> str:
    """Let reporting differ by reward, and by fishery and number of tags where there are returns enough to tell."""
    returns = fish[fish["returned"]]
    low, high = returns[returns["reward"] < high_reward], returns[returns["reward"] >= high_reward]
    rewards = fish.loc[fish["reward"] < high_reward, "reward"].nunique()
    terms = ["C(reward)"] if rewards > 1 and len(low) >= rewards * _LEAST_FOR_A_TERM / 3 else []
    if "fishery" in fish and returns["fishery"].nunique() > 1:
        each = high["fishery"].value_counts().reindex(returns["fishery"].dropna().unique(), fill_value=0)
        terms += ["fishery"] if each.min() >= _LEAST_FOR_A_TERM else []
    if min((low["tags_per_fish"] == 1).sum(), (low["tags"] == 2).sum()) >= 10 * _LEAST_FOR_A_TERM:
        terms.append("C(tags)")
    return " + ".join(terms) or "1"
