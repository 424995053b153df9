"""What Brownie's and Hoenig's models share: releases whose returns are counted year by year."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, require_whole, warn
from tagglm.core.data.table import Table, column_list
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.recoveries import STEP, YEAR, RecoveryLikelihood
from tagglm.core.likelihoods.structure import UNIT
from tagglm.core.model.base import BaseModel
from tagglm.core.parameters.links import LOGIT
from tagglm.core.parameters.quantities import Quantity, Reduction
from tagglm.models.base import TagModel
from tagglm.models.mortality.recovery_rows import RecoveryRows


class RecoveryModel(TagModel):
    """The base of the recovery models. Its log-weights are a live fish's chances of return and of survival."""

    fixed_totals = True
    dispersion_method = "fletcher"
    #: The parameters that differ between releases whose fishing mortality does.
    fished: tuple[str, ...] = ()
    #: How many of the table's periods make a year.
    periods_per_year = 1
    hints: Mapping[str, str] = {"age": 'Add a column "release_age" of numbers, from which it is worked out.'}

    def configure_rows(self, release: Any, year: Any, released: Any, returned: Any, by: Any, periods: int = 1) -> None:
        """Set `columns`, `outcomes` and `periods_per_year`."""
        self.periods_per_year = require_whole(periods, "periods_per_year")
        names = (release, year, released, returned)
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise DataError(
                f"{type(self).__name__} needs release=, year=, released= and returned=, four columns of a long table. "
                "tagglm.recovery_table makes one from a triangular matrix."
            )
        self.columns = RecoveryRows(*names, [name for name in column_list(by) if name != release])
        self.outcomes = {"returned": returned, "still out": None}

    def settle_defaults(self, chosen_rows: Callable[..., pd.DataFrame]) -> None:
        if self.periods_per_year == 1:
            return
        table, (release, year, *_) = Table(chosen_rows()), self.columns
        times = np.append(table.parsed(release), table.parsed(year))
        if (times % 1 > 0).any():
            self.columns = self.columns._replace(periods_in_unit=self.periods_per_year)
        elif ((times > 1900) & (times < 2100)).all():
            warn(
                f'"{release}" and "{year}" look like whole years, but each is read as one of the '
                f"{self.periods_per_year} periods of a year. If the table is by year, leave out periods_per_year=.",
                DataWarning,
            )

    def derived_columns(self, frame: pd.DataFrame) -> dict[str, Any]:
        table, (release, year, *_) = Table(frame), self.columns
        if release not in frame or year not in frame:
            return {}
        periods_out = (table.parsed(year) - table.parsed(release)) * self.columns.periods_in_unit
        years_out = periods_out if self.periods_per_year == 1 else periods_out.round() // self.periods_per_year
        derived = {"years_out": years_out}
        if "release_age" in frame and not np.isnan(table.parsed("release_age")).all():
            derived["age"] = table.parsed("release_age") + years_out
        return {
            name: values if (values % 1 != 0).any() else values.astype(int)
            for name, values in derived.items()
            if name not in frame
        }

    def add_implied_rows(self, table: Table, given: pd.DataFrame, needed: Sequence[Any]) -> Table:
        whole = self.columns.add_implied_rows(table, given, needed)
        if self.weights_column is not None:
            self.columns.require_same(whole, self.weights_column, self.columns.places(whole)[UNIT])
        return whole

    def likelihood_class(self) -> type[Likelihood]:
        return RecoveryLikelihood

    def other_columns(self) -> list[Any]:
        columns = self.columns
        return [*columns.by, columns.release, columns.year, columns.released, *column_list(columns.fishery)]

    def described_columns(self) -> list[Any]:
        release, year, _, _, by, fishery, *_ = self.columns
        return list(dict.fromkeys([*by, release, year, *column_list(fishery), *self.covariates]))

    def read_counts(self, table: Table) -> Array:
        return self.columns.counts(table)

    def read_inputs(self, table: Table) -> dict[str, Array]:
        return self.columns.require_whole(table)

    def yearly_return(self, counts: Array, inputs: Mapping[str, Array]) -> float:
        """Roughly the share of a release that comes back in a year, if half of its fish survive each."""
        released = np.bincount(inputs[UNIT], counts.sum(axis=0) * (inputs[STEP] == 0))[inputs[UNIT]]
        return float(
            (counts[0].sum() + 0.5) / (released @ 0.5 ** (inputs.get(YEAR, inputs[STEP]) / self.periods_per_year) + 1)
        )

    def explain_impossible(self, rows: Array) -> str:
        return "Free a parameter that is fixed: its value allows no such returns, or more than were released."

    def quantities(self) -> dict[str, Quantity]:
        cells = Quantity(self.log_weights, LOGIT, list(self.links), is_cell_share=True)
        return super().quantities() | {"probabilities": cells}

    def returns_of_fish_with(self, tags: int) -> Array:
        return 0 * self.fish

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        return [Reduction()] if type(simpler) is type(self) else []

    def binned_parameter(self) -> str:
        return self.fished[0]

    def details(self) -> dict[str, str]:
        years = Table(self.frame).numbers(self.columns.year)
        return {
            "Releases": self.structure.describe(self.columns.by),
            "Years": f"{years.min():.10g} to {years.max():.10g}",
        }
