"""The probability of each kind of first report, for a block of release groups.

Until its first report a fish is alive with two tags, alive with one, or gone. Over a piece of time in which the rates
are constant, with z1 and z2 the hazards of leaving the study and h the hazard of losing a tag,

    p2' = -(z2 + 2 h) p2          p1' = 2 h p2 - (z1 + h) p1

has a closed form, and a *chain* of pieces is solved by cumulative sums. A group, the fish of one class that were
released on one day, has a chain of its own until it has mixed. From then on it follows its class's *track*, a chain
that is solved once for all of the class's groups: a group needs only two constants, set where it joins. If the rate of
shedding changes with time at liberty no track can be shared, and a group's own chain runs to the end of the study.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.tape import Node, Products, Tape
from tagglm.core.parameters.jet import mean_survival
from tagglm.core.parameters.values import Values
from tagglm.models.programme.classes import FishClasses
from tagglm.models.programme.reports import Reports

# A track that has run through more hazard than this before a group joins it would overflow.
_MOST_HAZARD = 250.0
# A block holds about this many pieces, so that its Jacobians stay in the processor's cache, and this many days of
# releases, so that its tracks cannot overflow.
_PIECES, _DAYS = 16000, 3653


class Processes(NamedTuple):
    """What a model supplies, as functions of the parameters' values.

    `rates(values, rows, unmixed)` gives the yearly rates at which the fish of some design rows are reported and
    leave the study. `loss(tape, classes, years)` gives -log Q. `cuts` are the days at liberty at which a chain must be
    cut, and are None if tags are shed at a steady rate.
    """

    rates: Callable[[Values, Array, Array], Sequence[Any]]
    rate_parameters: Collection[str]
    loss: Callable[[Tape, Array, Array], Node]
    mixing_days: float
    cuts: Array | None


class _Solved(NamedTuple):
    """For each piece of some chains: the mean chances of having one tag and two during it, and the state at its start.

    At that start p2 = exp(-two_gone) and p1 = source * exp(-one_gone).
    """

    with_tags: list[Node]
    one_gone: Node
    two_gone: Node
    source: Node


def _with_one_tag(gone: Any, hazard: Any) -> list[Any]:
    return [np.exp(-gone) * mean_survival(hazard)]


def _with_tags_from_two(source: Any, one_gone: Any, two_gone: Any, one: Any, two: Any, shed: Any) -> list[Any]:
    had_two, stays_two = np.exp(-two_gone), mean_survival(two)
    # What has entered the state of one tag, less what is still there at the end, has left it at the rate `one`.
    newly_one = 2 * shed / (one + 1e-60) * (stays_two - np.exp(-one) * mean_survival(two - one))
    return [source * np.exp(-one_gone) * mean_survival(one) + had_two * newly_one, had_two * stays_two]


def _solve(tape: Tape, shape: tuple[int, int], leaves: list[Node], shed: Node, start: list[Node] | None) -> _Solved:
    """Solve some chains. `start` has -log p1, or p1 and -log p2, for each piece's chain. A track has none."""
    one = leaves[0].plus(shed)
    one_gone = one.summed_before(*shape)
    if len(leaves) == 1:
        one_gone = one_gone if start is None else one_gone.plus(start[0])
        return _Solved(tape.apply(_with_one_tag, one_gone, one), one_gone, one_gone, one_gone)
    two = leaves[1].plus(shed, 2.0)
    two_gone = two.summed_before(*shape) if start is None else two.summed_before(*shape).plus(start[1])
    # A track's source is summed back from its end, since late differences would be lost in a sum from its start.
    sign = -2.0 if start is None else 2.0
    (entering,) = tape.apply(
        lambda gone, gap, h: [sign * h * np.exp(-gone) * mean_survival(gap)],
        two_gone.plus(one_gone, -1.0),
        two.plus(one, -1.0),
        shed,
    )
    source = entering.summed_from_here(*shape) if start is None else entering.summed_before(*shape).plus(start[0])
    with_tags = tape.apply(_with_tags_from_two, source, one_gone, two_gone, one, two, shed)
    if start is None:
        with_tags = [*tape.apply(_with_one_tag, one_gone, one), *with_tags]
    return _Solved(with_tags, one_gone, two_gone, source)


