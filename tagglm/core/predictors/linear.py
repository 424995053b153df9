"""The linear predictors of a set of rows, and sums over those rows as gradients and Hessians."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import Cells, combine, merge
from tagglm.core.formulas.design import Design
from tagglm.core.parameters.jet import First, Jet, Second
from tagglm.core.parameters.links import Link
from tagglm.core.parameters.values import ParameterValue, Values

# Rows are taken in chunks whose temporaries stay in the processor's cache.
CHUNK = 16384


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from handing each chunk's memory back to the system, only to fault it in again for the next.

    It stops once it has freed one large block, as any work on a large array brings about. This block is never
    touched. It makes some likelihoods three times faster, so it is done once, for the first large table.
    """
    np.empty(2**24, dtype=np.uint8)


@dataclass
class Slot:
    """One linear predictor: a parameter, or its version for one variant, such as tag A.

    Row i of its design is ``sum(basis[m][i] * loadings[m, cell[i]])`` over m, where basis[0] is all ones
    and is left out. `block` says which of the model's coefficients it multiplies: a slice, or their
    positions if they include random effects. `known` is the part of the predictor that has no coefficient to
    estimate, such as an offset. It is 0, or an array laid out as ``loadings @ coefficients`` is.
    """

    parameter: str
    variant: str | None
    link: Link
    basis: list[Array]
    loadings: Array
    block: Any
    known: Any = 0.0

    def per_cell(self, theta: Array) -> Array:
        """Give the multiple of each vector of the basis that the predictor has in each cell."""
        return self.loadings @ theta[self.block] + self.known


class SlotDesign(NamedTuple):
    """What a slot is built from: a design, and its factors evaluated on the rows."""

    parameter: str
    variant: str | None
    link: Link
    design: Design
    encoded: Mapping[str, Array]


class RowTerms(NamedTuple):
    """What a chunk of rows adds to a sum: a number, first derivatives, and any second-order matrices."""

    value: float
    first: First
    seconds: Sequence[Second]


