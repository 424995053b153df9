"""Shedding, reporting, capture and natural mortality in one likelihood, on the dates of a programme's own sheets."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import is_within
from tagglm.core.data.errors import DataError, DataWarning, IdentifiabilityWarning, require_choice, require_whole, warn
from tagglm.core.data.table import Table
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.penalty import Penalty
from tagglm.core.likelihoods.structure import UNIT, PooledCells
from tagglm.core.model.base import BaseModel
from tagglm.core.model.external import ExternalInput
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.parameters.links import LOG, LOGIT, Parameter
from tagglm.core.parameters.quantities import Kink, MortalityRows, Quantity, Reduction
from tagglm.corrections.at_liberty import shedding_columns
from tagglm.corrections.known_rates import KnownRates
from tagglm.corrections.published import as_shedding
from tagglm.curves import Change
from tagglm.curves.checks import check_curve
from tagglm.models.programme import arguments, processes, stocks, wording
from tagglm.models.programme.blocks import blocks_of
from tagglm.models.programme.cells import ReturnCells
from tagglm.models.programme.classes import CERTAIN, FishClasses
from tagglm.models.programme.defaults import (
    OF_CAPTURE,
    OF_TIME,
    default_formulas,
    default_reporting,
    names_in,
)
from tagglm.models.programme.keys import keys_of
from tagglm.models.programme.likelihood import ProgrammeLikelihood, Study
from tagglm.models.programme.outside import RATE_GIVEN, Effort, OutsideShedding, as_known, read_reporting
from tagglm.models.programme.reports import Outcomes, fisheries_of, read_histories
from tagglm.models.programme.separation import TYPICAL_M, Separation, separation_of, vague_natural
from tagglm.models.programme.timeline import MONTHS_IN, Timeline, day_numbers, last_day, written_date
from tagglm.models.shedding.base import SheddingModel

_PARAMETERS = (
    Parameter("capture", LOG),
    Parameter("unmixed", LOG, default=1.0),
    Parameter("let_go", LOGIT, default=0.0),
    Parameter("natural", LOG),
    Parameter("reporting", LOGIT),
    Parameter("high_reporting", LOGIT, default=1.0),
    Parameter("survives_tagging", LOGIT, default=1.0),
    Parameter("release_mortality", LOGIT, default=0.0),
    Parameter("clipped", LOGIT, default=1.0),
)


class ProgrammeModel(SheddingModel):
    """Fishing and natural mortality, reporting and shedding together, from every fish that a programme released.

    Each fish contributes the probability of its first report, or of having none by the end of the study. Its
    parameters are these, and each may have a formula or a fixed value.

    - `capture`: the yearly rate at which a fishery catches mixed fish. By default it has a value for each fishery
      and year, and each fishery has its own season.
    - `unmixed`: the multiplier of `capture` for newly tagged fish.
    - `let_go`: the share of captures that are released alive.
    - `natural`: natural mortality, M.
    - `reporting`, `high_reporting`: the chance that a capture is reported, with a lower reward and with the high one.
    - `initial`, `rate`, and any others of the retention curve.
    - `survives_tagging`, `release_mortality`: the chances of surviving tagging, and of dying from being let go.
    - `clipped`: the chance that a fish which is let go and not reported has its tags cut off.

    Formulas may use the columns of the releases, and `year`, `quarter`, `month`, `years_out`, `age`, `fishery`, `fate`
    and `tags`. The fit's `summary()` lists every value that was assumed, and its `mortality()` gives F.

    Parameters
    ----------
    formula, subset, missing, links, known
        See `from_formula`.
    data : Linked or table
        What `read_programme` returns, or a table like its `histories()`.
    end : date, optional
        The last day for which returns are complete. By default it is the date of the last recapture.
    mixing_days : int
        The days after release during which `unmixed` applies. With 0, fish mix at once.
    period : {"month", "quarter", "year"}
        How finely the date of a recapture is used. Dates of release are always exact.
    certain : str, mask or False, optional
        The high-reward fish, such as ``"reward >= 100"``. By default they are those with the top reward, if rewards
        differ. With False there are none.
    reporting : number, table, dict or fit, optional
        The reporting rate of the other fish, from seeding or from outside, in any form that `attrition` takes.
    curve : str or Curve, optional
        The retention curve, with time in years. By default tags are lost at tagging and then at a steady rate.
    shedding : TagResults, Retention, dict or table, optional
        A curve from outside, in place of one estimated here. The uncertainty of a fit is carried over.
    effort : table, optional
        By `fishery` and `year`, `quarter` or `month`. Formulas may use its other columns.
    cuts, youngest : optional
        The lengths that divide the ages at release, and the first of those ages, as in `slice_cohorts`.
    bins : int or None
        A numeric column of the releases with more values than this, such as length, is cut into so many bins, and
        each fish takes its bin's mean. With None every value is kept, which is slower.

    Examples
    --------
    >>> import pandas as pd
    >>> import tagglm as tg
    >>> fish = pd.DataFrame({"release_date": "2020-01-01", "recapture_date": ["2020-07-01"] * 100 + [None] * 900})
    >>> formula = "natural = 0; initial = 1; rate = 0"
    >>> fit = tg.ProgrammeModel.from_formula(formula, fish, reporting=0.5, end="2020-12-31", period="year").fit()
    >>> fit.mortality().set_index("parameter").loc[["fishing", "exploitation"], "estimate"].round(3).tolist()
    [0.223, 0.2]
    """

    condition_arguments: tuple[str, ...] = ("certain",)
    scopes: Mapping[str, tuple[str, bool]] = {"reporting": ("certain", False), "high_reporting": ("certain", True)}
    out_of_scope: Mapping[str, float] = {"reporting": np.nan, "high_reporting": np.nan}
    fixed_totals = True
    cluster_column = "release_date"
    sparse_parameters = ("capture", "let_go")
    inherits_from = "the shedding fit"
    hints: Mapping[str, str] = {"years": 'For time at liberty, use "years_out", the calendar years since release.'}
    _always_initial = True

    def configure(
        self,
        end: Any = None,
        mixing_days: int = 90,
        period: str = "month",
        certain: Any = None,
        reporting: Any = None,
        curve: Any = None,
        shedding: Any = None,
        effort: Any = None,
        cuts: Sequence[float] | None = None,
        youngest: int | None = None,
        bins: int | None = 20,
    ) -> None:
        require_choice(period, MONTHS_IN, "period")
        if isinstance(certain, Real) and certain is not False:
            raise DataError(f'certain= is a condition, such as "reward >= 100", not {certain!r}.')
        if curve is not None and shedding is not None:
            raise DataError("Give curve= to estimate shedding here, or shedding= to take it from outside, not both.")
        self.period, self.mixing_days = period, require_whole(mixing_days, "mixing_days", 0)
        self.bins = None if bins is None else require_whole(bins, "bins", 2, ", or None")
        self.options |= {name: getattr(self, name) for name in ("mixing_days", "bins") if name in self.options}
        self._always_initial = curve is None
        self.configure_shedding("years", "years", curve)
        self.inputs, self.shedding_source = {}, as_shedding(shedding)
        self.parameters = (*_PARAMETERS, *(self.parameters if shedding is None else ()))
        self.condition_arguments = () if certain is False else ("certain",)
        self.effort = None if effort is None else Effort(effort, [*OF_TIME, *OF_CAPTURE])
        self.design_variables = (*OF_TIME, *OF_CAPTURE, *(self.effort.columns if self.effort else ()))
        if self.effort:
            self.options["effort"] = self.effort.plain()
        #: For each column that was cut into bins, the number of those.
        self.binned: dict[Any, int] = {}
        self.given_rates: KnownRates | None = None

    # The data, and the defaults that follow from them.

    def read_data(self, data: Any) -> pd.DataFrame:
        return read_histories(data, self.options.pop("cuts", None), self.options.pop("youngest", None))

    def check_subset(self, subset: Any, frame: pd.DataFrame, variables: Mapping[str, Any]) -> None:
        arguments.check_subset(subset, frame, variables)

    def settle_defaults(self, chosen_rows: Callable[..., pd.DataFrame]) -> None:
        fish = chosen_rows()
        self.last_day = last_day(self.options.get("end"), fish["release_date"], fish["recapture_date"])
        self.options["end"] = written_date(self.last_day)
        self._chosen = fish = self._released_in_time(fish)
        if self.options.get("certain") is None and "reward" in fish and Table(fish).is_numeric("reward"):
            rewards = fish["reward"]
            self.options["certain"] = f"reward >= {rewards.max():.15g}" if rewards.min() < rewards.max() else None
        self._default_reporting: str | float | None = None
        if self.condition_arguments and self.options.get("certain") is not None:
            self._default_reporting = "1"
            with suppress(DataError):  # A fault in the condition is raised later, under the condition's own name.
                certain = self._released_in_time(chosen_rows(self.options["certain"]))
                self._default_reporting = default_reporting(fish, certain) if len(certain) else None
        self._named_fisheries = fisheries_of(fish, self.last_day)
        if (reporting := self.options.get("reporting")) is not None:
            self.given_rates = read_reporting(reporting, [*OF_TIME, *OF_CAPTURE, *fish], self._named_fisheries)
            self.options["reporting"] = self.given_rates.columns()
            self.design_variables += (RATE_GIVEN,)
            self.given_in = {"reporting": "reporting="}

    def _released_in_time(self, fish: pd.DataFrame) -> pd.DataFrame:
        late = day_numbers(fish["release_date"]) > self.last_day
        return fish[~late] if late.any() else fish

    def with_implied_estimates(self, known: Any) -> Any:
        if self.given_rates is None or not isinstance(known, Mapping | None):
            return known
        if "reporting" in (known or {}):
            raise DataError("The reporting rate is given both in reporting= and in known=. Keep one.")
        return {**(known or {}), "reporting": as_known(self.given_rates)}

    def arguments(self) -> dict[str, Any]:
        arguments = super().arguments()
        if self.given_rates is not None:
            del arguments["known"]["reporting"]
        return arguments

    def configure_for(self, given: Formulas) -> None:
        arguments.check(self, given, self._chosen, has_high_reward=self._default_reporting is not None)

    def implied_formulas(self, given: Formulas) -> Formulas:
        fish, self._chosen = self._chosen, self._chosen.iloc[:0]
        timeline = Timeline(day_numbers(fish["release_date"]).min(), self.last_day, self.period, self.period)
        defaults = default_formulas(given, fish, timeline, self._named_fisheries, self.mixing_days)
        return defaults | {"reporting": self._default_reporting or "1"}

    @cached_property
    def _used(self) -> set[Any]:
        """The columns and variables that the formulas, the outside estimates and the shedding depend on."""
        used = {*names_in(self.formulas), *self.random_columns, *shedding_columns(self.shedding_source)}
        used |= {key for estimate in self.outside_estimates for key in estimate.keys}
        used |= set(self.given_rates.keys if self.given_rates else ())
        return used | set(self.effort.keys if self.effort and used & set(self.effort.columns) else ())

    def response_columns(self) -> list[Any]:
        return ["returned"]

    def other_columns(self) -> list[Any]:
        ages = hasattr(self, "formulas") and "age" in self._used
        return ["tags_per_fish", *shedding_columns(self.shedding_source), *(["release_age"] if ages else [])]

    def add_implied_rows(self, table: Table, given: pd.DataFrame, needed: Sequence[Any]) -> Table:
        if self.weights_column is not None:
            raise DataError("ProgrammeModel takes a row for each fish. Repeat the rows, in place of freq_weights.")
        fish = self._released_in_time(table.frame)
        if late := len(table) - len(fish):
            warn(
                f"{late:,} fish were released after the study's end, {self.options['end']}, and are left out.",
                DataWarning,
            )
        return Table(fish) if late else table

    def read_counts(self, table: Table) -> Any:
        """Count the fish with each outcome, as a sparse array of outcomes by fish."""
        finest = "month" if self._used & {"month", "month_days"} else "quarter" if "quarter" in self._used else "year"
        step = min(self.period, finest, key=MONTHS_IN.__getitem__)
        timeline = Timeline(day_numbers(table.frame["release_date"]).min(), self.last_day, self.period, step)
        self._outcomes = Outcomes(timeline, fisheries_of(table.frame, self.last_day))
        self.outcomes = dict.fromkeys(
            [f"the {self.period} of the first report up to {self.options['end']}", "no report"]
        )
        #: The number of each fish's outcome.
        self.outcome_codes = self._outcomes.read(table)
        arguments.check_returns(self, table)
        return self._outcomes.counts(self.outcome_codes)

    def write_counts(self, frame: pd.DataFrame, counts: Any) -> None:
        self._outcomes.write(frame, counts.indices)

    def read_inputs(self, table: Table) -> dict[str, Array]:
        return {}

    # The classes of fish, and the likelihood.

    def prepare(self) -> None:
        if self.shedding_source is None and self.shedding.parameters:
            self.shedding.stages = [self.shedding.stages[0]._replace(curve=self.curve.for_times(*self._times_out()))]
            check_curve(self.curve, self._times_out()[0])
            self.options |= {} if self.options.get("curve") is None else {"curve": self.curve}

    def _times_out(self) -> tuple[Array, Array]:
        """Give the years at liberty of the dated returns, to the nearest month, and a fish for each."""
        days = day_numbers(self.frame["recapture_date"]) - day_numbers(self.frame["release_date"])
        years = np.ceil(days[(self.outcome_codes > 0) & np.isfinite(days)] / 365.25 * 12) / 12
        return years, np.ones(len(years))

    def kink(self) -> Kink | None:
        if not (isinstance(self.curve, Change) and "change_at" in self.designs):
            return None
        return Kink("change_at", self.curve.places(*self._times_out()))

    def looked_up(self, rows: pd.DataFrame, used: Collection[Any]) -> dict[Any, Any]:
        """Give the effort of some rows, and the number of the outside reporting rate that applies to each."""
        columns = self.effort.look_up(rows, [x for x in self.effort.columns if x in used]) if self.effort else {}
        if self.given_rates is not None and RATE_GIVEN in used:
            columns[RATE_GIVEN] = self.given_rates.places(Table(rows)) + 1
        return columns

    def derived_columns(self, frame: pd.DataFrame) -> dict[str, Any]:
        if "returned" in frame or not hasattr(self, "classes"):
            return {}
        keyed = [(self.effort.keys, self.effort.columns)] if self.effort else []
        keyed += [(list(self.given_rates.keys), [RATE_GIVEN])] if self.given_rates else []
        lacking = [x for keys, names in keyed if set(keys) <= set(frame) for x in names if x not in frame]
        return self.looked_up(frame, self._used.intersection(lacking))

    def design_rows(self, table: Table) -> tuple[Table, Array, Mapping[str, Array]]:
        frame, certain = table.frame, self.input_values.get("certain")
        if self.effort:
            self.effort.check_terms(self.formulas, self.variables)
        keys = keys_of(self, frame, self._used | {"tags_per_fish"})
        self.binned = {x: keys[x].nunique() for x in keys if x in frame and not keys[x].equals(frame[x])}
        keys = keys if certain is None else keys.assign(**{CERTAIN: certain})
        timeline, fisheries = self._outcomes.timeline, self._outcomes.fisheries
        self.classes = fish = FishClasses(frame, keys, timeline, fisheries, 1 + (self.formulas["let_go"] != 0))
        rows = fish.design_frame(frame[self.conditions["certain"].columns if self.conditions else []])
        #: Whether the fish of each design row have the high reward.
        self.is_certain = np.zeros(len(rows), dtype=bool) if certain is None else rows.pop(CERTAIN).to_numpy() > 0
        rows = rows.assign(**self.looked_up(rows, self._used))
        if self.given_rates is not None and RATE_GIVEN in rows:
            self.given_rates.require(Table(rows), (rows[RATE_GIVEN] == 0).to_numpy() & ~self.is_certain)
        self.outside_shedding = None
        if self.shedding_source is not None:
            longest = (timeline.last - timeline.first) / 365
            self.outside_shedding = OutsideShedding(self.shedding_source, keys.iloc[fish.first_fish], longest)
        return Table(rows, repeats=True), fish.row_fish, {} if certain is None else {"certain": 1.0 * self.is_certain}

    def design_frame_with(self, columns: Collection[Any]) -> pd.DataFrame | None:
        frame, fish = self.design_frame, self.classes
        added = [name for name in columns if name not in frame]
        if set(added) & set(self.design_variables) or not set(added) <= set(self.frame):
            return None
        if not all(is_within(fish.of_fish, Table(self.frame).levels(name)[0] + 1) for name in added):
            return None
        return frame.assign(**{name: self.frame[name].array.take(fish.first_fish[fish.row_class]) for name in added})

    def counted_fish(self) -> Array:
        return self.design_fish

    def likelihood_class(self) -> type[Likelihood]:
        return ProgrammeLikelihood

    @cached_property
    def study(self) -> Study:
        """The release groups and the processes that act on them."""
        rates = processes.processes_of(self, {})
        return Study(
            self.classes, self._outcomes, blocks_of(self.classes, rates), rates, partial(processes.chances, self)
        )

    def plain_likelihood(self, inputs: Mapping[str, Array], groups: Array | None) -> Likelihood:
        # Rows that the formulas cannot tell apart are merged, unless they differ in class or in fate.
        apart = {UNIT: self.classes.row_class, "fate": self.classes.row_fate}
        predictors = self.designs.predictors(None, apart, groups=groups)
        study = self.study._replace(processes=processes.processes_of(self, inputs))
        return ProgrammeLikelihood(predictors, study, self.weighted_counts, self._starts, self.kink())

    def starts(self, counts: Any, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        start = {
            "capture": 0.25 / len(self.classes.fisheries),
            "unmixed": 1.0,
            "natural": TYPICAL_M,
            "initial": 0.9,
            "rate": 1.0,
        }
        start |= dict.fromkeys(["let_go", "reporting", "clipped"], 0.5) | {"release_mortality": 0.1}
        return [start | dict.fromkeys(["high_reporting", "survives_tagging"], 0.85) | self.curve.starts(1.0, 0.12)[0]]

    def penalty_for(self, plain: Likelihood) -> Penalty:
        penalty = super().penalty_for(plain)
        if not hasattr(self, "separation"):
            self.separation: Separation = separation_of(self, plain.with_penalty(penalty))
        plain.confounded = self.separation.confounded
        return penalty.joined(vague_natural(self, plain)) if self.separation.lacks_natural else penalty

    def external_input(self) -> ExternalInput | None:
        return None if self.outside_shedding is None else self.outside_shedding.external_input()

    # What is done with a fit.

    def quantities(self) -> dict[str, Quantity]:
        every = BaseModel.quantities(self)
        del every["probabilities"]
        return every | (self.shedding.quantities() if self.shedding_source is None else {})

    def inputs_for(self, which: str, table: Table) -> dict[str, Array]:
        if not self.quantities()[which].needs_inputs:
            return self.read_conditions(table, required=False)
        if "years" not in table.frame:
            raise DataError(f'To predict "{which}", give a table with the times at liberty in a column "years".')
        return self.read_times(table)

    def mortality_rows(self, by: Sequence[Any]) -> MortalityRows:
        return stocks.mortality_rows(self, by)

    def pooled_cells(self, by: Sequence[Any], bins: int) -> PooledCells:
        return ReturnCells(self.frame, self.study, self.weighted_counts, by, bins)

    def described_columns(self) -> list[Any]:
        return ["release_year", "year", "years_out"]

    def require_shedding_returns(self) -> None:
        raise DataError(
            "This call describes the returns of a model of shedding alone. Fit a BayliffMobrandModel to the linked "
            'sheets\' double_tags(). From this fit, predict({"years": ...}, which="retention") gives the curve.'
        )

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        if not isinstance(simpler, ProgrammeModel) or not arguments.agree(simpler, self):
            return []
        return super().reductions(simpler)

    def form_name(self) -> str:
        curve = wording.details(self)["Curve"]
        return f"the model with {self.mixing_days} days of mixing, its own effort and {curve} shedding"

    def check_designs(self) -> None:
        if self.shedding_source is None:
            super().check_designs()
        for text in arguments.unwise_formulas(self, several_rewards=self._default_reporting == "C(reward)"):
            warn(text, DataWarning)

    def explain_impossible(self, rows: Array) -> str:
        if self.formulas["let_go"] == 0 and (self._outcomes.reports(self.outcome_codes[rows]).let_go == 1).any():
            return 'Those fish were let go, and the formula says that none is. Leave out "let_go = 0".'
        return (
            "A fixed value or an offset rules it out, as with a return in a month that had no effort, or a fish that "
            "lost a tag when none is shed. Correct those rows, the effort or the formula."
        )

    def explain_outcomes(self) -> str:
        return "Give both fits one end= and one period=."

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        if len(parameters & set(self.separation.free)) > (not self.separation.is_doubtful):
            yield self.separation.advice()

    def explain_ridge(self) -> str:
        return (
            "Other values fit equally well: a year, a season or a group of fish may have too few returns. Simplify "
            "the formula, or fix a parameter."
        )

    def explain_doubts(self, optimum: Optimum) -> Iterator[tuple[str, type[Warning]]]:
        named = np.array([name.partition(":")[0] for name in self.exog_names], dtype=object)
        if self.separation.is_doubtful and not set(named[np.isnan(optimum.coefficients()[0])]) & set(
            self.separation.free
        ):
            yield self.separation.advice(), IdentifiabilityWarning

    def details(self) -> dict[str, str]:
        return wording.details(self)

    def notes(self) -> Iterator[str]:
        return wording.notes(self)
