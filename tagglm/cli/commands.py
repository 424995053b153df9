"""Running the commands, and printing their results, warnings and errors."""

from __future__ import annotations

import json
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from tagglm.cli.design_command import json_rows, print_design
from tagglm.cli.draft import write_draft
from tagglm.core.data.errors import DataError, DataWarning, quoted
from tagglm.linking.settings import Request, flag
from tagglm.linking.sources import Files
from tagglm.models.shedding.base import SheddingModel
from tagglm.report.analyses.assumptions import AssumptionReader
from tagglm.report.analyses.recoveries import RecoveryTable, is_of_recoveries
from tagglm.report.numbers import covariate_columns
from tagglm.report.prepared_table import PreparedTable
from tagglm.report.prose.remedies import for_command_line
from tagglm.report.tasks import on_all_processors
from tagglm.results.fit import TagResults
from tagglm.tables.files.plain import plain_value

#: Gives the warnings so far, of one class if that is named, in the command line's wording.
Cautions: TypeAlias = Callable[..., list[str]]


def run(options: dict[str, Any]) -> int:
    """Run a parsed command, and turn any mistake into one message."""
    command, output, as_json = options.pop("command"), options.pop("output", None), options.pop("json", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # Some libraries' are of both kinds.

        def cautions(kind: type[Warning] = Warning) -> list[str]:
            messages = (str(item.message) for item in caught if issubclass(item.category, kind))
            return list(dict.fromkeys(map(for_command_line, messages)))

        try:
            if command == "design":
                print_design(options, as_json)
            elif command == "report":
                folder, figure_format = options.pop("export"), options.pop("figure_format")
                _report(Request(**options), Path(output), folder, figure_format, caught)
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
            print(f"tagglm: error: {for_command_line(_error_message(error))}", file=sys.stderr)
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


def _print_roles(roles: Mapping[str, str]) -> None:
    width = max(len(name) for name in roles)
    print("Columns:", *(f"  {name:{width}}  {role}" for name, role in roles.items()), "", sep="\n")


def _fit(request: Request, as_json: bool, cautions: Cautions) -> None:
    files = Files(request.reading())
    source, options = files.table(str(request.file), request.sheet), request.given(["reporting", "natural_mortality"])
    if is_of_recoveries(source, request):
        table = RecoveryTable(source, options, AssumptionReader([], files.table))
        fit, roles = table.build(request.formula).fit(), table.roles
    elif options:
        raise DataError(f"{flag(next(iter(options)))} applies only to a table of yearly recoveries.")
    else:
        data = PreparedTable(request, source)
        fit, roles = data.fit(), data.layout.roles()
    estimates = fit.estimates()
    if as_json:
        extras = {"estimates": json_rows(estimates), "columns": roles, "warnings": cautions()}
        print(json.dumps(_describe(fit) | extras, indent=2, allow_nan=False))
        return
    _print_roles(roles)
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


def _report(request: Request, output: Path, folder: str | None, figure_format: str, caught: list[Any]) -> None:
    if output.is_dir() or not output.parent.is_dir():
        raise DataError(f"Cannot write {output}. Give -o the name of a file, in a folder that exists.")
    data_path = request.file and Path(request.file).resolve()
    if folder is not None and (
        (Path(folder).exists() and not Path(folder).is_dir()) or Path(folder).resolve() == data_path
    ):
        raise DataError(f"Cannot export to {folder}. Give --export a folder of its own, apart from the data.")
    import matplotlib

    matplotlib.use("Agg")  # No window is wanted, even where there is a screen.
    from tagglm.report.api import Analysis
    from tagglm.report.inputs import ReportInputs

    inputs = ReportInputs(request)
    inputs.require_not_data([output], "-o")
    with on_all_processors():
        analysis = Analysis(request, inputs, earlier=caught)
        caught.clear()
        inputs.require_not_data([output], "-o")  # A file of reporting rates is read last.
        files = [] if folder is None else analysis.export(folder, figure_format)
        analysis.to_html(output)
    warned = [caution for caution in analysis.cautions if caution.is_warning]
    print(analysis.summary(without=warned))
    print(f"\nWrote {output}, and {len(files)} files in {folder}" if files else f"\nWrote {output}")
    if files and (withheld := [*analysis.tables.get("columns-left-out", {"column": []})["column"]]):
        print(
            f"linked-fish.csv leaves out {quoted(withheld, 30)}, which may hold finders' personal details. To keep "
            "them, write personal_details = true under [export] in tagglm.toml."
        )
    for caution in warned:
        print(f"tagglm: warning: {caution}", file=sys.stderr)
