"""Searches for the partition of some levels that has the lowest cost. They know nothing of models.

A block is a sorted tuple of levels, numbered from zero, and a partition is a sorted tuple of blocks.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import combinations
from typing import TypeAlias

import numpy as np

Block: TypeAlias = tuple[int, ...]
Partition: TypeAlias = tuple[Block, ...]
Cost: TypeAlias = Callable[[Partition], float]


def tidy(blocks: Iterable[Iterable[int]]) -> Partition:
    return tuple(sorted(block for block in (tuple(sorted(members)) for members in blocks) if block))


def every_block(count: int) -> list[Block]:
    return [block for size in range(1, count + 1) for block in combinations(range(count), size)]


def best_sums(costs: Mapping[Block, float], count: int, top: int) -> list[Partition]:
    """Find the `top` best partitions exactly, where the costs of blocks add up. It takes 3 ** count steps."""
    by_mask = {sum(1 << level for level in block): (cost, block) for block, cost in costs.items()}

    @cache
    def best(mask: int) -> list[tuple[float, Partition]]:
        if not mask:
            return [(0.0, ())]
        first, ranked, worst = mask & -mask, [], np.inf
        part = others = mask ^ first
        while True:
            cost, block = by_mask[part | first]
            for rest, blocks in best(others ^ part):
                if cost + rest >= worst:
                    break
                ranked.append((cost + rest, (block, *blocks)))
                ranked = sorted(ranked)[:top]
                worst = ranked[-1][0] if len(ranked) == top else np.inf
            if not part:
                return ranked
            part = (part - 1) & others

    return [partition for _, partition in best((1 << count) - 1)]


def neighbours(partition: Partition) -> Iterator[Partition]:
    """Yield each partition that has one level moved to another block, or to a block of its own."""
    for source, block in enumerate(partition):
        for level in block:
            rest = [[other for other in members if other != level] for members in partition] + [[]]
            for target in (i for i in range(len(rest)) if i != source and (rest[i] or len(block) > 1)):
                yield tidy([*members, level] if i == target else members for i, members in enumerate(rest))


def by_merging(cost: Cost, count: int) -> Partition:
    """Merge the pair of blocks that costs least, down to one; then move single levels from the best that was passed.

    A pair's cost is worked out again only when it comes to the top, since other merges change it little or not at all.
    """
    current = tidy([level] for level in range(count))

    def merged(a: Block, b: Block) -> Partition:
        return tidy([a + b, *(block for block in current if block not in (a, b))])

    def entry(a: Block, b: Block) -> tuple[float, int, Block, Block]:
        change = cost(merged(a, b)) - cost(current)
        return (cost(merged(a, b)) - 1e12 if np.isinf(cost(current)) else change), len(current), a, b

    heap, path = sorted(entry(a, b) for a, b in combinations(current, 2)), [current]
    while len(current) > 1:
        _, age, a, b = heapq.heappop(heap)
        if a not in current or b not in current:
            continue
        if age != len(current):
            heapq.heappush(heap, entry(a, b))
            continue
        current, new = merged(a, b), tuple(sorted(a + b))
        path.append(current)
        for other in (block for block in current if block != new):
            heapq.heappush(heap, entry(other, new))
    best = min(path, key=cost)
    while cost(better := min(neighbours(best), key=cost, default=best)) < cost(best) - 1e-9:
        best = better
    return best


def by_bounding(cost: Cost, deviance: Cost, penalty: Callable[[int], float], order: list[int]) -> Partition:
    """Find the best partition exactly, if splitting never raises its deviance and never lowers its penalty.

    Levels are placed in `order`. However the rest are placed, the deviance is at least that with each on its own, and
    the penalty at least the least that so many blocks can have.
    """
    best = by_merging(cost, len(order))

    def place(blocks: list[list[int]], rest: list[int]) -> None:
        nonlocal best
        finest = tidy([*blocks, *([level] for level in rest)])
        if deviance(finest) + penalty(len(blocks)) >= cost(best) - 1e-9:
            return
        if not rest:
            best = min(best, finest, key=cost)
            return
        for i, members in enumerate([*blocks, []]):
            place([*blocks[:i], [*members, rest[0]], *blocks[i + 1 :]], rest[1:])

    place([order[:1]], order[1:])
    return best
