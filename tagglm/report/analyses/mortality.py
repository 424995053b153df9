"""Fishing mortality in a report: gathering what it needs from a programme's tables, and estimating it."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tagglm import simulators
from tagglm.core.data.errors import DataError, TagglmWarning, quoted, warn
from tagglm.core.data.table import Table
from tagglm.corrections.at_liberty import shedding_columns
from tagglm.estimators.assessment.hand_over import HandOver, hand_over
from tagglm.estimators.attrition.estimate import attrition
from tagglm.linking.fish.linked import Linked
from tagglm.linking.settings import JOINT, NAME, SLICING, Request, flag, options_in
from tagglm.linking.sources import Source, call
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.assumptions import AssumptionReader, ModelArgument, literal, table_argument
from tagglm.report.analyses.from_sheets import species_column
from tagglm.report.analyses.joint_inputs import is_by_species
from tagglm.report.inputs import EXAMPLE_SEED, ReportInputs
from tagglm.tables import names
from tagglm.tables.columns.kinds import MORTALITY_NAMES

#: The seed of every simulation in a report. It is also the default of the functions that are not given it.
SEED = 0
#: The columns of `Attrition.variance_shares`, and what a report calls each source of variance.
VARIANCE_SOURCES = {
    "sampling": "the number of fish tagged",
    "shedding": "shedding",
    "reporting": "reporting",
    "natural_mortality": "natural mortality",
}
_OPTIONS = options_in("mortality")
_NEEDS = {
    "releases": "a release sheet with ages, or with lengths and the cuts between ages, or else releases by cohort",
    "returns": "returns by cohort",
    "shedding": "double-tagged returns, or published values of shedding",
    "reporting": "a reporting rate, from high-reward tags, seeded cages or another study",
    "natural_mortality": "a value of natural_mortality",
}


def _values(given: Mapping[str, ModelArgument]) -> dict[str, Any]:
    return {name: argument.value for name, argument in given.items()}


class MortalityAnalysis:
    """Fishing mortality by tag attrition, with the sources of its variance and any other scenarios.

    `given` has the arguments of `attrition`, `changes` those of each scenario, and `setup` any Python they need.
    """

    def __init__(
        self, given: dict[str, ModelArgument], changes: dict[str, dict[str, ModelArgument]], setup: list[str]
    ) -> None:
        self.given, self.changes, self.setup = given, changes, setup
        #: The column of species, if each has its own F.
        self.by: list[str] = [given["by"].value] if "by" in given else []
        self.result = attrition(**_values(given), seed=SEED)
        estimates, paper = self.result.estimates(), self.result.estimates(method="paper")
        self.table = estimates.assign(paper_lower=paper["lower"], paper_upper=paper["upper"])
        self.shares = self.result.variance_shares()[list(VARIANCE_SOURCES)]
        self.scenarios = self.result.scenarios({k: _values(new) for k, new in changes.items()}) if changes else None
        self.years = int((self.table["age"] - self.table["release_age"]).max()) + 1
        releases = given["releases"].value
        fish = releases.groupby("tags_per_fish")["released"].sum() if "tags_per_fish" in releases else None
        #: The number of tags on most of the fish that are followed.
        self.tags_per_fish = 2 if fish is None else int(fish.idxmax())
        #: Where the programme departs from what attrition assumes, if it serves only as a cross-check.
        self.cautions: list[str] = []
        self.hand_over = self._hand_over()

    def _hand_over(self) -> HandOver | None:
        """Return tag loss and reporting for a stock assessment, over the years that the releases were followed."""
        if self.given["shedding"].value is None:
            return None
        try:
            with warnings.catch_warnings(action="ignore", category=TagglmWarning):  # The tables show the errors.
                shedding, reporting = (self.given[name].value for name in ("shedding", "reporting"))
                return hand_over(shedding, reporting, tags_per_fish=self.tags_per_fish, years=self.years)
        except DataError:  # The fit has stages or conditions, for which only the user can name the groups.
            return None


def is_asked_for(request: Request) -> bool:
    """Return whether the command line asks for fishing mortality."""
    return request.example == "mortality" or bool(request.given(["returns", *_OPTIONS]))


class MortalityInputs:
    """Gathers the arguments of `attrition` from the tables, the other analyses, tagglm.toml and the options."""

    def __init__(
        self, request: Request, inputs: ReportInputs, analyses: list[ModelAnalysis], linked: Linked | None
    ) -> None:
        options = inputs.settings["mortality"] | request.given(_OPTIONS)
        options = {name: value for name, value in options.items() if name not in (*JOINT, "formula")}
        if is_by_species(options.get("natural_mortality")):
            del options["natural_mortality"]
        self._slicing = {name: options.pop(name) for name in SLICING if name in options}
        self._scenarios, self._options = options.pop("scenarios", {}), options
        self._assumptions, self._linked = AssumptionReader(analyses, inputs.find), None
        self._given: dict[str, ModelArgument] = {}
        self._shedding = next((item for item in analyses if isinstance(item.fit.model, SheddingModel)), None)
        if self._shedding is not None and "shedding" not in options:
            self._given["shedding"] = ModelArgument(
                self._shedding.fit, self._shedding.fit_name, "the model of shedding"
            )
        self._columns = shedding_columns(self._given["shedding"].value if self._given else None)
        self._columns += [options["cluster"]] if "cluster" in options else []
        if request.example == "mortality":
            self._given |= _example()
        self._given |= from_tables(inputs.tables, self._columns)
        if linked is not None and not {"releases", "returns"} & self._given.keys():
            aged = linked.columns["releases"].get("length" if "cuts" in self._slicing else "age")
            self._linked = linked if aged else None
        estimated = [name for name in ("rewards", "cages") if name in self._assumptions.estimated]
        self._reporting_is_default = bool(estimated) and "reporting" not in (*self._given, *options)
        options |= {"reporting": estimated[0]} if self._reporting_is_default else {}
        supplied = {*self._given, *options, *(["releases", "returns"] if self._linked else [])}
        #: The arguments of `attrition` that nothing supplies.
        self.lacking = [name for name in _NEEDS if name not in supplied]

    def needs(self) -> str:
        """Say what is lacking, as a programme's tables or tagglm.toml would supply it."""
        lacking = [name for name in self.lacking if name != "returns" or "releases" not in self.lacking]
        numbered = "; ".join(f"({k}) {_NEEDS[name]}" for k, name in enumerate(lacking, start=1))
        return f"It needs {numbered if len(lacking) > 1 else _NEEDS[lacking[0]]}. See [mortality] in {NAME}."

    def require_options(self) -> None:
        """Raise an error that names the lacking options, for a report on a single table."""
        if "shedding" in self.lacking:
            raise DataError("--releases needs a table of double-tagged returns beside it, from which to get shedding.")
        if self.lacking:
            raise DataError(f"Fishing mortality also needs {quoted(map(flag, self.lacking))}.")

    def estimate(self) -> MortalityAnalysis:
        setup = [] if self._linked is None else [self._from_sheets(self._linked)]
        read = self._assumptions.read
        given = self._given | {name: read(name, value) for name, value in self._options.items()}
        changes = {key: {name: read(name, x) for name, x in new.items()} for key, new in self._scenarios.items()}
        fisheries = given["returns"].value.get("fishery", pd.Series()).nunique()
        if self._reporting_is_default and self._options["reporting"] == "cages" and fisheries > 1:
            warn(
                "The reporting rate of the seeded cages is taken for every fishery. To change that, give one for each."
            )
        return MortalityAnalysis(given, changes, setup)

    def _from_sheets(self, linked: Linked) -> str:
        fish, factors = Table(linked.fish), self._shedding.covariates.factors if self._shedding else []
        columns = [name for name in self._columns if name != "tag"]
        averaged = [x for x in columns if x not in (*factors, self._options.get("cluster")) and fish.is_numeric(x)]
        options: dict[str, Any] = {"by": [name for name in columns if name not in averaged], "averaged": averaged}
        if (species := species_column(linked)) is not None:
            options["by"] = [species, *(name for name in options["by"] if name != species)]
            self._assumptions.species = species
            self._given["by"] = literal(species, "the column of species")
        options = {name: value for name, value in options.items() if value} | self._slicing
        origin = "the linked sheets"
        if linked.has_rewards:
            reward = self._assumptions.reward = options.get("reward", float(linked.releases["reward"].min()))
            origin += f", for the fish with a reward of {reward:g}"
        releases, returns = linked.cohort_tables(**options)
        self._given |= {
            "releases": ModelArgument(releases, "cohorts", origin),
            "returns": ModelArgument(returns, "returned", origin),
        }
        times = linked.fishery_times(self._slicing.get("november_december", False))
        self._given["fisheries"] = literal(times, "the mean dates of the returns")
        return f"cohorts, returned = {call('linked.cohort_tables', **options)}"


