"""The bootstrap of Table 8 of Eveson and Polacheck (2009), by tagglm and by a plain loop that resamples fish.

Run ``python benchmarks/attrition_speed.py``. It exits non-zero unless the two agree and tagglm is 50 times faster.
"""

from __future__ import annotations

import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import tagglm as tg

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.programmes import table_8

REPLICATES, TARGET = 1000, 50


def plain_loop(given: dict[str, Any], seed: int) -> np.ndarray:
    """Replicates by the rows of the table. Each draws fish, counts their returns, and steps through the half years."""
    rng, returns, columns = np.random.default_rng(seed), given["returns"], []
    natural = given["natural_mortality"].set_index("age")["estimate"].to_dict()
    surface, longline = given["reporting"]["surface"].to_dict(), given["reporting"]["longline"]
    initial, rate = given["shedding"].values.values()
    for cohort, release_age, released in given["releases"].itertuples(index=False):
        own = returns[(returns["cohort"] == cohort) & (returns["release_age"] == release_age)]
        counts = own.sort_values(["year", "fishery"], ascending=[True, False])["returned"].to_numpy()
        fish = np.repeat(np.arange(len(counts) + 1), [*counts, released - counts.sum()])
        draws = np.full((REPLICATES, len(counts) // 2), np.inf)
        for replicate in range(REPLICATES):
            drawn, alive = np.bincount(rng.choice(fish, released), minlength=len(counts) + 1), released
            for step in range(len(counts)):
                age = release_age + step // 2
                if step % 2 == 0:
                    at_start = alive
                kept = 1 - (1 - initial * math.exp(-rate * step / 2)) ** 2
                caught = drawn[step] / kept / (longline if step % 2 else surface[cohort + age])
                alive = (alive - caught) * math.exp(-natural[age] / 2)
                if alive <= 0:
                    break
                if step % 2:
                    draws[replicate, step // 2] = -math.log(alive / at_start) - natural[age]
        columns.append(draws)
    return np.hstack(columns)


def timed(function: Any, *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def by_tagglm(given: dict[str, Any], seed: int) -> Any:
    return tg.attrition(**given, seed=seed, n=REPLICATES).estimates(method="paper")


def main() -> int:
    given = table_8()
    seconds = []
    for seed in range(7):  # In turn, so that both meet the same load on the machine.
        loop, draws = timed(plain_loop, given, seed)
        seconds.append((np.median([timed(by_tagglm, given, seed)[0] for _ in range(9)]), loop))
    (ours, theirs), table = np.median(seconds, axis=0), by_tagglm(given, 0)
    # Each of our limits should cut off 5% of the loop's replicates. Two samples of 1,000 leave that a standard error
    # of 1%, and ties make it a range.
    misses = []
    for end, level in (("lower", 0.05), ("upper", 0.95)):
        limit = table[end].to_numpy()
        below, up_to = np.mean(draws < limit - 1e-9, axis=0), np.mean(draws <= limit + 1e-9, axis=0)
        misses.append(np.maximum(np.maximum(below - level, level - up_to), 0)[table["returned"] > 0])
    worst = np.max(misses) / math.sqrt(2 * 0.05 * 0.95 / REPLICATES)
    print(f"{len(table)} rows: tagglm {ours:.4f} s, the loop {theirs:.2f} s, {theirs / ours:.0f} times faster")
    print(f"The worst of {np.size(misses)} limits is {worst:.1f} standard errors from the loop's.")
    return int(theirs / ours < TARGET or worst > 4)


if __name__ == "__main__":
    sys.exit(main())
