"""The command line. It imports no scientific library until a command runs."""

from __future__ import annotations

import argparse
import gc
import io
import sys
from collections.abc import Sequence
from typing import NoReturn

from tagglm._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tagglm: error: {message}. See {self.prog} --help.\n")


def _change_time(text: str) -> float | str:
    try:
        return text if text == "estimate" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f'must be a time or "estimate", not "{text}"') from None


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    columns = parser.add_argument_group("columns (the usual names are recognised without these)")
    response = columns.add_mutually_exclusive_group()
    response.add_argument("--tags", metavar="COL", help="tags on each fish (1 or 2); or LEFT,RIGHT with 1 or 0 in each")
    response.add_argument(
        "--counts", metavar="MAP", help="both=COL,one=COL; or both=COL,a=COL,b=COL; or single=,one=,both=,high="
    )
    response.add_argument(
        "--present", metavar="COL", help="in a trial of one tag on each fish, whether it was still on"
    )
    response.add_argument("--lost", metavar="COL", help="in such a trial, whether the tag was lost")
    response.add_argument("--kind", metavar="COL", help="each return's type: single, one, both or high")
    response.add_argument("--returned", metavar="COL", help="tags returned, in a table of rewards")
    columns.add_argument("--time", metavar="COL", help="the time at liberty; or ocean=COL,farm=COL for stages")
    columns.add_argument("--time-unit", metavar="UNIT", help="days, weeks, months or years, if the name does not say")
    columns.add_argument("--weights", metavar="COL", help="how many fish each row stands for")
    columns.add_argument("--ignore", metavar="COLS", action="append", default=[], help="columns to leave out")
    reporting = parser.add_argument_group("studies of reporting")
    reporting.add_argument("--released", metavar="MAP", help="single=COL,double=COL,high=COL; or COL, for rewards")
    reporting.add_argument(
        "--handled", metavar="TEST", help="where capture may pull a tag off (default: gillnets), or none"
    )
    reporting.add_argument("--reward", metavar="COL", help="each row's reward")
    reporting.add_argument("--by", metavar="COLS", help="the columns that tell release groups apart, for rewards")
    reporting.add_argument("--certain", metavar="TEST", help="tags taken as always reported (default: the top reward)")
    reporting.add_argument(
        "--high-reporting", metavar="RATE", type=float, help="the share of those reported (default: 1)"
    )
    parser.add_argument("--curve", metavar="NAME", help="constant, exponential, bayliff-mobrand, weibull or kirkwood")
    parser.add_argument("--change-at", metavar="TIME", type=_change_time, help="when the hazard changes, or estimate")
    parser.add_argument("--permanent-mark", action="store_true", help="animals with no tag left are still recognised")
    parser.add_argument(
        "--drop-missing", action="store_true", help="leave out rows with a missing value, and list them"
    )


def _add_reading_options(parser: argparse.ArgumentParser, sheet: bool = True) -> None:
    group = parser.add_argument_group("files (seldom needed)")
    if sheet:
        group.add_argument("--sheet", metavar="NAME", help="one sheet of a workbook")
    group.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], help="if the dates do not show it")
    group.add_argument("--na-values", metavar="CODES", help="further codes for a missing value, joined by commas")
    group.add_argument("--encoding", metavar="NAME", help="if it is neither Unicode nor Windows-1252")
    group.add_argument("--decimal", metavar="MARK", help="a point or a comma, if the numbers do not show it")
    group.add_argument("--max-megabytes", metavar="MB", type=float, help="the most to unpack (default: 250)")
    swapped = "whether a spreadsheet swapped the day and month of the dates that it converted"
    group.add_argument("--swapped-dates", action=argparse.BooleanOptionalAction, help=swapped)
    group.add_argument("--time-zone", metavar="NAME", help="of times that R saved with none, as in Australia/Hobart")
    group.add_argument("--as-written", action="store_true", default=None, help="keep what looks like a total, or 9999")


def _add_mortality_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fishing mortality")
    group.add_argument("--releases", metavar="FILE", help="cohort, release_age, released and perhaps tagger")
    group.add_argument("--returns", metavar="FILE", help="cohort, release_age, year, fishery, returned and tagger")
    group.add_argument(
        "--reporting",
        metavar="RATES",
        help="a number, a file, cages or rewards; or by fishery, as in surface=cages,longline=0.65",
    )
    group.add_argument("--natural-mortality", metavar="M", help="a number; or by age, as in 1=0.34,2=0.3")
    group.add_argument("--natural-mortality-cv", metavar="CV", type=float, help="its uncertainty (default: none)")
    group.add_argument("--fisheries", metavar="TIMES", help="when in the year, as in surface=0,longline=0.5")
    group.add_argument("--cluster", metavar="COL", help="the school or release event, to resample in place of fish")