def _joining(source: Any, one: Any, two: Any, its_source: Any, its_one: Any, its_two: Any) -> list[Any]:
    """Give the constants c1 and c2 with which a group's state equals a track's, where the group joins it."""
    from_two = np.exp(its_two - two)
    return [source * np.exp(its_one - one) - from_two * its_source, from_two]


class Block:
    """Release groups whose fish all have one tag, or all have two. `groups` are their numbers.

    Every probability is a sum of products of a *time* and a *rate*. The times are those spent in a group's own pieces,
    and its constants. The rates are those of reports in each step, and the reports along each track.
    """

    def __init__(self, fish: FishClasses, groups: Array, processes: Processes) -> None:
        timeline, days = fish.timeline, fish.group_day[groups]
        self.groups, self._timeline, self._cuts = groups, timeline, processes.cuts
        self._classes, self._class = np.unique(fish.group_class[groups], return_inverse=True)
        self._class_rows, self._tags = fish.first_row[self._classes], int(fish.tags[self._classes[0]])
        self._marks, self._fates = fish.marks, fish.fates
        self._first_step = int(timeline.step_of(days.min()))
        # Every chain ends with a piece of no length, whose start is the chain's end.
        self._steps = len(timeline) - self._first_step + 1
        mixed = np.minimum(days + processes.mixing_days, timeline.edges[-1])
        joins = np.searchsorted(timeline.edges, mixed) if self._cuts is None else np.full(len(days), len(timeline))
        self._joins = joins - self._first_step
        cuts = _piece_edges(timeline.edges, days, mixed, joins, np.zeros(0) if self._cuts is None else self._cuts)
        self._years_out = timeline.years(cuts) - timeline.years(days)[:, None]
        self._length = np.diff(self._years_out, axis=1)
        self._step = timeline.step_of(cuts[:, :-1]) - self._first_step
        self._step_length = np.append(np.diff(timeline.years(timeline.edges[self._first_step :])), 0.0)
        # Rates are laid out by regime (mixed, then unmixed), number of tags, class, step, and fishery and fate.
        self._regimes = 1 + bool(processes.mixing_days)
        steps = np.minimum(self._first_step + np.arange(self._steps), len(timeline) - 1)
        rows = fish.rows_of(self._classes, steps).ravel()
        self._rows, self._unmixed = np.tile(rows, self._regimes), np.arange(self._regimes).repeat(len(rows))
        self._track_size = len(self._classes) * self._steps
        regime = (cuts[:, :-1] < mixed[:, None]) * self._tags * self._track_size
        self._rate_of_piece = regime + self._class[:, None] * self._steps + self._step
        self._with_total = _with_totals(len(self._rows) // self._marks, self._marks)
        self._only_total = self._with_total[self._marks :: self._marks + 1]
        # A track has one tag from c1; and for double tags, one tag from c2 and two tags from c2.
        self._ways = [(0, 0)] if self._tags == 1 else [(0, 0), (1, 0), (1, 1)]
        way, cell, mark = np.indices((len(self._ways), self._track_size, self._marks + 1)).reshape(3, -1)
        rate = ((way == 2) * self._track_size + cell) * (self._marks + 1) + mark
        length = self._step_length[cell % self._steps]
        self._along_tracks = Products(np.arange(len(way)), way * self._track_size + cell, rate, length, len(way))

    def _start(self, tape: Tape, loss: Node) -> list[Node]:
        (alive,) = tape.from_rows(self._class_rows, ["survives_tagging"], lambda v: [np.log(v["survives_tagging"])])
        if self._tags == 1:
            start = [loss.plus(alive, -1.0)]
        else:
            start = tape.apply(lambda a, x: [-2 * np.exp(a - x) * np.expm1(-x), 2 * x - a], alive, loss)
        return [node.picked(self._class.repeat(self._length.shape[1])) for node in start]

    def solve(self, tape: Tape, processes: Processes) -> tuple[Node, Node]:
        """Compute the times and the rates."""
        reported, leaving = tape.from_rows(
            self._rows, processes.rate_parameters, lambda values: processes.rates(values, self._rows, self._unmixed)
        )
        reported, leaving = reported.mapped(self._with_total), leaving.mapped(self._only_total)
        (groups, pieces), length, classes = self._length.shape, self._length.ravel(), self._classes
        at_once = processes.loss(tape, classes, np.zeros(len(classes)))
        if self._cuts is None:
            steady = processes.loss(tape, classes, np.ones(len(classes))).plus(at_once, -1.0)
            shed = steady.picked(self._class.repeat(pieces), length)
        else:
            lost = processes.loss(tape, classes[self._class].repeat(pieces + 1), self._years_out.ravel())
            starts = np.arange(groups * (pieces + 1)).reshape(groups, -1)[:, :-1].ravel()
            shed = lost.picked(starts + 1).plus(lost.picked(starts), -1.0)
        layers = [k * self._track_size for k in range(self._tags)]
        leaves = [leaving.picked(self._rate_of_piece.ravel() + layer, length) for layer in layers]
        own = _solve(tape, (groups, pieces), leaves, shed, self._start(tape, at_once))
        if self._cuts is not None:
            return tape.joined(*own.with_tags), reported

        shape, length = (len(classes), self._steps), np.tile(self._step_length, len(classes))
        leaves = [leaving.picked(np.arange(self._track_size) + layer, length) for layer in layers]
        track = _solve(tape, shape, leaves, steady.picked(np.arange(len(classes)).repeat(self._steps), length), None)
        ends, joins = np.arange(1, groups + 1) * pieces - 1, self._class * self._steps + self._joins
        if self._tags == 1:
            constants = tape.apply(
                lambda x: [np.exp(x)], track.one_gone.picked(joins).plus(own.one_gone.picked(ends), -1.0)
            )
        else:
            states = ((own, ends), (track, joins))
            constants = tape.apply(
                _joining, *(x.picked(at) for s, at in states for x in (s.source, s.one_gone, s.two_gone))
            )
        if max(track.one_gone.value[joins].max(), track.two_gone.value[joins].max()) > _MOST_HAZARD:
            constants[0].value[:] = np.nan
        along = tape.products(self._along_tracks, tape.joined(*track.with_tags), reported)
        to_end = along.summed_from_here(len(self._ways) * len(classes), self._steps)
        return tape.joined(*own.with_tags, *constants), tape.joined(reported, along, to_end)

    def plan(self, group: Array, reports: Reports) -> Products:
        """List the terms of the probability of each of some reports. `group` counts within this block."""
        width, pieces, timeline = self._marks + 1, self._length.shape[1], self._timeline
        first = np.maximum(reports.period, 0) * timeline.steps_in_period - self._first_step
        stop = np.where(reports.period < 0, self._steps, first + timeline.steps_in_period)
        fishery, fate = np.divmod(np.arange(self._marks), self._fates)
        fits = _matches(reports.fishery, fishery) & _matches(reports.let_go, fate)
        any_mark = fits.all(axis=1, keepdims=True)
        report, mark = np.nonzero(np.hstack([fits & ~any_mark, any_mark]))
        group, first, stop, tags = group[report], first[report], stop[report], reports.tags[report]
        terms = []
        step = self._step[group]
        which, piece = np.nonzero((step >= first[:, None]) & (step < stop[:, None]) & (self._length[group] > 0))
        piece += group[which] * pieces
        for k in range(self._tags):
            used = tags[which] != 2 - k
            rate = (self._rate_of_piece.ravel()[piece] + k * self._track_size) * width + mark[which]
            terms.append(
                (
                    report[which][used],
                    piece[used] + k * self._length.size,
                    rate[used],
                    self._length.ravel()[piece[used]],
                )
            )
        if self._cuts is None:
            to_end, first = stop >= self._steps - 1, np.maximum(first, self._joins[group])
            count = np.where(to_end, 1, stop - first)
            which, later = np.nonzero(np.arange(timeline.steps_in_period) < count[:, None])
            step = first[which] + later
            track = to_end[which] * len(self._ways) * self._track_size + self._class[group[which]] * self._steps + step
            for way, (constant, k) in enumerate(self._ways):
                used = tags[which] != 2 - k
                time = self._tags * self._length.size + constant * len(self.groups) + group[which]
                rate = self._with_total.shape[0] + (way * self._track_size + track) * width + mark[which]
                terms.append((report[which][used], time[used], rate[used], np.ones(used.sum())))
        outs, times, rates, lengths = (np.concatenate(column) for column in zip(*terms, strict=True))
        return Products(outs, times, rates, lengths, len(reports.period))

    def chances(self, tape: Tape, processes: Processes) -> Array:
        """Compute the probability of every report, as groups by steps by tags less one by fishery and fate."""
        times, rates = (node.value for node in self.solve(tape, processes))
        groups, rates = len(self.groups), rates.reshape(-1, self._marks + 1)[:, :-1]
        result = np.zeros((groups, self._first_step + self._steps, 2, self._marks))
        here, own = result[:, self._first_step :], times[: self._tags * self._length.size]
        for k, time in enumerate(own.reshape(self._tags, *self._length.shape) * self._length):
            for piece in range(time.shape[1]):
                rate = rates[self._rate_of_piece[:, piece] + k * self._track_size]
                here[np.arange(groups), self._step[:, piece], k] += time[:, piece, None] * rate
        if self._cuts is None:
            along = rates[len(self._rows) // self._marks :].reshape(-1, len(self._classes), self._steps, self._marks)
            on_track = np.arange(self._steps) >= self._joins[:, None]
            constants = times[len(own) :].reshape(self._tags, groups)
            for way, (constant, k) in enumerate(self._ways):
                here[:, :, k] += (constants[constant][:, None] * on_track)[:, :, None] * along[way, self._class]
        return np.maximum(result[:, :-1], 0.0)


def _matches(recorded: Array, possible: Array) -> Array:
    return (recorded[:, None] < 0) | (recorded[:, None] == possible)


def _with_totals(cells: int, marks: int) -> sparse.csr_array:
    """Build the matrix that copies each cell's values and appends their sum."""
    rows = np.arange(cells * marks) + np.arange(cells).repeat(marks)
    totals = (np.arange(cells) * (marks + 1) + marks).repeat(marks)
    return sparse.csr_array((np.ones(2 * len(rows)), (np.append(rows, totals), np.tile(np.arange(len(rows)), 2))))


def _piece_edges(edges: Array, days: Array, mixed: Array, joins: Array, cuts: Array) -> Array:
    """Cut each group's time from its release until it joins its track. The last edge is repeated to fill each row."""
    after = np.searchsorted(edges, days, "right")
    steps = edges[np.minimum(after[:, None] + np.arange((joins - after).max() + 1), joins[:, None])]
    every = np.column_stack(
        [days, *([mixed] if (mixed > days).any() else []), days[:, None] + cuts, steps, edges[joins]]
    )
    return np.sort(np.minimum(every, edges[joins, None]))


def blocks_of(fish: FishClasses, processes: Processes) -> list[Block]:
    """Divide the release groups into blocks."""
    timeline, days = fish.timeline, fish.group_day
    era, tags = (days - days.min()) // _DAYS, fish.tags[fish.group_class]
    steps_left = len(timeline) - timeline.step_of(days)
    days_in_step = (timeline.edges[-1] - timeline.edges[0]) / len(timeline)
    pieces = processes.mixing_days / days_in_step + 3 if processes.cuts is None else steps_left + len(processes.cuts)
    blocks = []
    for kind in np.unique(2 * era + tags):
        groups = np.flatnonzero(2 * era + tags == kind)
        if processes.cuts is not None:  # Chains of about one length go together.
            groups = groups[np.argsort(days[groups], kind="stable")]
        first_of_class = np.zeros(len(groups))
        first_of_class[np.unique(fish.group_class[groups], return_index=True)[1]] = 1.0
        work = np.cumsum(np.broadcast_to(pieces, len(days))[groups] + first_of_class * len(timeline) * fish.marks)
        share = np.ceil(work / work[-1] * np.ceil(work[-1] / _PIECES))
        blocks += [Block(fish, groups[share == part], processes) for part in np.unique(share)]
    return blocks
