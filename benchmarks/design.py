"""The CVs and power that `StudyDesign` predicts, beside those of studies simulated fish by fish.

Run ``python benchmarks/design.py [PLAN ...] [--studies 1000]``. It exits non-zero if a CV that has no note is over 10%
from the simulated one.
"""

from __future__ import annotations

import argparse
import sys

import tagglm as tg

PLANS = {
    "large": tg.StudyDesign(double=4000, high=400, seeded=300, initial=0.9, cage_correlation=0.1),
    "small": tg.StudyDesign(
        double=500, single=500, high=100, release_years=3, initial=0.9, rate=0.2, estimate_natural=True
    ),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plans", nargs="*", default=list(PLANS))
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    options, met = parser.parse_args(), True
    for name in options.plans:
        table = PLANS[name].simulate(options.studies, seed=1, n_jobs=options.jobs)
        table = table.assign(ratio=table["predicted"] / table["simulated"], note=PLANS[name].precision()["note"])
        print(name, table.round(4).to_string(index=False), "", sep="\n")
        met &= bool(table.loc[table["note"] == "", "ratio"].between(0.9, 1.1).all())
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
