"""The shedding correction W, the fish that each return stands for, and the rows for which it is looked up."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, listed, quoted
from tagglm.core.data.table import Table, name_words
from tagglm.core.data.time_units import DAYS_IN, time_unit_of
from tagglm.core.parameters.jet import TINY

#: Pairs of dicts: the values that pick some rows, and those to give them when their W is looked up.
Borrow: TypeAlias = Sequence[tuple[Mapping[str, Any], Mapping[str, Any]]]
BORROW_EXAMPLE = 'borrow=[({"tagger": 4, "season": 2003}, {"season": 2005})]'


class OptionalColumn(str):
    """The default name of a column, which the table need not have."""


TAGS_COLUMN = OptionalColumn("tags_per_fish")


def column_or_none(name: Any, frame: pd.DataFrame) -> Any:
    """Return the argument as it was given, or None for an optional column that the table lacks."""
    return (str(name) if name in frame else None) if isinstance(name, OptionalColumn) else name


class SheddingCorrection(NamedTuple):
    """Each row's W, a root of the covariance of those values, and a way to draw them again.

    From a posterior there are also its `replicates`, as draws by rows.
    """

    values: Array
    cov_root: Array
    draw: Callable[[np.random.Generator], Array]
    replicates: Array | None = None

    def quick_draws(self, rng: np.random.Generator, n: int) -> Array:
        """Draw W for every row n times without refitting, as draws by rows."""
        if self.replicates is None:
            return normal_draw(self.values, self.cov_root, rng, n)
        return self.replicates[np.resize(rng.permutation(len(self.replicates)), n)]


def normal_draw(weights: Array, cov_root: Array, rng: np.random.Generator, n: int | None = None) -> Array:
    """Draw W with log(W - 1) normal; or with W - 1 a folded normal, where it is less than its own error.

    With `n` there is a row for each of so many draws.
    """
    sources = cov_root.shape[1]
    excess, error = weights - 1, rng.standard_normal(sources if n is None else (n, sources)) @ cov_root.T
    precise = np.linalg.norm(cov_root, axis=1) < excess
    return 1 + np.where(precise, excess * np.exp(precise * error / (excess + TINY)), np.abs(excess + error))


def exact_weights(values: Array) -> SheddingCorrection:
    """Make a shedding correction that has no uncertainty."""
    return SheddingCorrection(values, np.zeros((len(values), 0)), partial(one_of, values[None]))


def one_of(draws: Array, rng: np.random.Generator) -> Array:
    """Pick one row of some draws at random."""
    return draws[rng.integers(len(draws))]


def read_returned(table: Table, seeded: Any, returned: Any) -> tuple[Array, Array]:
    """The fish seeded and returned in each row."""
    fish, returns = table.counts(seeded), table.counts(returned)
    remedy = "Count fish, not tags, and correct one of the two columns."
    table.require(returned, returns <= fish, f'at most "{seeded}"', remedy)
    return fish, returns


class CorrectionRows:
    """Seeded or released fish that need a shedding correction. `tags` is the number put on each row's fish."""

    def __init__(
        self, table: Table, tags_per_fish: Any, time: Any, time_unit: str | None, borrow: Borrow | None
    ) -> None:
        self.table, self._time, self._time_unit = table, time, time_unit_of(None, time_unit)
        tags_per_fish = column_or_none(tags_per_fish, table.frame)
        if isinstance(tags_per_fish, str):
            self.tags = table.numbers(tags_per_fish)
            remedy = "It is the number of tags put on each fish. Give single- and double-tagged fish separate rows."
            table.require(tags_per_fish, (self.tags == 1) | (self.tags == 2), "1 or 2", remedy)
        elif tags_per_fish is None or (np.ndim(tags_per_fish) == 0 and tags_per_fish in (1, 2)):
            self.tags = np.full(len(table), float(tags_per_fish or 2))
        else:
            raise DataError(f"tags_per_fish must be 1, 2 or the name of a column, not {tags_per_fish!r}.")
        self.frame = table.frame.copy()
        for picks, values in check_borrow(borrow):
            rows = np.logical_and.reduce([table.column(name).isin([x]).to_numpy() for name, x in picks.items()])
            for name, value in values.items():
                table.column(name)
                self.frame[name] = self.frame[name].astype(object).mask(rows, value).infer_objects()

    def weights(self, shedding: Any) -> SheddingCorrection:
        """Look up W in a fit, a posterior or a `Retention`. If `shedding` is None, W is 1."""
        if shedding is None:
            return exact_weights(np.ones(len(self.table)))
        if not hasattr(shedding, "seeded_weights"):
            raise TypeError(
                f"shedding= must be a fit, a posterior or a tagglm.Retention, not {type(shedding).__name__}. "
                "If it is a model, call .fit() first."
            )
        return shedding.seeded_weights(self)

    def with_clocks(self, clocks: Mapping[str, Any], unit: str | None) -> pd.DataFrame:
        """The rows, with their times under the names and in the unit that a curve has for its clocks."""
        frame, stages = self.frame.copy(), {key.removesuffix("_time"): name for key, name in clocks.items()}
        given = self._time if isinstance(self._time, Mapping) else {} if self._time is None else {"time": self._time}
        given = given or {stage: name for stage, name in stages.items() if name in frame}
        if stages and given.keys() != stages.keys():
            each = listed(f"{stage!r}: ..." for stage in stages)
            example = '"column", or a number,' if "time" in stages else f"{{{each}}}"
            raise DataError(
                "Shedding depends on time, so W needs to know how long the fish carried their tags.\n"
                f"Give time={example} in {unit or 'the unit of the shedding fit'}."
            )
        for stage, name in stages.items():
            source = given[stage]
            same = isinstance(source, Real) or source == name != "time"
            named = [] if same else [word for word in name_words(source) if word in DAYS_IN]
            given_unit = self._time_unit or next(iter(named), None)
            if given_unit and not unit:
                raise DataError(
                    f"These fish's times are in {given_unit}, and the unit of the shedding fit is not known.\n"
                    "Fit it again with time_unit=."
                )
            table = Table(frame.assign(time=source)) if isinstance(source, Real) else self.table
            times = table.non_negative("time" if isinstance(source, Real) else source)
            frame[name] = times * (DAYS_IN[given_unit] / DAYS_IN[unit] if given_unit and unit else 1.0)
        return frame

    def describe(self, rows: Array, columns: Sequence[Any]) -> str:
        """Write a phrase that names some rows and their groups."""
        usual = [name for name in self.frame if str(name).casefold() in ("tagger", "season")]
        groups = self.table.frame.loc[rows, list(dict.fromkeys([*usual, *columns]))].drop_duplicates()
        names = [", ".join(f"{k} {v}" for k, v in group.items() if pd.notna(v)) for group in groups.to_dict("records")]
        return self.table.rows(rows) + (f": {listed([f'[{name}]' for name in names], 5)}" if any(names) else "")

    def refuse_unknown(self, rows: Array, columns: Sequence[Any]) -> None:
        """Raise if the shedding fit has no data for some rows."""
        if rows.any():
            raise DataError(
                f"The shedding fit has no double-tagged returns for {self.describe(rows, columns)}.\n"
                f"Borrow a group that has some, by giving those rows its {quoted(columns)}: in the table, or as in "
                f"{BORROW_EXAMPLE}, which changes only where W is looked up. Or fit shedding with fewer groups, "
                "or with a random effect."
            )

    def require_finite(self, weights: Array, columns: Sequence[Any] = ()) -> None:
        """Raise if no tag would be left on some rows' fish."""
        if (endless := ~(weights < 1e12)).any():
            raise DataError(
                f"W is infinite for {self.describe(endless, columns)}, where no tag is expected to stay on.\n"
                "If no fish of that group kept both tags, pool it with another. Otherwise check the unit of time."
            )


def check_borrow(borrow: Borrow | None) -> Borrow:
    """Check the form of ``borrow=``, and return it as a list of pairs."""
    pairs = [] if borrow is None else borrow
    valid = isinstance(pairs, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 and all(isinstance(x, Mapping) and x for x in pair)
        for pair in pairs
    )
    if not valid:
        raise DataError(f"borrow= must list pairs of dicts, the rows and then their values, as in {BORROW_EXAMPLE}.")
    return pairs
