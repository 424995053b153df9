"""Fishing and natural mortality from the returns of several years' releases (Hoenig and others 1998)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import is_within
from tagglm.core.data.errors import DataError, listed, quoted, require_choice
from tagglm.core.data.table import Table
from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.likelihoods.recoveries import STEP, YEAR
from tagglm.core.likelihoods.structure import UNIT
from tagglm.core.model.base import BaseModel
from tagglm.core.model.external import ExternalInput
from tagglm.core.parameters.jet import TINY, as_jet, log1m_exp
from tagglm.core.parameters.links import LOG, LOGIT, Parameter
from tagglm.core.parameters.quantities import MortalityRows, Reduction
from tagglm.core.parameters.values import Values
from tagglm.corrections.at_liberty import shedding_columns, weights_at_liberty
from tagglm.corrections.known_rates import KnownRates, read_rates
from tagglm.corrections.lookup import TAGS_COLUMN, Borrow, OptionalColumn, SheddingCorrection, check_borrow
from tagglm.corrections.published import as_shedding
from tagglm.models.mortality.recovery import RecoveryModel

_DETECTION, _FIRST_YEAR = "tagglm reporting or shedding", "tagglm first year"


class ExternalRates(NamedTuple):
    """What a fit takes from outside: reporting rates, the position of each row's rate, and the shedding correction."""

    rates: KnownRates
    positions: Array
    correction: SheddingCorrection

    def log_detection(self) -> Array:
        """Give the log probability that a caught fish still has a tag and is reported."""
        return np.log(self.rates.estimate[self.positions] / self.correction.values)

    def cov_root(self) -> Array:
        """Give the change in `log_detection` for one standard error of each independent source."""
        of_rates = np.diag(self.rates.se / self.rates.estimate)[self.positions]
        root = np.hstack([of_rates, -self.correction.cov_root / self.correction.values[:, None]])
        return root[:, root.any(axis=0)]

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw `log_detection` from its uncertainty."""
        return np.log(self.rates.draw(rng, 1)[self.positions, 0] / self.correction.quick_draws(rng, 1)[0])


class HoenigModel(RecoveryModel):
    """Instantaneous `fishing` and `natural` mortality, F and M, from a table with a row for each release and year.

    Fish are released at the start of a year, and fishing is spread evenly over it. One that is alive at the start of
    year j is returned in it with probability λ k F / Z (1 - exp(-Z)), where Z = F + M, λ is the reporting rate and k
    the chance that it still has a tag at the middle of that year. The estimates take λ and k as given, and their
    uncertainty is added to the standard errors, intervals and tests. A formula or ``known=`` may name
    `survives_tagging`, the share of fish that survive being tagged, which is otherwise 1.

    Parameters
    ----------
    formula, data, freq_weights, subset, missing, links, release, year, released, returned, by
        See `BrownieModel`.
    reporting : number, str, dict by year or table
        A str is a column of the data. A table has `estimate`, perhaps `se`, and the year or columns of `by`. Leave it
        out only if the formula has ``reporting ~ ...``, which returns alone estimate poorly, or ``reporting = 0.5``.
    shedding : TagResults, Retention, dict or table, optional
        See `attrition`. The data need the columns that it depends on. Without it, no tag is taken to be shed.
    tags_per_fish, borrow
        See `SeedingModel`. The default is two tags.
    certain : str or mask, optional
        In place of `reporting`, the releases whose high-reward tags are always reported, such as ``"reward == 100"``.
        The reporting rate of the others is then estimated.
    non_mixing : bool
        Whether newly tagged fish have an F of their own, `first_fishing`, in the year of release. Unless it has a
        formula it takes the terms of `fishing`. Naming it in the formula is enough to turn it on.
    fishery : str, optional
        The column of fisheries, or of fates such as harvested and released, that compete for the same fish. The table
        then has a row for each release, year and fishery. By default each fishery has its own `fishing`, and
        `reporting` may give each its own rate. Every capture ends a tag's life.
    deaths : dict, optional
        The share of a fishery's captures that die, where not all do, as in ``{"released": 0.09}``. It changes only
        what `mortality` reports.
    periods_per_year : int
        For returns by quarter or month. The columns `release` and `year` then either count periods, or hold years
        with fractions such as 2001.25. Rates are still per year, and `non_mixing` lasts for one period.

    Examples
    --------
    >>> import tagglm as tg
    >>> table = tg.recovery_table([[100, 50, 25], [100, 50], [100]], released=[1000, 1000, 1000])
    >>> tg.HoenigModel.from_formula("", table, reporting=0.4).fit().estimates()[["parameter", "estimate"]].round(3)
      parameter  estimate
    0   fishing     0.347
    1   natural     0.347
    """

    fished = ("fishing",)
    condition_arguments = ("certain",)
    optional = (Parameter("reporting", LOGIT, default=1.0), Parameter("survives_tagging", LOGIT, default=1.0))
    out_of_scope: Mapping[str, float] = {"fishing": np.nan, "first_fishing": np.nan, "reporting": 1.0}
    inherits_from = "the reporting rates and shedding fit given"

    def configure(
        self,
        release: Any = "release",
        year: Any = "year",
        released: Any = "released",
        returned: Any = "returned",
        by: Any = None,
        reporting: Any = None,
        shedding: Any = None,
        tags_per_fish: Any = TAGS_COLUMN,
        borrow: Borrow | None = None,
        non_mixing: bool = False,
        certain: Any = None,
        fishery: Any = None,
        deaths: Mapping[Any, float] | None = None,
        periods_per_year: int = 1,
    ) -> None:
        self.configure_rows(release, year, released, returned, by, periods_per_year)
        if fishery is not None and (not isinstance(fishery, str) or fishery in self.columns.by):
            raise DataError("fishery= must be the name of one column, which by= does not name too.")
        if deaths is not None and (fishery is None or not isinstance(deaths, Mapping)):
            raise DataError('deaths= goes with fishery=, and is a dict by fishery, as in {"released": 0.09}.')
        self.columns, self._deaths = self.columns._replace(fishery=fishery), dict(deaths or {})
        self.parameters = (Parameter("fishing", LOG), Parameter("natural", LOG))
        self.shedding_source, self._tags, self._borrow = as_shedding(shedding), tags_per_fish, check_borrow(borrow)
        self.non_mixing, self._reporting = bool(non_mixing), reporting
        if certain is not None:
            self.scopes = {"reporting": ("certain", False)}
            self.parameters += (Parameter("reporting", LOGIT),)

    def settle_defaults(self, chosen_rows: Callable[..., pd.DataFrame]) -> None:
        super().settle_defaults(chosen_rows)
        release, year, _, _, by, fishery, *_ = self.columns
        if fishery is not None:
            table = Table(chosen_rows())
            codes, levels = table.levels(fishery)
            self.columns = self.columns._replace(fisheries=[levels[code] for code in np.unique(codes[codes >= 0])])
            for name, share in self._deaths.items():
                require_choice(str(name), map(str, self.columns.fisheries), f'"{fishery}" in deaths=:')
                if not (isinstance(share, Real) and 0 <= float(share) <= 1):
                    raise DataError(f'deaths["{name}"] is a share of the captures, from 0 to 1, not {share!r}.')
        if not isinstance(given := self._reporting, str | KnownRates | None):
            keys = [year, release, *by, "age", *([] if fishery is None else [fishery, "fishery"])]
            rates = read_rates(given, keys, year, self.columns.fisheries)
            renamed = {fishery if key == "fishery" and key not in by else key: x for key, x in rates.keys.items()}
            self._reporting = rates._replace(keys=renamed)
            self.options["reporting"] = self._reporting.columns()

    def configure_for(self, given: Formulas) -> None:
        if (self._reporting is None) == ("reporting" not in given and "reporting" not in self.scopes):
            raise DataError(
                "HoenigModel needs one reporting rate, since F is in inverse proportion to it. Give either reporting= "
                "(1 if every tag is reported), or certain= for high-reward tags, or a formula such as "
                ' "reporting ~ 1".'
            )
        self.non_mixing |= "first_fishing" in given
        if self.non_mixing:
            self.parameters = (Parameter("first_fishing", LOG), *self.parameters)
            self.scopes = {**self.scopes, "fishing": (_FIRST_YEAR, False), "first_fishing": (_FIRST_YEAR, True)}

    def implied_formulas(self, given: Formulas) -> Formulas:
        default = "1" if len(self.columns.fisheries) < 2 else f"C({reference(self.columns.fishery)})"
        terms = given.get("fishing", default)
        first = {"first_fishing": terms if isinstance(terms, str) else default} if self.non_mixing else {}
        return {"fishing": default, **first}

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        fishing, log_fishing = values["fishing"], np.log(values["fishing"])
        if self.non_mixing:
            first = inputs[_FIRST_YEAR] > 0
            fishing = np.where(first, values["first_fishing"], fishing)
            log_fishing = np.where(first, np.log(values["first_fishing"]), log_fishing)
        seen, length = inputs[_DETECTION], 1 / self.periods_per_year
        if "reporting" in values:
            seen = seen + np.log(values["reporting"]) * (1 - inputs.get("certain", 0.0))
        if "survives_tagging" in values:
            seen = seen + np.log(values["survives_tagging"])
        if YEAR in inputs:  # The likelihood adds up the fisheries of a year, which share M among their rows.
            return [
                log_fishing + (seen + np.log(length)),
                (fishing + values["natural"] / len(self.columns.fisheries)) * -length,
            ]
        total = as_jet(fishing + values["natural"])
        in_period = total if length == 1 else total * length
        return [log_fishing - np.log(total + TINY) + log1m_exp(in_period) + seen, -in_period]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        reporting = self.designs.fixed.get("reporting", 0.5 if "reporting" in self.designs else 1.0)
        caught = self.yearly_return(counts, inputs) / max(reporting * np.exp(inputs[_DETECTION]).mean(), 1e-9)
        fishing = float(np.clip(1.4 * caught * self.periods_per_year, 1e-3, 1.0))
        return [
            {
                "fishing": fishing,
                "first_fishing": fishing,
                "natural": 0.3,
                "reporting": reporting,
                "survives_tagging": 0.9,
            }
        ]

    def other_columns(self) -> list[Any]:
        named = [self._reporting, None if isinstance(self._tags, OptionalColumn) else self._tags]
        return [*super().other_columns(), *(name for name in named if isinstance(name, str))]

    def _external_of(self, table: Table) -> ExternalRates:
        if isinstance(self._reporting, str):
            by_row = table.numbers(self._reporting)
            table.require(self._reporting, (by_row > 0) & (by_row <= 1), "above 0 and at most 1", "Give it as a share.")
            distinct, places = np.unique(by_row, return_inverse=True)
            rates = KnownRates({}, distinct, 0 * distinct)
        else:
            rates = self._reporting or read_rates(1.0, [])
            rates.require(table, (places := rates.places(table)) < 0)
        borrowed = [name for picks, _ in self._borrow for name in picks]
        columns = [*shedding_columns(self.shedding_source), self._tags, *borrowed]
        rows = table.frame[[name for name in table.frame if name in columns]]
        where = self.columns.places(table)
        years = (where.get(YEAR, where[STEP]) + 0.5) / self.periods_per_year
        correction = weights_at_liberty(self.shedding_source, rows, years, self._tags, self._borrow)
        return ExternalRates(rates, places, correction)

    @cached_property
    def _external(self) -> ExternalRates:
        return self._external_of(Table(self.frame))

    def read_inputs(self, table: Table) -> dict[str, Array]:
        places = super().read_inputs(table)
        known = self._external if table.frame is self.frame else self._external_of(table)
        return places | {
            _DETECTION: known.log_detection(),
            _FIRST_YEAR: (places.get(YEAR, places[STEP]) == 0).astype(float),
        }

    def inputs_for(self, which: str, table: Table) -> dict[str, Array]:
        release, year, *_ = self.columns
        if which == "reporting":
            return self.read_conditions(table, required=False)
        if which in self.scopes and release in table.frame and year in table.frame:
            return {_FIRST_YEAR: (table.numbers(year) == table.numbers(release)).astype(float)}
        return super().inputs_for(which, table)

    def prepare(self) -> None:
        if (certain := self.input_values.get("certain")) is not None and certain.min() == certain.max():
            raise DataError(f'certain="{self.options["certain"]}" must pick out some releases, and not all.')
        if self.non_mixing and self.input_values[_FIRST_YEAR].all():
            raise DataError("Every row is a year of release, so with non_mixing=True there is no F to estimate.")

    def check_designs(self) -> None:
        release, year, _, _, by, fishery, *_ = self.columns
        within = {"survives_tagging": [*by, release], "natural": [*by, release, year]}
        for name in (name for name in within if name in self.designs and (fishery or name != "natural")):
            table = Table(self.frame)
            groups = table.groups(within[name])
            for column in (x for x in self.designs[name].columns if not is_within(groups, table.levels(x)[0] + 1)):
                raise DataError(f'{name} cannot depend on "{column}", which varies within {quoted(within[name])}.')

    def mortality_rows(self, by: Sequence[Any]) -> MortalityRows:
        columns, table, inputs = self.columns, Table(self.frame), self.input_values
        frame, period, year = self.frame, columns.periods(table, columns.year), columns.year
        if self.periods_per_year > 1:
            first = (
                0
                if columns.periods_in_unit > 1
                else columns.periods(table, columns.release).min() - self.periods_per_year
            )
            year = "year" if year != "year" and "year" not in frame else "whole_year"
            frame = frame.assign(**{year: (period - first) // self.periods_per_year})
        if columns.fishery is None and "fishery" not in frame:
            frame = frame.assign(fishery="all")
        for name in by:
            require_choice(name, ["year", "fishery", *frame], "column in by=")
        mixed = ~(self.non_mixing & (inputs[_FIRST_YEAR] > 0))
        dies = np.ones(len(frame))
        for name, share in self._deaths.items():
            dies[(frame[columns.fishery].astype(str) == str(name)).to_numpy()] = share
        step = inputs.get(YEAR, inputs[STEP]) - self.non_mixing
        years = Table(frame).numbers(year)
        is_first_year = years == np.bincount(inputs[UNIT], years * (step == 0))[inputs[UNIT]] / max(
            len(columns.fisheries), 1
        )
        released = (
            table.non_negative(columns.released)
            * is_first_year
            * (1 if self.freq_weights is None else self.freq_weights)
        )
        return MortalityRows(
            frame[mixed].reset_index(drop=True),
            inputs[UNIT][mixed],
            step[mixed],
            np.full(mixed.sum(), 1 / self.periods_per_year),
            released[mixed],
            lambda values: [values["fishing"], values["fishing"] * dies[mixed], values["natural"]],
            ["fishing", "natural"],
            columns.fishery,
            year,
        )

    def external_input(self) -> ExternalInput:
        return ExternalInput(_DETECTION, self._external.cov_root(), self._external.draw)

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        if parameters:
            yield (
                "Returns give only each year's recovery rate, and the survival between releases. Share natural "
                'mortality between years or fix it, as in "natural = 0.2", and give a known reporting rate.'
            )

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        if not isinstance(simpler, HoenigModel) or simpler.conditions.keys() != self.conditions.keys():
            return []
        if (simpler.non_mixing and not self.non_mixing) or simpler.periods_per_year != self.periods_per_year:
            return []
        return [Reduction(tied={"first_fishing": "fishing"} if self.non_mixing > simpler.non_mixing else {})]

    def details(self) -> dict[str, str]:
        def span(values: Array) -> str:
            return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max())))

        rates, places, weights = self._external
        lines = {} if self._reporting is None else {"Reporting": span(rates.estimate[places])}
        lines["Shedding"] = "none assumed" if self.shedding_source is None else f"W {span(weights.values)}"
        if self.columns.fishery is not None:
            lines["Fisheries"] = listed(self.columns.fisheries, 4)
        if self.periods_per_year > 1:
            lines["Periods a year"] = str(self.periods_per_year)
        return super().details() | lines | {"First year": "not mixed" if self.non_mixing else "mixed"}