def _add_design_options(parser: argparse.ArgumentParser) -> None:
    groups: dict[str, dict[str, tuple[type, str]]] = {
        "the plan": {
            "double": (int, "double-tagged fish released each year"),
            "single": (int, "single-tagged fish released each year"),
            "high": (int, "fish released each year with a high-reward tag"),
            "seeded": (int, "double-tagged fish seeded in all"),
            "per-cage": (int, "fish seeded together (default: 10)"),
            "years": (int, "years of returns (default: 5)"),
            "release-years": (int, "years of releases (default: 1)"),
        },
        "assumed rates": {
            "initial": (float, "a tag's chance of surviving tagging (default: 0.95)"),
            "rate": (float, "shedding a year (default: 0.1)"),
            "reporting": (float, "of low-reward tags (default: 0.5)"),
            "fishing": (float, "F a year (default: 0.3)"),
            "natural": (float, "M a year (default: 0.2)"),
            "cage-correlation": (float, "between the reporting of fish in one cage (default: 0)"),
        },
        "what to detect": {
            "poor-share": (float, "the share of fish that a poor tagger tags (default: 0.2)"),
            "poor-ratio": (float, "how many times as fast those tags are shed (default: 2)"),
            "change-at": (float, "the years after which the rate changes (default: 1)"),
            "change-ratio": (float, "the factor by which it changes (default: 0.5)"),
            "alpha": (float, "the level of the tests (default: 0.05)"),
        },
        "further answers": {
            "target-cv": (float, "find the fish needed for this CV, such as 0.1"),
            "simulate": (int, "confirm the answers in so many simulated studies"),
            "seed": (int, "for the simulation"),
            "jobs": (int, "processes for the simulation; -1 for all cores"),
        },
    }
    for title, options in groups.items():
        group = parser.add_argument_group(title)
        for name, (kind, text) in options.items():
            group.add_argument(f"--{name}", type=kind, metavar="N" if kind is int else "X", help=text)
    parser.add_argument("--estimate-natural", action="store_true", help="estimate M too, and do not take it as known")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tagglm", description="Estimate tag shedding, reporting and fishing mortality.")
    parser.add_argument("--version", action="version", version=f"tagglm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    summary = "run each analysis that the tables allow, check the fit, and write one HTML file"
    report = commands.add_parser("report", help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    source = report.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="PATH", help="a programme's folder or workbook, or one table")
    source.add_argument(
        "--example",
        metavar="NAME",
        help="packaged data in place of a file: seeding; or programme, cod, farm or mortality, which are simulated",
    )
    report.add_argument("-o", "--output", default="report.html", metavar="HTML", help="default: %(default)s")
    report.add_argument("--settings", metavar="TOML", help="default: the tagglm.toml beside the tables, if any")
    report.add_argument("--export", metavar="FOLDER", help="also write each table as CSV, and each figure")
    report.add_argument("--figure-format", choices=["png", "svg"], default="png", help="for --export (default: png)")
    report.add_argument("--cages", metavar="FILE", help="a table of seeded cages, for the reporting rate by season")
    choice = report.add_mutually_exclusive_group()
    choice.add_argument("--formula", help="report this model, and choose none")
    choice.add_argument("--covariates", metavar="COLS", help="try only these columns, joined by commas")
    _add_mortality_options(report)
    _add_table_options(report)
    _add_reading_options(report)

    summary = "draft a tagglm.toml from a programme's tables"
    init = commands.add_parser("init", help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    init.add_argument("file", nargs="?", default=".", metavar="PATH", help="a folder or workbook (default: here)")
    _add_reading_options(init, sheet=False)

    fit = commands.add_parser("fit", help="fit one model and print it", description="Fit one model and print it.")
    fit.add_argument("file", metavar="FILE", help="a table of recaptures")
    fit.add_argument("formula", nargs="?", default="", metavar="FORMULA", help='such as "initial ~ 1; rate ~ tagger"')
    fit.add_argument("--json", action="store_true", help="print one JSON object")
    _add_table_options(fit)
    _add_reading_options(fit)
    _add_design_options(
        commands.add_parser("design", help="plan a study", description="The precision and power of a plan.")
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, 1 for a fault in the data or the fit, or 2 for one in the options."""
    options = vars(build_parser().parse_args(argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A console's code page may lack a letter of someone's name.
    # By default Python searches the libraries and tables for cycles hundreds of times, which only slows a report.
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        from tagglm.cli.commands import run

        return run(options)
    except KeyboardInterrupt:
        print("tagglm: interrupted.", file=sys.stderr)
        return 130
    finally:
        gc.set_threshold(*thresholds)
