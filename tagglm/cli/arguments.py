"""The command line's parser and entry point. No scientific library is imported until a command runs."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import NoReturn

from tagglm._version import __version__
from tagglm.linking.settings import OPTIONS, flag, options_in
from tagglm.planning.plan import Plan

_READING_TITLE = "files (seldom needed)"
_FISH = ("double", "single", "high", "seeded")
_PLAN_GROUPS = {
    "the plan": (*_FISH, "per_cage", "years", "release_years"),
    "assumed rates": ("initial", "rate", "reporting", "fishing", "natural", "cage_correlation"),
    "what to detect": ("poor_share", "poor_ratio", "change_at", "change_ratio", "alpha"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tagglm: error: {message}. See {self.prog} --help.\n")


def _add(group: argparse._ActionsContainer, *names: str) -> None:
    """Add options as `Request` declares them."""
    for name in names:
        group.add_argument(flag(name), **OPTIONS[name].parser_arguments())


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    columns = parser.add_argument_group("columns (the usual names are recognised without these)")
    _add(columns.add_mutually_exclusive_group(), *options_in("response"))
    _add(columns, *options_in("columns"))
    _add(parser.add_argument_group("studies of reporting"), *options_in("reporting"))
    _add(parser, *options_in("model"))
    _add(parser.add_argument_group(_READING_TITLE), "sheet", *options_in("reading"))


def _add_design_options(parser: argparse.ArgumentParser) -> None:
    declared = {item.name: item for item in fields(Plan)}
    for title, names in _PLAN_GROUPS.items():
        group = parser.add_argument_group(title)
        for name in names:
            default, text = declared[name].default, declared[name].metadata["help"]
            kind, text = type(default), text if name in _FISH else f"{text} (default: {default:g})"
            group.add_argument(flag(name), type=kind, metavar="N" if kind is int else "X", help=text)
    further = parser.add_argument_group("further answers")
    further.add_argument("--target-cv", type=float, metavar="X", help="find the fish needed for this CV, such as 0.1")
    further.add_argument("--simulate", type=int, metavar="N", help="confirm the answers in so many simulated studies")
    further.add_argument("--seed", type=int, metavar="N", help="for the simulation")
    further.add_argument("--jobs", type=int, metavar="N", help="processes for the simulation; -1 for all cores")
    parser.add_argument("--estimate-natural", action="store_true", help="estimate M too, and do not take it as known")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of the commands `report`, `init`, `fit` and `design`."""
    parser = _Parser(prog="tagglm", description="Estimate tag shedding, reporting and fishing mortality.")
    parser.add_argument("--version", action="version", version=f"tagglm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    report = add_command("report", "run each analysis that the tables allow, check the fit, and write one HTML file")
    source = report.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="PATH", help="a programme's folder or workbook, or one table")
    _add(source, "example")
    report.add_argument("-o", "--output", default="report.html", metavar="HTML", help="default: %(default)s")
    _add(report, "settings")
    report.add_argument("--export", metavar="FOLDER", help="also write each table as CSV, and each figure")
    report.add_argument("--figure-format", choices=["png", "svg"], default="png", help="for --export (default: png)")
    _add(report, "cages")
    _add(report.add_mutually_exclusive_group(), "formula", "covariates")
    _add(report.add_argument_group("fishing mortality"), "releases", "returns", *options_in("mortality"))
    _add_table_options(report)

    init = add_command("init", "draft a tagglm.toml from a programme's tables")
    init.add_argument("file", nargs="?", default=".", metavar="PATH", help="a folder or workbook (default: here)")
    _add(init.add_argument_group(_READING_TITLE), *options_in("reading"))

    fit = add_command("fit", "fit one model and print it")
    fit.add_argument("file", metavar="FILE", help="a table of recaptures, or of yearly recoveries")
    fit.add_argument("formula", nargs="?", default="", metavar="FORMULA", help='such as "initial ~ 1; rate ~ tagger"')
    fit.add_argument("--json", action="store_true", help="print one JSON object")
    _add(fit.add_argument_group("for yearly recoveries, to fit Hoenig's model"), "reporting", "natural_mortality")
    _add_table_options(fit)
    _add_design_options(
        commands.add_parser("design", help="plan a study", description="The precision and power of a plan.")
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, 1 for a fault in the data or the fit, or 2 for one in the options."""
    options = vars(build_parser().parse_args(argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A console's code page may lack a letter of someone's name.
    if "numpy" not in sys.modules:  # The matrices are small, and idle threads would take a processor from the figures.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # By default Python searches the libraries and tables for cycles hundreds of times, which only slows a report.
    thresholds = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        from tagglm.cli.commands import run

        return run(options)
    except KeyboardInterrupt:
        print("tagglm: interrupted.", file=sys.stderr)
        return 130
    finally:
        gc.set_threshold(*thresholds)
        if argv is None:  # The process is about to end, and need not search once more.
            gc.freeze()
