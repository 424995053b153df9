"""What the commands do, and what they say."""

from __future__ import annotations

import json
import sys
import textwrap
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tagglm.core.errors import DataError
from tagglm.files import write_whole
from tagglm.models.seeded import BORROW_EXAMPLE
from tagglm.report.design_command import print_design
from tagglm.report.request import Recaptures, Request
from tagglm.results import TagResults
from tagglm.tables.plain import plain_value

# The library's remedies name Python's arguments.
_AS_OPTIONS = {
    f": in the table, or as in {BORROW_EXAMPLE}, which changes only where W is looked up": (
        ", or by naming each cage's group in a column shedding_group"
    ),
    "Add it. The result of find_groups does so with its assign().": "Add it, or leave it out with --ignore.",
    " SeedingModel can still give an interval.": "",
    'Give time="column", or a number,': "Add a column of times, named as in the returns,",
    "pass permanent_mark=True": "add --permanent-mark",
    "With permanent_mark=True, counts=": "With --permanent-mark, --counts",
    'pass missing="drop"': "add --drop-missing",
    'time="column"': "--time COLUMN",
    "use DoubleTagModel and its constant curve": "use --curve constant",
    'fisheries={"surface": 0.0, "longline": 0.5}': "--fisheries surface=0,longline=0.5",
    "fisheries=": "--fisheries ",
    "natural_mortality=": "--natural-mortality",
    ", or stop earlier with oldest_age=": ", or remove the returns of those ages",
    "Fit it again with time_unit=": "Give it with --time-unit",
    "counts=": "--counts",
    "released=": "--released",
    'such as handled="': 'such as --handled "',
    "handled=": "--handled",
    "high_reporting=": "--high-reporting",
    "reporting= ": "--reporting ",
    "change_at=": "--change-at",
    ", or widen change_between=": "",
    'certain="': '--certain "',
    "by= ": "--by ",
    "test it with lr_test": "tagglm report tests for one",
    "tags= ": "--tags ",
    "Convert it with pandas.to_numeric.": "Write the numbers with a decimal point and nothing else.",
}


def _for_command_line(message: str) -> str:
    for python, option in _AS_OPTIONS.items():
        message = message.replace(python, option)
    return message


def run(options: dict[str, Any]) -> int:
    """Run a parsed command, and turn any mistake into one message."""
    command, output, as_json = options.pop("command"), options.pop("output", None), options.pop("json", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # Some libraries' are of both kinds.

        def cautions() -> list[str]:
            return list(dict.fromkeys(_for_command_line(str(item.message)) for item in caught))

        try:
            if command == "design":
                print_design(options, as_json)
            elif command == "report":
                _report(Request(**options), Path(output), cautions)
            else:
                _fit(Request(**options), as_json, cautions)
        except BrokenPipeError:
            return 1
        except (ValueError, OSError, MemoryError) as error:
            problem = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) else str(error)
            print(f"tagglm: error: {_for_command_line(problem or 'Out of memory.')}", file=sys.stderr)
            return 1
    for message in cautions():
        print(f"tagglm: warning: {message}", file=sys.stderr)
    return 0


def _print_roles(roles: Mapping[str, str]) -> None:
    width = max(len(name) for name in roles)
    print("Columns:", *(f"  {name:{width}}  {role}" for name, role in roles.items()), "", sep="\n")


def _fit(request: Request, as_json: bool, cautions: Callable[[], list[str]]) -> None:
    data = Recaptures(request)
    fit = data.fit()
    estimates = fit.estimates()
    if as_json:
        rows = [{name: plain_value(value) for name, value in row.items()} for row in estimates.to_dict("records")]
        extras = {"estimates": rows, "columns": data.layout.roles(), "warnings": cautions()}
        print(json.dumps(_describe(fit) | extras, indent=2, allow_nan=False))
        return
    _print_roles(data.layout.roles())
    covariates = estimates.columns[1:-5]
    shown = estimates.astype(dict.fromkeys(covariates, object)).fillna(dict.fromkeys(covariates, ""))
    print(fit.summary(), "", "Estimates, with 95% profile intervals:", sep="\n")
    print(shown.to_string(index=False, float_format="{:.5g}".format))


def _describe(fit: TagResults) -> dict[str, Any]:
    model = fit.model
    return {
        "formula": model.formula,
        "model": type(model).__name__,
        "curve": model.details().get("Curve"),
        "time_unit": model.time_unit,
        **{name: plain_value(getattr(fit, name)) for name in ("llf", "aic", "bic", "nobs", "df_model", "converged")},
        **{key: {name: plain_value(x) for name, x in getattr(fit, key).items()} for key in ("params", "bse")},
        "boundary": fit.boundary,
        "unidentified": fit.unidentified,
    }


def _report(request: Request, output: Path, cautions: Callable[[], list[str]]) -> None:
    for path in filter(None, (request.file, request.cages, request.releases, request.returns, request.reporting)):
        if output.exists() and Path(path).exists() and output.samefile(path):
            raise DataError(f"The report would overwrite {path}, the data. Give -o another name.")
    if output.is_dir() or not output.parent.is_dir():
        raise DataError(f"Cannot write {output}. Give -o the name of a file, in a folder that exists.")
    from tagglm.report.analysis import Analysis

    analysis = Analysis(Recaptures(request))

    import matplotlib

    matplotlib.use("Agg")  # No window is wanted, even where there is a screen.
    from tagglm.report.page import render
    from tagglm.report.tables import column_roles

    for message, category in analysis.fit.problems():
        warnings.warn(message, category, stacklevel=1)
    page, findings = render(analysis, cautions)
    write_whole(output, page)
    _print_roles(column_roles(analysis))
    for finding in findings:
        print(
            finding.question,
            textwrap.fill(finding.answer, 100, initial_indent="  ", subsequent_indent="  "),
            sep="\n",
        )
    print(f"\nWrote {output}")
