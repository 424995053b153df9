"""A parameter's design matrix, kept in a compact form.

Every column of a patsy design is a product of numeric variables (its *monomial*) times a function of the
factor levels. So a design is known from a code for each factor, an array for each distinct monomial, and
one small row for each combination of levels. The full matrix is never built.
"""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import patsy
from patsy.builtins import C

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.data.table import MAX_COEFFICIENTS
from tagglm.core.formulas.factors import Factor
from tagglm.core.formulas.parsing import terms_of

Monomial: TypeAlias = tuple[tuple[str, int], ...]


def _stand_in(factor: Factor) -> Any:
    """Make one row of a factor, from which patsy chooses the coding and the names."""
    if factor.levels is None:
        return np.ones((1, factor.fitted.shape[1]))
    # Intervals and dates are named by their text, as they are in a saved fit.
    levels = [level if isinstance(level, str | int | float) else str(level) for level in factor.levels]
    return C(np.array(levels[:1], dtype=object), factor.contrast, levels)


class Design:
    """The columns that patsy gives a right-hand side, with their names.

    A `relative` design is coded as if it had an intercept, which other parameters supply.

    Some columns may have known coefficients: those of offsets, and any that `pin` settles. They have no `names`. The
    coefficients of all columns are ``free @ beta + known``, where beta has a coefficient for each name.
    """

    def __init__(self, parameter: str, right: str, get_factor: Callable[[str], Factor], relative: bool = False) -> None:
        self.terms = list(dict.fromkeys([*([patsy.INTERCEPT] if relative else []), *terms_of(right)]))
        self.factors = {part.code: get_factor(part.code) for term in self.terms for part in term.factors}
        self.columns = list(dict.fromkeys(name for factor in self.factors.values() for name in factor.columns))
        self.categorical = [code for code, factor in self.factors.items() if factor.levels is not None]
        self._refuse_if_huge(parameter)

        stand_ins = {code: _stand_in(factor) for code, factor in self.factors.items()}
        #: The terms that have coefficients to estimate.
        self.estimated = [term for term in self.terms if not any(self.factors[f.code].is_offset for f in term.factors)]
        offsets = [term for term in self.terms if term not in self.estimated]
        for term in (term for term in offsets if len(term.factors) > 1):
            raise DataError(f'"{term.name()}" has an offset in an interaction. Add the offset as a term of its own.')
        terms = [patsy.Term([patsy.LookupFactor(part.code) for part in term.factors]) for term in self.estimated]
        try:
            (info,) = patsy.design_matrix_builders([terms], lambda: [stand_ins], patsy.EvalEnvironment([]))
        except patsy.PatsyError as error:
            raise DataError(f'Cannot build "{parameter} ~ {right}": {error.message}') from None
        skipped = int(relative)  # patsy puts the intercept first.
        self.names = [f"{parameter}:{name}" for name in info.column_names[skipped:]]
        #: The names of the coefficients of each term.
        self.term_names = {
            term: [f"{parameter}:{name}" for name in info.column_names[columns]]
            for term, columns in list(info.term_name_slices.items())[skipped:]
        }

        monomials: dict[Monomial, int] = {(): 0}
        self.monomial_of_column: list[int] = []
        self._contrasts: list[list[tuple[str, Array]]] = []
        for subterm in [subterm for subterms in info.term_codings.values() for subterm in subterms][skipped:]:
            matrices = {part.name(): coding.matrix for part, coding in subterm.contrast_matrices.items()}
            codes = [part.name() for part in reversed(subterm.factors)]  # patsy's first factor varies fastest.
            widths = [(matrices[code] if code in matrices else stand_ins[code]).shape[1] for code in codes]
            for picks in product(*map(range, widths)):
                parts = list(zip(codes, picks, strict=True))
                monomial = tuple(sorted(part for part in parts if part[0] not in matrices))
                self.monomial_of_column.append(monomials.setdefault(monomial, len(monomials)))
                self._contrasts.append([(code, matrices[code][:, i]) for code, i in parts if code in matrices])
        for term in offsets:
            self.monomial_of_column.append(monomials.setdefault(((term.factors[0].code, 0),), len(monomials)))
            self._contrasts.append([])
        self._monomials = list(monomials)[1:]
        self.free = np.eye(len(self._contrasts), len(self.names))
        self.known = 1.0 * (np.arange(len(self._contrasts)) >= len(self.names))

    def pin(self, row: Array, value: float) -> bool:
        """Make ``row @ beta`` equal a value, by solving for one coefficient. Tell whether any was left to solve for."""
        if np.abs(row).max(initial=0) < 1e-9:
            return False
        solved = np.flatnonzero(np.abs(row) > 0.999 * np.abs(row).max())[-1]
        column = self.free[:, solved] / row[solved]
        self.known = self.known + column * value
        self.free = np.delete(self.free - np.outer(column, row), solved, axis=1)
        self.names = self.names[:solved] + self.names[solved + 1 :]
        return True

    def _refuse_if_huge(self, parameter: str) -> None:
        for term in self.terms:
            factors = [self.factors[part.code] for part in term.factors]
            width = np.prod([float(len(f.levels) if f.levels else f.fitted.shape[1]) for f in factors])
            if width > MAX_COEFFICIENTS:
                raise DataError(
                    f'"{term.name()}" would give {parameter} {width:,.0f} coefficients, and the limit for a '
                    f"term is {MAX_COEFFICIENTS:,}.\nIf it is an identifier, leave it out; else pool its levels."
                )

    def meaning(self, term: patsy.Term) -> set[tuple[str, ...]]:
        """A term's factors, in a form that is the same for ``gear`` and ``C(gear)``."""
        factors = [self.factors[part.code] for part in term.factors]
        return {(f.code,) if f.levels is None else (*f.columns, *sorted(map(str, f.levels))) for f in factors}

    def monomials(self, encoded: Mapping[str, Array]) -> list[Array]:
        """Compute each product of numeric variables that the design uses, for every row."""
        result = []
        for (code, i), *others in self._monomials:
            values = encoded[code][:, i]
            for other, j in others:
                values = values * encoded[other][:, j]
            result.append(values)
        return result

    def level_rows(self, encoded: Mapping[str, Array], rows: Array) -> Array:
        """The design at the given rows, with every monomial set to one."""
        codes = {code: encoded[code][rows] for code in self.categorical}
        matrix = np.ones((len(rows), len(self._contrasts)))
        for j, contrasts in enumerate(self._contrasts):
            for code, by_level in contrasts:
                matrix[:, j] *= by_level[codes[code]]
        return matrix
