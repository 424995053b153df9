"""Time ProgrammeModel against a NumPy prototype and against the same likelihood in TMB, and measure how it scales.

Run ``python benchmarks/programme_speed.py [FOLDER]``. The folder holds the independent simulator and the prototype. It
needs R with TMB, and exits non-zero if a target is missed.
"""

from __future__ import annotations

import os

# Every side gets one core. This must be set before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from programme import SIMULATOR, scenario_formula, scenarios
from speed import HERE, compiled

import tagglm as tg

MIXING_DAYS = 90


def simulated(folder: Path, fish: int) -> tuple[Any, pd.DataFrame, pd.DataFrame, Any]:
    warnings.simplefilter("ignore")
    programmes, simulate = scenarios(folder)
    programme = replace(programmes["all"], fish=fish // programmes["all"].release_years)
    releases, recaptures, _ = simulate(programme, 1)
    return programme, releases, recaptures, tg.link_recaptures(releases, recaptures)


def median_seconds(task: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """Give the median time of a task after one run to warm up, and its result."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds[1:])), result


def fit_tagglm(programme: Any, linked: Any) -> Any:
    fit = tg.ProgrammeModel.from_formula(scenario_formula(programme), linked, end=programme.end).fit()
    assert fit.converged and fit.mortality()["se"].notna().all()
    return fit


def time_and_memory(folder: Path, fish: int) -> tuple[float, float]:
    """Give the seconds for a fit, and the peak megabytes of a process that also simulates and links the sheets."""
    programme, _, _, linked = simulated(folder, fish)
    seconds = median_seconds(lambda: fit_tagglm(programme, linked), 3)[0]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def data_for_tmb(programme: Any, fish: pd.DataFrame, shares_tracks: bool) -> dict[str, Any]:
    """Group the fish, and cut each group's time before it joins its track. This is not counted in TMB's time.

    Unless it `shares_tracks`, as tagglm does, each group is followed month by month to the end of the study.
    """
    months = pd.date_range(
        f"{programme.first_year}-01-01", pd.Timestamp(programme.end) + pd.Timedelta(days=1), freq="MS"
    )
    edges, year_length = (months - months[0]).days.to_numpy(), 365 + months.is_leap_year
    keys = {
        "kind": 2 * pd.factorize(fish["tagger"], sort=True)[0] + (fish["reward"] > 0),
        "two": fish["tags_per_fish"] == 2,
    }
    grouped = pd.DataFrame(keys | {"day": (fish["release_date"] - months[0]).dt.days}).groupby(["kind", "two", "day"])
    groups, pieces = grouped.size().reset_index(name="released"), []
    joins = np.searchsorted(edges, groups["day"] + MIXING_DAYS if shares_tracks else [edges[-1]] * len(groups))
    for group, (day, join) in enumerate(zip(groups["day"], joins, strict=True)):
        cuts = np.unique([day, day + MIXING_DAYS, *edges[(edges > day) & (edges <= edges[join])]])
        steps = np.searchsorted(edges, cuts[:-1], "right") - 1
        pieces += zip(
            [group] * len(steps), steps, cuts[:-1] < day + MIXING_DAYS, np.diff(cuts) / year_length[steps], strict=True
        )
    piece_group, piece_step, unmixed, length = np.array(pieces, dtype=float).T
    caught = fish["recapture_date"].dt
    returns = pd.DataFrame(
        {"group": grouped.ngroup(), "step": (12 * (caught.year - months[0].year) + caught.month - 1).fillna(-1)}
    )
    returns = returns.assign(
        mark=np.where(fish["fishery"] == "commercial", 2, fish["let_go"].fillna(False)), tags=fish["tags"] - 1
    )
    returns = returns[fish["returned"]].value_counts().sort_index().reset_index(name="fish")
    bounds = np.arange(len(groups) + 1)
    return {
        "year": months.year[:-1] - months[0].year,
        "month": months.month[:-1] - 1,
        "step_length": np.diff(edges) / year_length[:-1],
        "group_class": groups["kind"],
        "two_tags": groups["two"],
        "joins": joins,
        "never": groups["released"] - np.bincount(returns["group"], returns["fish"], len(groups)),
        "first_piece": np.searchsorted(piece_group, bounds),
        "first_return": np.searchsorted(returns["group"], bounds),
        "piece_step": piece_step,
        "piece_unmixed": unmixed,
        "piece_length": length,
        "natural": [programme.natural],
        "survives": [1 - programme.tagging_mortality],
        "stays": [(1 - programme.clipped[0]) * (1 - programme.release_mortality)],
    } | {name: returns[name] for name in ("step", "mark", "tags", "fish")}


def time_tmb(programme: Any, fish: pd.DataFrame, shares_tracks: bool) -> list[float]:
    with tempfile.TemporaryDirectory() as name:
        library = compiled("programme", Path(name))
        for key, values in data_for_tmb(programme, fish, shares_tracks).items():
            np.savetxt(Path(name, f"{key}.txt"), np.asarray(values, dtype=float))
        command = ["Rscript", str(HERE / "fit_tmb_programme.R"), str(library), name, "3"]
        return [*map(float, subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())]


def main(folder: Path) -> bool:
    # Memory is measured first, since a new process inherits its parent's peak.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh_process:
        sizes = [20_000, 200_000, 2_000_000]
        seconds, peaks = zip(*fresh_process.map(time_and_memory, [folder] * 3, sizes), strict=True)
    for size, time_taken, peak in zip(sizes, seconds, peaks, strict=True):
        print(f"{size:,} fish: {time_taken:.2f} s, and a peak of {peak:,.0f} MB")
    programme, releases, recaptures, linked = simulated(folder, 200_000)
    ours, fit = median_seconds(lambda: fit_tagglm(programme, linked), 5)
    linking = median_seconds(lambda: tg.link_recaptures(releases, recaptures), 1)[0]
    prototype = median_seconds(lambda: __import__("compare").fit_prototype(programme, releases, recaptures), 3)[0]
    tmb, llf, se = time_tmb(programme, linked.histories(), shares_tracks=False)
    tuned, tuned_llf, _ = time_tmb(programme, linked.histories(), shares_tracks=True)
    fitting = median_seconds(fit.model.fit, 5)[0]
    print(f"200,000 fish: tagglm {ours:.2f} s from the linked sheets, which take {linking:.2f} s to link.")
    print(f"The prototype takes {prototype:.2f} s, {prototype / ours:.1f} times as long (at least 2).")
    print(f"TMB takes {tmb:.2f} s, {tmb / ours:.1f} times as long (at least 5).")
    print(f"TMB with shared tracks takes {tuned:.2f} s, {tuned / ours:.1f} times as long.")
    print(f"From grouped fish, as TMB starts, tagglm takes {fitting:.2f} s: a ratio of {tuned / fitting:.1f}.")
    print(f"llf - TMB's: {fit.llf - llf:.1e} and {fit.llf - tuned_llf:.1e}.")
    print(f"The se of unmixed / TMB's: {fit.bse['unmixed:Intercept'] / se:.5f}.")
    scales = seconds[1] <= 10 * seconds[0] and seconds[2] <= 10 * seconds[1]
    return prototype >= 2 * ours and tmb >= 5 * ours and abs(fit.llf - llf) < 1e-2 and peaks[1] < 1000 and scales


if __name__ == "__main__":
    simulator = Path(sys.argv[1]) if len(sys.argv) > 1 else SIMULATOR
    if not (simulator / "scenarios.py").exists():
        print(f"The independent simulator is not in {simulator}, so this benchmark is skipped.")
    elif not main(simulator):
        sys.exit("A target was missed.")
