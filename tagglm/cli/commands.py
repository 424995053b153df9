"""Running the commands, and printing their results, warnings and errors."""

from __future__ import annotations

import json
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from tagglm.cli.design_command import json_rows, print_design
from tagglm.cli.draft import write_draft
from tagglm.core.data.errors import DataError, DataWarning, quoted
from tagglm.core.data.files import write_whole
from tagglm.corrections.lookup import BORROW_EXAMPLE
from tagglm.linking.settings import OPTIONS, Request, flag
from tagglm.linking.sources import Files
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.numbers import covariate_columns
from tagglm.report.prepared_table import PreparedTable
from tagglm.results.fit import TagResults
from tagglm.tables.files.plain import plain_value

if TYPE_CHECKING:
    from tagglm.report.render.page import Page

#: Gives the warnings so far, of one class if that is named, in the command line's wording.
Cautions: TypeAlias = Callable[..., list[str]]

# The library's remedies name Python's arguments, which a user of the command line cannot give. The order matters.
_COMMAND_LINE_WORDING = {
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
    ", or stop earlier with oldest_age=": ", or stop earlier with oldest_age under [mortality] in tagglm.toml",
    "Fit it again with time_unit=": "Give it with --time-unit",
    'date_order="': '--date-order "',
    "give as_written=True": "add --as-written",
    "swapped_dates=True or swapped_dates=False": "--swapped-dates or --no-swapped-dates",
    'give decimal="."': "add --decimal .",
    "use SingleTagModel": "name that column with --present",
    "For fish with two tags, use DoubleTagModel": "For fish with two tags, use --tags",
    'such as handled="': 'such as --handled "',
    **{f"{name}=": flag(name) for name, spec in OPTIONS.items() if spec.in_messages},
    "reporting= ": "--reporting ",
    ", or widen change_between=": "",
    'certain="': '--certain "',
    "by= ": "--by ",
    "test it with lr_test": "tagglm report tests for one",
    "tags= ": "--tags ",
    "Convert it with pandas.to_numeric.": "Write the numbers with a decimal point and nothing else.",
}


def _for_command_line(message: str) -> str:
    for python, option in _COMMAND_LINE_WORDING.items():
        message = message.replace(python, option)
    return message


def run(options: dict[str, Any]) -> int:
    """Run a parsed command, and turn any mistake into one message."""
    command, output, as_json = options.pop("command"), options.pop("output", None), options.pop("json", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # Some libraries' are of both kinds.

        def cautions(kind: type[Warning] = Warning) -> list[str]:
            messages = (str(item.message) for item in caught if issubclass(item.category, kind))
            return list(dict.fromkeys(map(_for_command_line, messages)))

        try:
            if command == "design":
                print_design(options, as_json)
            elif command == "report":
                folder, figure_format = options.pop("export"), options.pop("figure_format")
                _report(Request(**options), Path(output), folder, figure_format, cautions)
            elif command == "init":
                written, questions = write_draft(Path(options["file"]), Request(**options).reading())
                asked = "its question" if questions == 1 else f"its {questions} questions"
                print(f"Wrote {written}. {f'Answer {asked}' if questions else 'Check it'}, and then run tagglm report.")
                caught.clear()  # The report gives them.
            else:
                _fit(Request(**options), as_json, cautions)
        except BrokenPipeError:
            return 1
        except Exception as error:
            for message in cautions(DataWarning):
                print(f"tagglm: warning: {message}", file=sys.stderr)
            print(f"tagglm: error: {_for_command_line(_error_message(error))}", file=sys.stderr)
            return 1
    for message in cautions():
        print(f"tagglm: warning: {message}", file=sys.stderr)
    return 0


def _error_message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"Something in these data or settings was not foreseen ({type(error).__name__} in {place.name}, line "
        f"{place.lineno} of {Path(place.filename).name}). That is a fault of tagglm's, so please report it."
    )


def _print_roles(roles: Mapping[str, str], title: str = "Columns") -> None:
    width = max(len(name) for name in roles)
    print(f"{title}:", *(f"  {name:{width}}  {role}" for name, role in roles.items()), "", sep="\n")


