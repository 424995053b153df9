"""Terms such as ``(1 | tagger)``: taking them out of formulas, putting them back, and numbering their groups."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, listed, quoted
from tagglm.core.data.table import MAX_COEFFICIENTS, Table, column_named, level_positions
from tagglm.core.formulas.expressions import Expression, reference
from tagglm.core.formulas.parsing import Formulas, right_side, terms_of
from tagglm.core.parameters.links import LOG, Parameter

_BAR = re.compile(r"([^|'\"]+?)\s*\|(?:\s*\|)?\s*(.+)")
_WRAPPED = re.compile(r"C\((.+)\)")


class RandomTerms(NamedTuple):
    """The columns whose combinations are the groups, and the parameters that vary between those at random."""

    columns: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def term(self) -> str:
        return f"(1 | {':'.join(map(reference, self.columns))})"

    @property
    def sd_names(self) -> dict[str, str]:
        """For each parameter with a random effect, the name of the parameter that is its standard deviation."""
        return {name: f"{name}_sd" for name in self.parameters}

    def sd_parameters(self) -> list[Parameter]:
        return [Parameter(name, LOG, default=0.0) for name in self.sd_names.values()]

    def put_back(self, formulas: Formulas, relative: Mapping[str, Any]) -> Formulas:
        """Write the random terms into the formulas again, except where a parameter is fixed or its sd is 0."""
        result = dict(formulas)
        for name, sd_name in self.sd_names.items():
            right = "1" if name in relative and formulas[name] == 1 else formulas[name]
            varies = isinstance(right, str) and formulas[sd_name] != 0
            if varies:
                result[name] = self.term if right == "1" else f"{right} + {self.term}"
            if formulas[sd_name] == "1" or not varies:
                del result[sd_name]
        return result


def take_out(formulas: Formulas, frame: pd.DataFrame) -> tuple[Formulas, RandomTerms]:
    """Remove the random terms from the formulas, and add an entry for each standard deviation."""
    result, groups = dict(formulas), {}
    for name, right in formulas.items():
        if isinstance(right, str) and "|" in right:
            terms = {term: _grouping_of(term, frame) for term in terms_of(right)}
            if groupings := [columns for columns in terms.values() if columns]:
                result[name] = right_side([term for term, columns in terms.items() if not columns])
                if result.get(f"{name}_sd") == 0:
                    del result[f"{name}_sd"]
                else:
                    groups[name] = groupings
    distinct = {frozenset(columns): columns for groupings in groups.values() for columns in groupings}
    if len(distinct) > 1:
        raise DataError(
            f"A fit can have one grouping factor, and this has {quoted(map(':'.join, distinct.values()))}.\n"
            "Make the others ordinary terms, or combine them, as in (1 | tagger:season)."
        )
    random = RandomTerms(next(iter(distinct.values()), ()), tuple(sorted(groups)))
    for sd_name in random.sd_names.values():
        if isinstance(right := result.setdefault(sd_name, "1"), str) and right != "1":
            raise DataError(f'{sd_name} takes no covariates. Leave it out, or fix it, as in "{sd_name} = 0.5".')
    return result, random


def _column_of(code: str) -> str | None:
    wrapped = _WRAPPED.fullmatch(code)
    return Expression(wrapped[1] if wrapped else code).bare


def _grouping_of(term: patsy.Term, frame: pd.DataFrame) -> tuple[str, ...]:
    """Give the grouping columns of a random term. patsy reads (1 | a:b) as the interaction of "1 | a" and "b"."""
    codes = [factor.code for factor in term.factors]
    for position, match in enumerate(map(_BAR.fullmatch, codes)):
        if match is None:
            continue
        if match[1] == "1" and position == 0:
            columns = [_column_of(code) for code in (match[2], *codes[1:])]
            if None in columns:
                raise DataError(f'The groups of "({term.name()})" must be columns. Compute them as a column.')
            return tuple(column_named(name, frame.columns) for name in columns)
        # Between two columns of true and false, the bar is Python's "or".
        if match[1] == "1" or (match[2] in frame and not frame[match[2]].dropna().isin([0, 1]).all()):
            raise DataError(
                f'"({term.name()})" is a random slope, and tagglm fits only random intercepts, as in (1 | {match[2]}).'
                "\nFor a slope in each group, write an ordinary interaction."
            )
    return ()


class Grouping:
    """The groups that have fish. `codes` numbers the fitted rows, with -1 for a row of any other group."""

    def __init__(self, columns: tuple[str, ...], table: Table, occupied: Array) -> None:
        self.columns = list(columns)
        every = table.groups(self.columns)
        present, first = np.unique(every[occupied], return_index=True)
        if len(present) < 2:
            raise DataError(
                f"A random effect needs two or more groups with fish, and {quoted(columns)} has one "
                f"({listed(table.frame[self.columns].iloc[occupied.argmax()])}).\nRemove the term."
            )
        if len(present) > MAX_COEFFICIENTS:
            raise DataError(
                f"{quoted(columns)} has {len(present):,} groups, and the limit for a random effect is "
                f"{MAX_COEFFICIENTS:,}.\nIf it is an identifier, leave it out; else use larger groups."
            )
        self.levels = table.frame[self.columns].iloc[np.flatnonzero(occupied)[first]].reset_index(drop=True)
        self.codes = pd.Index(present).get_indexer(every)

    def __len__(self) -> int:
        return len(self.levels)

    def encode(self, table: Table) -> Array:
        """Number the group of each row of another table, with -1 if it is new or the table does not say."""
        if not set(self.columns) <= set(table.frame):
            return np.full(len(table), -1)
        known = Table(self.levels)
        fitted_codes, new_codes = [], []
        for name in self.columns:
            (fitted, levels), (codes, new_levels) = known.levels(name), table.levels(name)
            fitted_codes.append(fitted)
            new_codes.append(np.array([*level_positions(new_levels, levels), -1])[codes])
        return pd.MultiIndex.from_arrays(fitted_codes).get_indexer(pd.MultiIndex.from_arrays(new_codes))
