"""The designs of all of a model's parameters, applied to the fitted rows or to new ones."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, listed
from tagglm.core.data.table import Table
from tagglm.core.formulas.design import Design
from tagglm.core.formulas.expressions import Expression, expressions_of
from tagglm.core.formulas.factors import Factor
from tagglm.core.formulas.parsing import Formulas
from tagglm.core.formulas.random_terms import Grouping, RandomTerms
from tagglm.core.parameters.links import Link
from tagglm.core.predictors.linear import Predictors, SlotDesign


class DesignSet(Mapping[str, Design]):
    """A design for each parameter that is not fixed.

    A factor that uses the variant (`tag`) is evaluated on a copy of the rows for each of its levels. A
    parameter in `scopes` applies only to the rows that its mask marks, and its design knows no others.
    """

    def __init__(
        self,
        formulas: Formulas,
        links: Mapping[str, Link],
        table: Table,
        variables: Mapping[str, Any],
        variant: tuple[str, tuple[str, ...]] | None,
        occupied: Array,
        scaled: Mapping[str, Sequence[str]],
        scopes: Mapping[str, Array],
        random: RandomTerms,
    ) -> None:
        self._links = links
        self.random = random
        self.grouping = Grouping(random.columns, table, occupied) if random.parameters else None
        #: The parameters that each relative one multiplies, unless it is 1 for every fish.
        self.scaled = {name: scaled[name] for name in scaled if formulas[name] != 1 or name in random.parameters}
        for scaler, others in self.scaled.items():
            if odd := [name for name in (scaler, *others) if links[name].name != "log"]:
                raise DataError(f"{scaler} multiplies {listed(others)}, so {listed(odd)} must keep the log link.")
        self.scopes = {name: rows for name, rows in scopes.items() if (rows & occupied).any()}
        self._scoped_tables = {name: Table(table.frame[rows]) for name, rows in self.scopes.items()}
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

        def design(name: str, right: str) -> Design:
            if name not in self.scopes:
                return Design(name, right, get_factor, name in scaled)
            rows, has_fish = self._scoped_tables[name], occupied[self.scopes[name]]
            return Design(name, right, cache(lambda code: Factor(code, rows, variables, has_fish)))

        self._occupied = occupied
        self._designs = {name: design(name, f) for name, f in formulas.items() if isinstance(f, str)}
        self.fixed = {name: f for name, f in formulas.items() if not isinstance(f, str)}

    @property
    def names(self) -> list[str]:
        """The names of all the coefficients."""
        return [name for design in self._designs.values() for name in design.names]

    def __getitem__(self, name: str) -> Design:
        return self._designs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._designs)

    def __len__(self) -> int:
        return len(self._designs)

    def varies(self, parameters: Collection[str]) -> bool:
        """Whether any of these parameters differs between variants."""
        return any(self._varying & self[name].factors.keys() for name in self.behind(parameters))

    def behind(self, parameters: Collection[str]) -> list[str]:
        """Name the designs that these parameters depend on: their own, and the designs of any that multiply them."""
        return [name for name in self if self._moves(name, parameters)]

    def random_behind(self, parameters: Collection[str]) -> list[str]:
        """Name the parameters whose random effects these parameters depend on."""
        return [name for name in self.random.parameters if self._moves(name, parameters)]

    def _moves(self, name: str, parameters: Collection[str]) -> bool:
        return name in parameters or bool(set(self.scaled.get(name, ())) & set(parameters))

    def _stack(self, table: Table, codes: Collection[str]) -> Table:
        if not codes:
            return table
        operands = {name for code in codes for name in Expression(code).operands}
        rows = table.frame[[name for name in table.frame if name in operands and name != self.variant]]
        levels = np.repeat(np.arange(len(self.variant_levels)), len(table))
        stacked = rows.iloc[np.tile(np.arange(len(table)), len(self.variant_levels))]
        return Table(stacked.assign(**{self.variant: pd.Categorical.from_codes(levels, self.variant_levels)}))

    def encode(self, name: str, table: Table | None = None, scope: Array | None = None) -> dict[str, Array]:
        """The factors of one design on a table. Rows outside its scope copy a fitted row that has fish."""
        factors = self[name].factors
        if name not in self.scopes:
            table = self._table if table is None else table
            stacked = self._stacked if table is self._table else self._stack(table, self._varying & factors.keys())
            return {
                code: factor.encode(stacked if code in self._varying else table) for code, factor in factors.items()
            }
        if table is None or scope is None:
            rows, scope = self._scoped_tables[name], self.scopes[name]
        else:
            rows = Table(table.frame[scope])
        stand_in = self._occupied[self.scopes[name]].argmax()
        encoded = {code: factor.fitted[np.full(len(scope), stand_in)] for code, factor in factors.items()}
        for code, factor in factors.items() if scope.any() else ():
            encoded[code][scope] = factor.encode(rows)
        return encoded

    def predictors(
        self,
        table: Table | None,
        inputs: Mapping[str, Array],
        parameters: Collection[str] | None = None,
        scopes: Mapping[str, Array] | None = None,
        groups: Array | None = None,
    ) -> Predictors:
        """The linear predictors of some parameters (by default all) for a table (by default the fitted one)."""
        size = len(self._table if table is None else table)
        sources = []
        for name in self if parameters is None else self.behind(parameters):
            encoded = self.encode(name, table, (scopes or {}).get(name, np.ones(size, dtype=bool)))
            varying = self._varying & encoded.keys()
            for i, level in enumerate(self.variant_levels if varying else (None,)):
                of_variant = encoded | {code: encoded[code][i * size : (i + 1) * size] for code in varying}
                sources.append(SlotDesign(name, level, self._links[name], self[name], of_variant))
        return Predictors(sources, self.fixed, self._links, inputs, size, self.scaled, groups)
