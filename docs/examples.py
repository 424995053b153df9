"""Run the Python in the manual's pages, and keep the output that each page shows up to date.

A page is plain Markdown. Its ``python`` blocks run in order, in a process and an empty folder of their own. What a
block prints, warnings included, goes in a ``text`` block straight after it. Each figure that it draws is saved under
the name of an image that follows. CONTRIBUTING.md has the rules for writing a page.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import math
import multiprocessing
import os
import re
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r"^(?P<source>(?P<sampled><!-- sampled -->\n)?```python\n(?P<code>(?:.*\n)*?)```\n)"
    r"(?:\n```text\n(?P<output>(?:.*\n)*?)```\n)?"
    r"(?P<images>(?:\n!\[[^\]]*\]\(.*\)\n)*)",
    re.MULTILINE,
)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
# How far a number may move between machines: by rounding, or by Monte Carlo error in a block that samples a posterior.
ROUNDING, MONTE_CARLO = 1e-3, 0.15


@dataclass
class Outcome:
    """What one block of Python printed and drew."""

    printed: str
    figures: list[Figure]


def run(code: str, scope: dict[str, Any], name: str) -> Outcome:
    """Run a block, and show its warnings among its output without the lines of code that they point to."""
    printed = io.StringIO()

    def show(message: Any, category: type, *_: Any) -> None:
        print(textwrap.fill(f"{category.__name__}: {message}", 80, subsequent_indent="  "), file=printed)

    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("ignore", DeprecationWarning)  # They are between libraries, and users do not see them.
        exec(compile(code, name, "exec"), scope)
    figures = [plt.figure(number) for number in plt.get_fignums()]
    plt.close("all")
    return Outcome("".join(f"{line.rstrip()}\n" for line in printed.getvalue().rstrip().splitlines()), figures)


def agree(shown: str, fresh: str, tolerance: float = ROUNDING) -> bool:
    """Whether two outputs have the same words and counts, and decimals within the tolerance or the last digit."""
    old, new = NUMBER.split(shown), NUMBER.split(fresh)
    if [words.split() for words in old[::2]] != [words.split() for words in new[::2]]:
        return False
    return all(_close(*pair, tolerance) for pair in zip(old[1::2], new[1::2], strict=True))


def _close(shown: str, fresh: str, tolerance: float) -> bool:
    digits, _, exponent = max(shown, fresh, key=len).partition("e")
    if "." not in digits and not exponent:
        return shown == fresh
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return math.isclose(float(shown), float(fresh), rel_tol=tolerance, abs_tol=1.5 * last_digit)


def describe(figure: Figure) -> str:
    """Sum up a figure's words and data. Unlike its pixels, they do not change with the fonts or with matplotlib."""

    def parts() -> Iterator[str]:
        for legend in [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]:
            yield from (text.get_text() for text in legend.findobj(Text))
        for axes in figure.axes:
            yield from (axes.get_title(), axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel())
            points = [line.get_xydata() for line in axes.lines]
            for collection in axes.collections:
                points += [collection.get_offsets(), *(path.vertices for path in collection.get_paths())]
            sums = (np.abs(np.ma.masked_invalid(np.ma.asarray(xy, dtype=float)).filled(0)).sum(axis=0) for xy in points)
            yield " ".join(f"{total:.3e}" for total in sum(sums, np.zeros(2)))

    return "; ".join(filter(None, parts()))


def _shows(image: Path, figure: Figure, tolerance: float) -> bool:
    if not image.exists():
        return False
    with Image.open(image) as opened:
        return agree(opened.info.get("Description", ""), describe(figure), tolerance)


def refresh(page: Path, write: bool = True, force: bool = False) -> list[str]:
    """Run a page, and return what was stale in it. With `write`, bring that up to date."""
    text, stale = page.read_text("utf-8"), []
    scope: dict[str, Any] = {"__name__": "__main__"}

    def refreshed(example: re.Match[str]) -> str:
        place = f"{page.name}, line {text.count(chr(10), 0, example.start()) + 1}"
        tolerance = MONTE_CARLO if example["sampled"] else ROUNDING
        outcome, shown = run(example["code"], scope, place), example["output"] or ""
        images = [page.parent / name for name in re.findall(r"\]\((.*)\)\n", example["images"])]
        if len(images) != len(outcome.figures):
            raise ValueError(f"{place} draws {len(outcome.figures)} figures, and is followed by {len(images)} images.")
        if str(ROOT) in outcome.printed or os.getcwd() in outcome.printed:
            raise ValueError(f"{place} prints a path on this machine.")
        for image, figure in zip(images, outcome.figures, strict=True):
            if force or not _shows(image, figure, tolerance):
                stale.append(f"{place}: the figure {image.name} has changed.")
                if write:
                    image.parent.mkdir(exist_ok=True)
                    figure.savefig(image, dpi=100, metadata={"Description": describe(figure), "Software": None})
        if force or not agree(shown, outcome.printed, tolerance):
            stale.append(f"{place}: the output is now\n{outcome.printed}")
            shown = outcome.printed
        return example["source"] + (f"\n```text\n{shown}```\n" if shown else "") + example["images"]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        fresh = EXAMPLE.sub(refreshed, text)
    if write and fresh != text:
        page.write_text(fresh, encoding="utf-8")
    return stale


def pages() -> list[Path]:
    """Every page that has an example."""
    every = [*sorted(ROOT.glob("vignettes/*.md")), *sorted(ROOT.glob("docs/**/*.md")), ROOT / "README.md"]
    return [page for page in every if EXAMPLE.search(page.read_text("utf-8"))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, help="by default, every page")
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a page is stale")
    parser.add_argument("--force", action="store_true", help="write everything again, as after restyling the plots")
    options = parser.parse_args()
    os.environ.update(MPLBACKEND="agg", OPENBLAS_NUM_THREADS="1", COLUMNS="80")
    work = partial(refresh, write=not options.check, force=options.force)
    chosen = [page.resolve() for page in options.pages] or pages()
    with multiprocessing.get_context("spawn").Pool(min(len(chosen), os.cpu_count() or 1), maxtasksperchild=1) as pool:
        stale = [message for messages in pool.imap(work, chosen) for message in messages]
    print(*stale, f"Ran {len(chosen)} pages, in which {len(stale)} outputs or figures were stale.", sep="\n")
    if stale:
        print(f"{'Run `make docs`, and then check' if options.check else 'Check'} that the prose still matches them.")
    return int(options.check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
