"""The likelihood of every fish's first report, or of its having none."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Likelihood, Starts
from tagglm.core.likelihoods.structure import RowStructure
from tagglm.core.likelihoods.tape import Node, Products, Tape
from tagglm.core.parameters.jet import NEED_HESSIAN, as_jet
from tagglm.core.parameters.quantities import Kink
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import Predictors
from tagglm.models.programme.blocks import Block, Processes
from tagglm.models.programme.classes import FishClasses
from tagglm.models.programme.reports import Outcomes, Reports
from tagglm.models.programme.starts import start_from_counts


class ProgrammeStructure(RowStructure):
    """Rows that are single fish, with sparse counts. They are independent of one another."""

    def response(self, counts: Any) -> Array:
        return 1.0 * (counts.tocsc().indices > 0)


class Study(NamedTuple):
    """All that the likelihood needs and that neither the counts nor the coefficients change.

    `chances(values)` gives, for each merged design row, the probabilities through which its parameters act.
    """

    fish: FishClasses
    outcomes: Outcomes
    blocks: Sequence[Block]
    processes: Processes
    chances: Callable[[Values, Predictors], Sequence[Any]]


class _Seen(NamedTuple):
    """The distinct outcomes of one block's groups: their positions among all of those, and how to compute them."""

    block: Block
    places: Array
    plan: Products


def _score_products(node: Node, slope: Array, fish: Array) -> Array:
    """Sum the outer product of each fish's score, over the outcomes of one block."""
    scores = node.jacobian * (slope * np.sqrt(fish))[:, None]
    return scores.T @ scores