def from_tables(tables: Mapping[str, Source], columns: list[str]) -> dict[str, ModelArgument]:
    kinds = {"releases": "cohort_releases", "returns": "cohort_returns", "reporting": "reporting_rates"}
    given = {name: table_argument(tables[kind], columns) for name, kind in kinds.items() if kind in tables}
    if (source := tables.get("natural_mortality")) is not None:
        table, named = Table(source.frame), names.find_each(source.frame, {"age": "age", "m": MORTALITY_NAMES})
        ages, values = table.whole_numbers(named.get("age", "age")), table.numbers(named.get("m", "natural_mortality"))
        age = named["age"]
        table.require(age, ~source.frame[age].duplicated().to_numpy(), "given once", "Keep one M for each.")
        given["natural_mortality"] = literal(dict(zip(ages.tolist(), values.tolist(), strict=True)), source.name)
    return given


def _example() -> dict[str, ModelArgument]:
    data, code = simulators.programme(EXAMPLE_SEED), f"tg.simulators.programme({EXAMPLE_SEED})"
    fields = [name for name in ("releases", "returns", *_OPTIONS) if name in data._fields]
    given = {name: ModelArgument(getattr(data, name), f"{code}.{name}", "simulated") for name in fields}
    return given | {"natural_mortality_cv": literal(0.1)}
