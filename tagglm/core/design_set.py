"""The designs of all of a model's parameters, applied to the fitted rows or to new ones."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.design import Design
from tagglm.core.errors import DataError
from tagglm.core.expressions import Expression, expressions_of
from tagglm.core.factors import Factor
from tagglm.core.formulas import Formulas
from tagglm.core.jet import Array
from tagglm.core.links import Link
from tagglm.core.predictors import Predictors, Source
from tagglm.core.table import Table


class DesignSet(Mapping[str, Design]):
    """A design for each parameter that is not fixed.

    A factor that uses the variant (`tag`) is evaluated on a copy of the rows for each of its levels.
    """

    def __init__(
        self,
        formulas: Formulas,
        links: Mapping[str, Link],
        table: Table,
        variables: Mapping[str, Any],
        variant: tuple[str, tuple[str, ...]] | None,
        occupied: Array,
    ) -> None:
        self._links = links
        self._table = table
        self.variant, self.variant_levels = variant or ("", ())
        self._varying = {e.code for e in expressions_of(formulas) if self.variant in e.operands} if variant else set()
        if self._varying and self.variant in table.frame:
            raise DataError(
                f'In a formula "{self.variant}" means {" or ".join(self.variant_levels)}, '
                "but the table has a column of that name.\nRename the column."
            )
        self._stacked = self._stack(table, self._varying)
        factors: dict[str, Factor] = {}

        def get_factor(code: str) -> Factor:
            if code not in factors:
                copies = len(self.variant_levels) if code in self._varying else 1
                rows = self._stacked if code in self._varying else table
                factors[code] = Factor(code, rows, variables, np.tile(occupied, copies))
            return factors[code]

        self._designs = {name: Design(name, f, get_factor) for name, f in formulas.items() if isinstance(f, str)}
        self.fixed = {name: f for name, f in formulas.items() if not isinstance(f, str)}
        self.names = [name for design in self._designs.values() for name in design.names]

    def __getitem__(self, name: str) -> Design:
        return self._designs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._designs)

    def __len__(self) -> int:
        return len(self._designs)

    def varies(self, parameters: Collection[str]) -> bool:
        """Whether any of these parameters differs between variants."""
        return any(code in self._varying for name in parameters if name in self for code in self[name].factors)

    def _stack(self, table: Table, codes: Collection[str]) -> Table:
        if not codes:
            return table
        operands = {name for code in codes for name in Expression(code).operands}
        rows = table.frame[[name for name in table.frame if name in operands and name != self.variant]]
        levels = np.repeat(np.arange(len(self.variant_levels)), len(table))
        stacked = rows.iloc[np.tile(np.arange(len(table)), len(self.variant_levels))]
        return Table(stacked.assign(**{self.variant: pd.Categorical.from_codes(levels, self.variant_levels)}))

    def predictors(
        self, table: Table | None, inputs: Mapping[str, Array], parameters: Collection[str] | None = None
    ) -> Predictors:
        """The linear predictors of some parameters (by default all) for a table (by default the fitted one)."""
        table = self._table if table is None else table
        designs = {name: design for name, design in self.items() if parameters is None or name in parameters}
        factors = {code: factor for design in designs.values() for code, factor in design.factors.items()}
        varying = self._varying & factors.keys()
        stacked = self._stacked if table is self._table else self._stack(table, varying)
        encoded = {code: factor.encode(stacked if code in varying else table) for code, factor in factors.items()}
        by_level = {
            level: encoded | {code: encoded[code][i * len(table) : (i + 1) * len(table)] for code in varying}
            for i, level in enumerate(self.variant_levels)
        }
        sources = [
            Source(name, level, self._links[name], design, encoded if level is None else by_level[level])
            for name, design in designs.items()
            for level in (self.variant_levels if self.varies([name]) else (None,))
        ]
        return Predictors(sources, self.fixed, self._links, inputs, len(table))