class ProgrammeLikelihood(Likelihood):
    """A multinomial for each release group. The predictors are those of the design rows, and counts are by fish.

    A group has too many possible outcomes to sum over, so the outer product of the fish's scores stands in for the
    expected information. Standard errors come from the exact Hessian.
    """

    structure_class = ProgrammeStructure
    has_cheap_gradient = True

    def __init__(self, predictors: Predictors, study: Study, counts: Any, starts: Starts, kink: Kink | None) -> None:
        self.study = study
        super().__init__(predictors, lambda values, inputs: (), counts, starts, kink)
        self._observed = study.outcomes.reports(self._code).picked(self._code > 0), self._fish[self._code > 0]
        doubles = self._fish * (self._code > 0) * (study.fish.tags[study.fish.group_class[self._group]] == 2)
        #: The share of the returns of double-tagged fish whose tags were not counted.
        self._uncounted = doubles @ (study.outcomes.reports(self._code).tags == 0) / max(doubles.sum(), 1.0)
        self._place_start()

    def _set_counts(self, counts: Any) -> None:
        fish, outcomes, entries = self.study.fish, self.study.outcomes, sparse.coo_array(counts)
        used = entries.data > 0
        self.counts, keys = counts, fish.group[entries.col[used]] * outcomes.size + entries.row[used]
        distinct, place = np.unique(keys, return_inverse=True)
        #: For each distinct outcome of each group: the group, the outcome and its fish.
        self._group, self._code = np.divmod(distinct, outcomes.size)
        self._fish = np.bincount(place, entries.data[used])
        self._by_fish = sparse.coo_array(
            (entries.data[used], (entries.col[used], place)), (len(fish.group), len(distinct))
        )
        self.size = self.nobs = float(self._fish.sum())
        self.totals = np.bincount(self.predictors.inverse, fish.row_fish) * self.size / len(fish.group)
        block_of, position = np.empty((2, len(fish.group_day)), dtype=np.intp)
        for k, block in enumerate(self.study.blocks):
            block_of[block.groups], position[block.groups] = k, np.arange(len(block.groups))
        order = np.argsort(block_of[self._group], kind="stable")
        ends = np.bincount(block_of[self._group], minlength=len(self.study.blocks)).cumsum()
        self._seen = [
            _Seen(block, places, block.plan(position[self._group[places]], outcomes.reports(self._code[places])))
            for block, places in zip(self.study.blocks, np.split(order, ends[:-1]), strict=True)
            if len(places)
        ]

    def _place_start(self) -> None:
        returns = self._code > 0
        reports = self.study.outcomes.reports(self._code[returns])
        self.starts = [start_from_counts(self, self.study, self._group[returns], reports, self._fish[returns])]

    def with_counts(self, counts: Any) -> Likelihood:
        other: Any = super().with_counts(counts)
        other._place_start()
        return other

    def thinned(self, step: int) -> Likelihood:
        return self  # No step of a class can be spared.

    def _probabilities(self, tape: Tape) -> Iterator[tuple[Array, Node, Array, Array]]:
        """For each block: the places of its outcomes, the node of their reports, their probabilities, and the slope
        of each log-probability in that node. The probability of no report is 1 less that of any report.
        """
        for block, places, plan in self._seen:
            node = tape.products(plan, *block.solve(tape, self.study.processes))
            is_report = self._code[places] > 0
            probability = np.where(is_report, node.value, 1 - node.value)
            yield places, node, probability, np.where(is_report, 1.0, -1.0) / probability

    @np.errstate(all="ignore")
    def _evaluate(self, theta: Array, order: int) -> tuple[float, Array, list[Array]]:
        tape = Tape(self.predictors, theta, order and 1 + NEED_HESSIAN.get())
        value, products = 0.0, np.zeros_like(tape.hessian)
        for places, node, probability, slope in self._probabilities(tape):
            fish = self._fish[places]
            value += float(fish @ np.log(probability))
            if tape.order > 1:
                products += _score_products(node, slope, fish)
            if tape.order:
                tape.differentiate(node, fish * slope)
        observed = products - (tape.hessian + tape.hessian.T) / 2
        return value, tape.gradient, [observed, products][:order] if tape.order > 1 else []

    @np.errstate(all="ignore")
    def _log_probabilities(self, theta: Array) -> Array:
        logs = np.empty(len(self._fish))
        for places, _, probability, _ in self._probabilities(Tape(self.predictors, theta, 0)):
            logs[places] = np.log(probability)
        return logs

    def impossible_rows(self, theta: Array, counts: Any) -> Array:
        return self._by_fish @ (1.0 * ~(self._log_probabilities(theta) > -300)) > 0

    def by_table_row(self, theta: Array, counts: Any) -> Array:
        return self._by_fish @ self._log_probabilities(theta)

    @np.errstate(all="ignore")
    def group_scores(self, theta: Array, counts: Any, groups: Array) -> Array:
        fish, tape = self._by_fish, Tape(self.predictors, theta, 2)
        by_group = sparse.csc_array((fish.data, (groups[fish.row], fish.col)), (groups.max() + 1, fish.shape[1]))
        scores = np.zeros((groups.max() + 1, len(theta)))
        for places, node, _, slope in self._probabilities(tape):
            scores += by_group[:, places] @ (node.jacobian * slope[:, None])
            tape.nodes.clear()
        return scores

    @np.errstate(all="ignore")
    def score_products(self, theta: Array) -> Array:
        tape, products = Tape(self.predictors, theta, 2), np.zeros((len(theta),) * 2)
        for places, node, _, slope in self._probabilities(tape):
            products += _score_products(node, slope, self._fish[places])
            tape.nodes.clear()
        return products

    def expected(self, theta: Array) -> Array:
        return self.penalty.applied(theta, 0.0, np.zeros(len(theta)), [self.score_products(theta)])[2][0]

    def correlations(self, theta: Array) -> Array:
        return np.zeros(len(self.study.fish.group))

    def _row_chances(self, theta: Array, differentiate: bool) -> list[Any]:
        values = self.predictors.values_at(theta, differentiate)
        return [as_jet(chance) for chance in self.study.chances(values, self.predictors)]

    @np.errstate(all="ignore")
    def changes(self, theta: Array, other: Array) -> Array:
        pairs = zip(self._row_chances(theta, False), self._row_chances(other, False), strict=True)
        return self.totals * sum(np.abs(a.value - b.value) for a, b in pairs)

    @np.errstate(all="ignore")
    def information_by_row(self, theta: Array) -> Array:
        """Measure how far each row's chances respond to each predictor, which falls to zero at a boundary."""
        result = np.zeros((len(self.predictors.slots), self.predictors.size))
        for chance in self._row_chances(theta, True):
            for i, slope in chance.first.items():
                result[i] += slope**2
        return result * self.totals

    def report_chances(self, theta: Array) -> Iterator[tuple[Array, Array]]:
        """For each block, its groups and their probability of every report, as `Block.chances` lays them out."""
        tape = Tape(self.predictors, theta, 0)
        for block in self.study.blocks:
            with np.errstate(all="ignore"):
                chances = block.chances(tape, self.study.processes)
            yield block.groups, chances

    def draw(self, theta: Array, rows: Array, fish: Array, rng: np.random.Generator) -> Any:
        """Simulate each fish's first report. It lacks whatever a real return, drawn at random, lacks."""
        classes, outcomes = self.study.fish, self.study.outcomes
        cell, uniform = np.full(len(classes.group), -1), rng.random(len(classes.group))
        order = np.argsort(classes.group, kind="stable")
        sizes = np.bincount(classes.group)
        starts = np.cumsum(sizes) - sizes
        for groups, chances in self.report_chances(theta):
            position, cells = np.arange(len(groups)).repeat(sizes[groups]), chances[0].size
            within = np.arange(len(position)) - (np.cumsum(sizes[groups]) - sizes[groups])[position]
            members = order[starts[groups][position] + within]
            ladder = chances.reshape(len(groups), -1).cumsum(axis=1) + 2.0 * np.arange(len(groups))[:, None]
            found = np.searchsorted(ladder.ravel(), uniform[members] + 2.0 * position, "right") - cells * position
            cell[members] = np.where(found < cells, found, -1)
        step, tags, fishery, fate = np.unravel_index(
            cell[cell >= 0], (len(classes.timeline), 2, len(classes.fisheries), classes.fates)
        )
        is_double = classes.tags[classes.of_fish[cell >= 0]] == 2
        seen, weights = self._observed
        like = seen.picked(rng.choice(len(weights), len(step), p=weights / weights.sum()))
        uncounted = is_double & (rng.random(len(step)) < self._uncounted)
        reports = Reports(
            np.where(like.period < 0, -1, step // classes.timeline.steps_in_period),
            np.where(like.fishery < 0, -1, fishery),
            np.where(like.let_go < 0, -1, fate),
            np.where(uncounted, 0, tags + 1),
        )
        codes = np.zeros(len(cell), dtype=np.intp)
        codes[cell >= 0] = outcomes.codes(reports)
        return outcomes.counts(codes)

    def draw_observed(self, counts: Any, rng: np.random.Generator) -> Any:
        """Resample the fish with replacement."""
        return counts * np.bincount(rng.integers(counts.shape[1], size=counts.shape[1]), minlength=counts.shape[1])