class Predictors:
    """Rows, merged where identical and sorted by cell, with a slot for each linear predictor.

    `inverse[i]` is the merged row that stands for row i of the table, and `chosen` maps back. `scaled` lists
    the parameters that each relative one multiplies. `groups` gives each cell's group of a random effect, or -1.
    """

    def __init__(
        self,
        sources: Sequence[SlotDesign],
        fixed: Mapping[str, float],
        links: Mapping[str, Link],
        inputs: Mapping[str, Array],
        size: int,
        scaled: Mapping[str, Sequence[str]],
        groups: Array | None = None,
    ) -> None:
        self._scaled, self._links = scaled, links
        monomials = [source.design.monomials(source.encoded) for source in sources]
        codes = {id(s.encoded[code]): s.encoded[code] for s in sources for code in s.design.categorical}
        cell = combine([*codes.values(), *([] if groups is None else [groups + 1])], size)
        self.chosen, self.inverse = merge(cell, [*inputs.values(), *(z for zs in monomials for z in zs)])
        self._arrange(cell[self.chosen])
        first_rows = self.chosen[self.cells.starts]
        self.groups = np.full(len(first_rows), -1) if groups is None else groups[first_rows]
        self.inputs = {name: values[self.chosen] for name, values in inputs.items()}
        self._fixed = {name: ParameterValue.constant(value, links[name]) for name, value in fixed.items()}
        self.slots = []
        for source, raw in zip(sources, monomials, strict=True):
            basis, mixing = _orthogonalise([values[self.chosen] for values in raw])
            levels = source.design.level_rows(source.encoded, first_rows)
            loadings = mixing[:, None, source.design.monomial_of_column] * levels
            known: Any = 0.0
            if len(source.design.names) < levels.shape[1]:
                loadings, known = loadings @ source.design.free, loadings @ source.design.known
            self.slots.append(Slot(source.parameter, source.variant, source.link, basis, loadings, slice(0), known))

    def _arrange(self, cell: Array) -> None:
        self.size = len(cell)
        if self.size > CHUNK // 4:
            _keep_freed_memory()
        self.cells = Cells(cell)
        self._extents: list[Array] | None = None
        runs = (slice(start, start + CHUNK) for start in range(0, self.size, CHUNK))
        self.chunks = [(rows, Cells(cell[rows])) for rows in runs]

    def take(self, rows: Array) -> Predictors:
        """Keep some of the merged rows, which must be given in order."""
        part = copy.copy(self)
        kept, cell = np.unique(self.cells.codes[rows], return_inverse=True)
        part._arrange(cell)
        part.groups = self.groups[kept]
        part.chosen = part.inverse = np.arange(len(rows))
        part.inputs = {name: values[rows] for name, values in self.inputs.items()}
        part.slots = [replace(s, basis=[z[rows] for z in s.basis], loadings=s.loadings[:, kept]) for s in self.slots]
        for slot in (slot for slot in part.slots if np.ndim(slot.known)):
            slot.known = slot.known[:, kept]
        return part

    def repeated(self, times: int) -> Predictors:
        """Repeat the merged rows, giving each copy cells of its own."""
        other = copy.copy(self)
        other._arrange((np.arange(times)[:, None] * len(self.groups) + self.cells.codes).ravel())
        other.groups, other.chosen = np.tile(self.groups, times), np.arange(other.size)
        other.inverse, other.inputs = other.chosen, {name: np.tile(x, times) for name, x in self.inputs.items()}
        other.slots = [
            replace(
                slot,
                basis=[np.tile(values, times) for values in slot.basis],
                loadings=np.tile(slot.loadings, (1, times, 1)),
                known=np.tile(slot.known, times) if np.ndim(slot.known) else slot.known,
            )
            for slot in self.slots
        ]
        return other

    def with_effects(self, places: Mapping[str, Array]) -> Predictors:
        """Add a random effect to some parameters. `places` gives the position of each group's coefficient."""
        marks = {name: self.groups[:, None] == np.arange(len(positions)) for name, positions in places.items()}
        return self.with_columns({name: (places[name], marks[name]) for name in places})

    def with_columns(self, columns: Mapping[str, tuple[Array, Array]]) -> Predictors:
        """Widen some designs. Each parameter has the positions of its new coefficients, and their columns by cell."""
        other, slots = copy.copy(self), list(self.slots)
        for name in (name for name in columns if not self.slots_of(name)):  # A relative parameter with no other term.
            slots.append(Slot(name, None, self._links[name], [], np.zeros((1, len(self.groups), 0)), slice(0, 0)))

        def widened(slot: Slot, positions: Array, by_cell: Array) -> Slot:
            added = np.zeros((*slot.loadings.shape[:2], len(positions)))
            added[0] = by_cell
            block = np.r_[slot.block, positions].astype(np.intp)
            return replace(slot, loadings=np.concatenate([slot.loadings, added], axis=2), block=block)

        other.slots = [widened(s, *columns[s.parameter]) if s.parameter in columns else s for s in slots]
        other._extents = None
        return other

    def slots_of(self, parameter: str) -> list[int]:
        """The numbers of a parameter's slots."""
        return [i for i, slot in enumerate(self.slots) if slot.parameter == parameter]

    def times(self, slot: Slot, coefficients: Array) -> Array:
        """A slot's design times a vector."""
        return _expand(slot.loadings @ coefficients, slot.basis, self.cells, slice(None))

    def linear(self, slot: Slot, theta: Array) -> Array:
        """Compute a slot's linear predictor in every row, with any offset."""
        return _expand(slot.per_cell(theta), slot.basis, self.cells, slice(None))

    def offset(self, slot: Slot) -> Array | float:
        """Compute the part of a slot's linear predictor that has no coefficient to estimate."""
        return _expand(slot.known, slot.basis, self.cells, slice(None)) if np.ndim(slot.known) else 0.0

    def transposed_times(self, slot: Slot, per_row: Array) -> Array:
        """The transpose of a slot's design times a vector."""
        sums = _sums(per_row, slot.basis, self.cells, slice(None))
        return np.tensordot(sums, slot.loadings, 2)

    def root(self, slot: Slot, weights: Array) -> Array:
        """A matrix A of few rows such that A'A = X'WX, as well conditioned as X itself."""
        moments = _moments(weights, slot.basis, slot.basis, self.cells, slice(None))
        sizes, directions = np.linalg.eigh(moments.transpose(2, 0, 1))
        sizes = np.where(sizes > 1e-13 * sizes[:, -1:], sizes, 0.0)
        factor = directions.transpose(0, 2, 1) * np.sqrt(sizes)[:, :, None]
        return (factor @ slot.loadings.transpose(1, 0, 2)).reshape(len(factor) * len(moments), -1)

    def reach(self, directions: Array) -> Array:
        """Bound how far a unit step in the coefficients moves any linear predictor, for each column of directions."""
        if self._extents is None:  # For each slot, the largest size that each vector of its basis has in each cell.
            starts = self.cells.starts
            self._extents = [
                np.array([np.ones(len(starts)), *(np.maximum.reduceat(abs(z), starts) for z in slot.basis)])
                for slot in self.slots
            ]
        result = np.zeros(directions.shape[1])
        for slot, extent in zip(self.slots, self._extents, strict=True):
            moves = np.einsum("mg,mgd->gd", extent, np.abs(slot.loadings @ directions[slot.block]))
            result = np.maximum(result, moves.max(axis=0))
        return result

    def dense(self, slot: Slot, rows: Any) -> Array:
        """Some rows of a slot's design."""
        cell = self.cells.codes[rows]
        matrix = slot.loadings[0, cell]
        for values, loadings in zip(slot.basis, slot.loadings[1:], strict=True):
            matrix = matrix + values[rows, None] * loadings[cell]
        return matrix

    def jacobian(self, first: First, rows: Any, width: int) -> Array:
        """Convert a quantity's derivatives in the predictors to its gradient in the coefficients, row by row."""
        result = np.zeros((len(self.cells.codes[rows]), width))
        for i, entry in first.items():
            slot = self.slots[i]
            result[:, slot.block] += np.broadcast_to(entry, self.size)[rows, None] * self.dense(slot, rows)
        return result

    def group_sums(self, first: First, groups: Array, width: int) -> Array:
        """Sum a quantity's gradient within groups. Both `first` and `groups` are by the table's rows."""
        shape = (groups.max() + 1, len(self.cells.present))
        where = (groups, self.cells.codes[self.inverse])
        result = np.zeros((shape[0], width))
        for i, entry in first.items():
            slot = self.slots[i]
            weighted = [entry, *(entry * values[self.inverse] for values in slot.basis)]
            for weights, loadings in zip(weighted, slot.loadings, strict=True):
                result[:, slot.block] += sparse.csr_array((weights, where), shape) @ loadings
        return result

    def of(self, parameter: str) -> list[Slot]:
        """List a parameter's slots: one, or one for each variant."""
        return [slot for slot in self.slots if slot.parameter == parameter]

    def values(self, etas: Sequence[Array], differentiate: bool) -> Values:
        """Convert each slot's linear predictor to the parameters on their natural scale, as jets."""
        return self._gathered([self._linked(i, eta, differentiate) for i, eta in enumerate(etas)])

    def values_at(self, theta: Array, differentiate: bool) -> Values:
        """Compute the parameters of every row on their natural scale, as jets, from the coefficients."""
        return self.values([self.linear(slot, theta) for slot in self.slots], differentiate)

    def values_of(self, etas: Sequence[Jet]) -> Values:
        """Convert each slot's linear predictor, given as a jet in any variables, to the parameters' values."""
        return self._gathered([ParameterValue(s.link.jet(eta), eta) for s, eta in zip(self.slots, etas, strict=True)])

    def _linked(self, i: int, eta: Any, differentiate: bool) -> ParameterValue:
        linear = Jet(eta, {i: 1.0} if differentiate else None)
        return ParameterValue(self.slots[i].link.jet(linear), linear)

    def _gathered(self, by_slot: Sequence[ParameterValue]) -> Values:
        shared = dict(self._fixed)
        variants: dict[str, dict[str, ParameterValue]] = {}
        for slot, linked in zip(self.slots, by_slot, strict=True):
            (shared if slot.variant is None else variants.setdefault(slot.variant, {}))[slot.parameter] = linked
        values = Values(shared, variants)
        for scaler, names in self._scaled.items():
            values = values.scaled(scaler, names)
        return values

    def in_chunks(self, theta: Array, differentiate: bool) -> Iterator[tuple[slice, Values, dict[str, Array]]]:
        """Each chunk's rows, with their parameters and inputs."""
        per_cell = [slot.per_cell(theta) for slot in self.slots]
        for rows, cells in self.chunks:
            by_slot = [self._in_chunk(i, of_slot, rows, cells, differentiate) for i, of_slot in enumerate(per_cell)]
            yield rows, self._gathered(by_slot), {name: v[rows] for name, v in self.inputs.items()}

    def _in_chunk(self, i: int, per_cell: Array, rows: slice, cells: Cells, differentiate: bool) -> ParameterValue:
        """Compute one slot's values in a chunk. A predictor that a cell's rows share goes through its link once."""
        basis, etas = self.slots[i].basis, per_cell[0, cells.span]
        if not basis and (len(etas) == 1 or (etas == etas[0]).all()):
            return self._linked(i, etas[0], differentiate)
        if basis or 50 * len(etas) > len(cells.codes):
            return self._linked(i, _expand(per_cell, basis, cells, rows), differentiate)

        def broadcast(jet: Jet) -> Jet:
            whole = jet.mapped(lambda entry: entry.repeat(cells.sizes) if np.ndim(entry) else entry)
            whole.log = None if jet.log is None else broadcast(jet.log)
            return whole

        return ParameterValue(*map(broadcast, self._linked(i, etas, differentiate)))

    def total(
        self,
        theta: Array,
        function: Callable[[Values, dict[str, Array], slice], RowTerms],
        differentiate: bool,
    ) -> tuple[float, Array, list[Array]]:
        """Sum a function of each row's parameters: its value, X'g, and X'WX for each set of W."""
        slots, count = self.slots, len(self.cells.present)
        value, matrices = 0.0, 0
        firsts = [np.zeros(slot.loadings.shape[:2]) for slot in slots]
        seconds: dict[tuple[int, int, int], Array] = {}
        # A trial step may overflow. Callers reject totals that are not finite.
        with np.errstate(all="ignore"):
            chunks = zip(self.chunks, self.in_chunks(theta, differentiate), strict=True)
            for (_, cells), (rows, values, inputs) in chunks:
                terms = function(values, inputs, rows)
                value += terms.value
                matrices = len(terms.seconds)
                for i, entry in terms.first.items():
                    firsts[i][:, cells.span] += _sums(entry, slots[i].basis, cells, rows)
                for which, second in enumerate(terms.seconds):
                    for (i, j), entry in second.items():
                        moments = _moments(entry, slots[i].basis, slots[j].basis, cells, rows)
                        if (which, i, j) not in seconds:
                            seconds[which, i, j] = np.zeros((*moments.shape[:2], count))
                        seconds[which, i, j][:, :, cells.span] += moments

            gradient = np.zeros(len(theta))
            for slot, sums in zip(slots, firsts if differentiate else [], strict=False):
                gradient[slot.block] += sums.ravel() @ slot.loadings.reshape(sums.size, -1)
            results = [np.zeros((len(theta), len(theta))) for _ in range(matrices)]
            for (which, i, j), moments in seconds.items():
                left, right = slots[i], slots[j]
                if moments.shape[1] == 1:
                    weighted = moments[:, 0, :, None] * right.loadings
                else:
                    weighted = np.einsum("abg,bgk->agk", moments, right.loadings)
                stacked = len(moments) * count
                block = left.loadings.reshape(stacked, -1).T @ weighted.reshape(stacked, -1)
                results[which][_crossing(left.block, right.block)] += block
                if i != j:
                    results[which][_crossing(right.block, left.block)] += block.T
        return value, gradient, results


