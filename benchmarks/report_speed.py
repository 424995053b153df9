"""Time `tagglm report` from a programme's CSV files, and from ten times as many: ``python benchmarks/report_speed.py``.

The sheets are simulated. It exits non-zero if a target is missed, or if F is not recovered.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import tagglm as tg

RELEASED, FISHING = 200_000, 0.128
SECONDS, MEGABYTES, TIMES = 20, 1500, 12
TIMES_IMPORT = 2.5
SETTINGS = "[mortality]\nnatural_mortality = 0.25\nnatural_mortality_cv = 0.1\ncuts = [70, 90, 110]\nyoungest = 2\n"


def write(folder: Path, released: int) -> None:
    sheets = tg.simulators.sheets(1, released=released, fishing=FISHING, faults=50)
    sheets.releases.to_csv(folder / "releases.csv", index=False)
    sheets.recaptures.to_csv(folder / "recaptures.csv", index=False)
    (folder / "tagglm.toml").write_text(SETTINGS)


def measure(released: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        # Each step has its own process, so that the simulation's memory is not counted.
        subprocess.run([sys.executable, __file__, name, str(released)], check=True)
        out = Path(name, "out")
        command = [sys.executable, "-m", "tagglm", "report", name, "-o", f"{name}/report.html", "--export", str(out)]
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"The report on {released:,} releases failed.")
        rows = pd.read_csv(out / "tables.csv").set_index("table")["rows"]
        fishing = pd.read_csv(out / "programme-mortality.csv").query("parameter == 'fishing'")["estimate"].median()
    found = {"releases": rows["releases.csv"], "recaptures": rows["recaptures.csv"], "seconds": seconds}
    return found | {"MB": usage.ru_maxrss / 1000, "median F": fishing}


def seconds_of(*commands: list[str]) -> list[float]:
    """Give the median time of Python with each list of arguments. They take turns, since a machine's speed drifts."""
    compileall.compile_dir(Path(tg.__file__).parent, quiet=1)  # As installing does, and has done for the libraries.

    def timed(arguments: list[str], folder: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as name:
        return pd.DataFrame([[timed(command, name) for command in commands] for _ in range(5)]).median().tolist()


def main() -> int:
    report = ["-m", "tagglm", "report", "--example", "programme"]
    example, imports = seconds_of(report, ["-c", "import statsmodels.api, seaborn"])
    ratio = example / imports
    print(f"The example takes {example:.1f} s, {ratio:.1f} times as long as the imports (at most {TIMES_IMPORT}).")
    table = pd.DataFrame([measure(RELEASED), measure(10 * RELEASED)])
    print(table.round(3).to_string(index=False))
    (small, large), memory = table["seconds"], table["MB"][0]
    print(f"Targets: {SECONDS} s and {MEGABYTES:,} MB; then {TIMES} times the time, and it is {large / small:.1f}.")
    print(f"The true F is {FISHING}.")
    right = (abs(table["median F"] / FISHING - 1) < 0.1).all()
    return int(
        not (small < SECONDS and memory < MEGABYTES and large <= TIMES * small and right and ratio <= TIMES_IMPORT)
    )


if __name__ == "__main__":
    sys.exit(write(Path(sys.argv[1]), int(sys.argv[2])) if sys.argv[1:] else main())