def _fit(request: Request, as_json: bool, cautions: Cautions) -> None:
    data = PreparedTable(request, Files(request.reading()).table(str(request.file), request.sheet))
    fit = data.fit()
    estimates = fit.estimates()
    if as_json:
        extras = {"estimates": json_rows(estimates), "columns": data.layout.roles(), "warnings": cautions()}
        print(json.dumps(_describe(fit) | extras, indent=2, allow_nan=False))
        return
    _print_roles(data.layout.roles())
    covariates = covariate_columns(estimates.columns)
    shown = estimates.astype(dict.fromkeys(covariates, object)).fillna(dict.fromkeys(covariates, ""))
    print(fit.summary(), "", "Estimates, with 95% profile intervals:", sep="\n")
    print(shown.to_string(index=False, float_format="{:.5g}".format))


def _describe(fit: TagResults) -> dict[str, object]:
    model = fit.model
    return {
        "formula": model.formula,
        "model": type(model).__name__,
        "curve": model.shedding.name if isinstance(model, SheddingModel) else None,
        "time_unit": model.time_unit,
        **{name: plain_value(getattr(fit, name)) for name in ("llf", "aic", "bic", "nobs", "df_model", "converged")},
        **{key: {name: plain_value(x) for name, x in getattr(fit, key).items()} for key in ("params", "bse")},
        "boundary": fit.boundary,
        "unidentified": fit.unidentified,
    }


def _report(request: Request, output: Path, folder: str | None, figure_format: str, cautions: Cautions) -> None:
    if output.is_dir() or not output.parent.is_dir():
        raise DataError(f"Cannot write {output}. Give -o the name of a file, in a folder that exists.")
    data_path = request.file and Path(request.file).resolve()
    if folder is not None and (
        (Path(folder).exists() and not Path(folder).is_dir()) or Path(folder).resolve() == data_path
    ):
        raise DataError(f"Cannot export to {folder}. Give --export a folder of its own, apart from the data.")
    import matplotlib

    matplotlib.use("Agg")  # No window is wanted, even where there is a screen.
    from tagglm.report.analyses.programme import ProgrammeAnalysis
    from tagglm.report.inputs import ReportInputs
    from tagglm.report.render.export import export
    from tagglm.report.render.page import Page

    inputs = ReportInputs(request)
    inputs.require_not_data([output], "-o")
    programme = ProgrammeAnalysis(request, inputs)
    for message, category in (problem for analysis in programme.analyses for problem in analysis.fit.problems()):
        warnings.warn(message, category, stacklevel=1)
    page = Page(programme, figure_format)
    inputs.require_not_data([output], "-o")  # A file of reporting rates is read last.
    files, withheld = (0, []) if folder is None else export(page, Path(folder))
    write_whole(output, page.html(cautions(DataWarning), cautions(), _for_command_line))
    _print_report(page)
    print(f"\nWrote {output}, and {files} files in {folder}" if files else f"\nWrote {output}")
    if withheld:
        print(
            f"linked-fish.csv leaves out {quoted(withheld, 30)}, which may hold finders' personal details. To keep "
            "them, write personal_details = true under [export] in tagglm.toml."
        )


def _print_answer(question: str, answer: str) -> None:
    print(question, textwrap.fill(answer, 100, initial_indent="  ", subsequent_indent="  "), sep="\n")


def _print_report(page: Page) -> None:
    if listed := page.programme.inputs.listed:
        _print_roles({name: role for name, _, role in listed}, "Tables")
    else:
        _print_roles(page.programme.analyses[0].column_roles())
    for finding in page.findings:
        _print_answer(finding.question, finding.answer)
    for section in page.sections:
        if section.heading:
            print(f"\n{section.heading}")
        for finding in section.findings:
            _print_answer(finding.question, finding.answer)
    if page.programme.not_run:
        print()
    for name, text in page.programme.not_run.items():
        _print_answer(f"Not run: {name.lower()}", _for_command_line(text))