def _crossing(rows: Any, columns: Any) -> tuple[Any, Any]:
    return (rows, columns) if isinstance(rows, slice) or isinstance(columns, slice) else (rows[:, None], columns)


def _expand(per_cell: Array, basis: Sequence[Array], cells: Cells, rows: slice) -> Array:
    result = cells.broadcast(per_cell[0])
    for coefficients, values in zip(per_cell[1:], basis, strict=True):
        result += cells.broadcast(coefficients) * values[rows]
    return result


def _sums(weights: Any, basis: Sequence[Array], cells: Cells, rows: slice) -> Array:
    return np.array([cells.sum(weights), *(cells.sum(weights * values[rows]) for values in basis)])


def _moments(weights: Any, left: Sequence[Array], right: Sequence[Array], cells: Cells, rows: slice) -> Array:
    if not left and not right:
        return cells.sum(weights)[None, None]
    weighted = [weights, *(weights * values[rows] for values in left)]
    return np.array([_sums(entry, right, cells, rows) for entry in weighted])


def _orthogonalise(monomials: Sequence[Array]) -> tuple[list[Array], Array]:
    """A centred, orthonormal basis, and how to mix it with the constant to get each monomial back.

    Sums of squares of a covariate such as the year would otherwise lose half their digits.
    """
    basis: list[Array] = []
    mixing = np.zeros((len(monomials) + 1, len(monomials) + 1))
    mixing[0, 0] = 1.0
    for m, values in enumerate(monomials, start=1):
        mixing[0, m] = values.mean()
        rest = values - mixing[0, m]
        for i, earlier in enumerate(basis, start=1):
            mixing[i, m] = np.mean(rest * earlier)
            rest -= mixing[i, m] * earlier
        length = np.sqrt(np.mean(rest * rest))
        if length > 1e-12 * np.linalg.norm(mixing[:, m]):
            basis.append(rest / length)
            mixing[len(basis), m] = length
    return basis, mixing[: len(basis) + 1]
