"""Time tagglm against hand-written TMB on simulated fish, and measure how it scales.

Run ``make benchmark``. It needs R with the TMB package, and exits non-zero if a target is missed.
"""

from __future__ import annotations

import os

# Both sides get one core. This must be set before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import gc
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import tagglm as tg

HERE = Path(__file__).parent
FORMULA = "initial ~ tagger; rate ~ tagger + length"


class Timing(NamedTuple):
    seconds: float
    llf: float
    slope_se: float


def simulate(fish: int, taggers: int, on_boundary: bool = False) -> pd.DataFrame:
    """Simulated recaptures. Times and lengths are continuous, so that no two rows can be merged."""
    rng = np.random.default_rng(1)
    initial, rate = rng.uniform(0.85, 0.97, taggers), rng.uniform(0.05, 0.25, taggers)
    if on_boundary:
        initial[::2] = 1.0
    tagger = rng.integers(taggers, size=fish)
    years, length = rng.gamma(1.5, 1.2, fish), rng.normal(80, 12, fish)
    q = initial[tagger] * np.exp(-rate[tagger] * np.exp(0.01 * (length - 80)) * years)
    names = np.array([f"T{i:02}" for i in range(taggers)], dtype=object)
    tags = 1 + (rng.random(fish) < q / (2 - q))
    return pd.DataFrame({"tags": tags, "years": years, "length": length, "tagger": names[tagger]})


def time_tagglm(fish: pd.DataFrame, repeats: int, formula: str = FORMULA) -> Timing:
    """The median time from a data frame to standard errors, after one run to warm up."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        fit = tg.BayliffMobrandModel.from_formula(formula, fish, tags="tags", time="years").fit()
        timing = Timing(0.0, fit.llf, fit.bse["rate:length"])
        seconds.append(time.perf_counter() - start)
        assert fit.converged
        del fit
        gc.collect()
    return timing._replace(seconds=float(np.median(seconds[1:])))


def time_tmb(fish: pd.DataFrame, script: str, library: Path, *options: int) -> Timing:
    table = library.with_name("fish.csv")
    fish.to_csv(table, index=False)
    arguments = map(str, [HERE / script, library, table, *options])
    output = subprocess.run(["Rscript", *arguments], capture_output=True, text=True, check=True)
    return Timing(*map(float, output.stdout.split()))


def compiled(name: str, folder: Path) -> Path:
    shutil.copy(HERE / f"{name}.cpp", folder)
    command = ["Rscript", "-e", f"TMB::compile('{name}.cpp', flags = '-O2')"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return folder / name


def random_effects(folder: Path) -> bool:
    library, fish, met = compiled("random_taggers", folder), simulate(15_000, 50), True
    print("\n(1 | tagger) on   tagglm s    TMB s  ratio  target  llf - TMB's  slope se / TMB's")
    for both, name in enumerate(["rate", "initial and rate"]):
        formula = "initial ~ (1 | tagger); " * both + "rate ~ length + (1 | tagger)"
        ours, theirs = time_tagglm(fish, 9, formula), time_tmb(fish, "fit_tmb_random.R", library, 3, both)
        ratio = theirs.seconds / ours.seconds
        met &= ratio >= 5 and abs(ours.llf - theirs.llf) < 1e-3
        print(
            f"{name:16} {ours.seconds:9.4f} {theirs.seconds:8.3f} {ratio:6.1f} {5:7} {ours.llf - theirs.llf:12.1e} "
            f"{ours.slope_se / theirs.slope_se:17.5f}"
        )
    return met


def against_tmb(folder: Path) -> bool:
    library = compiled("bayliff_mobrand", folder)
    met = True
    print("   fish  taggers  boundary   tagglm s    TMB s  ratio  target  llf - TMB's  slope se / TMB's")
    cases = [(15_000, 10, False, 30), (100_000, 50, False, 100), (15_000, 10, True, 15), (100_000, 50, True, 50)]
    for size, taggers, on_boundary, target in cases:
        fish = simulate(size, taggers, on_boundary)
        ours, theirs = time_tagglm(fish, 9), time_tmb(fish, "fit_tmb.R", library, 3)
        ratio = theirs.seconds / ours.seconds
        # With estimates on a boundary TMB stops a little short of the supremum.
        met &= ratio >= target and -1e-6 < ours.llf - theirs.llf < (np.inf if on_boundary else 1e-4)
        print(
            f"{size:7,} {taggers:8} {'yes' if on_boundary else 'no':>9} {ours.seconds:10.4f} "
            f"{theirs.seconds:8.3f} {ratio:6.1f} {target:>7} {ours.llf - theirs.llf:12.1e} "
            f"{ours.slope_se / theirs.slope_se:17.5f}"
        )
    return met


def time_and_memory(size: int) -> tuple[float, float]:
    """Seconds for a fit, and the peak megabytes of the whole process, with its libraries and data."""
    seconds = time_tagglm(simulate(size, 50), 7).seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def scaling() -> bool:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh_process:
        (small, _), (large, peak) = fresh_process.map(time_and_memory, [100_000, 1_000_000])
    print(f"\n100,000 fish: {small:.3f} s. 1,000,000 fish: {large:.3f} s, {large / small:.1f} times (at most 12).")
    print(f"Peak memory for 1,000,000 fish: {peak:.0f} MB (under 1,000).")
    return large / small <= 12 and peak < 1000


if __name__ == "__main__":
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs R and TMB. On Debian: apt-get install r-cran-tmb r-cran-rcppeigen")
    with tempfile.TemporaryDirectory() as name:
        results = [against_tmb(Path(name)), random_effects(Path(name)), scaling()]
    sys.exit(0 if all(results) else "A target was missed.")
