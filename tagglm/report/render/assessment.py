"""Exporting an assessment's tag files, where tagglm.toml has an [assessment] section."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tagglm.core.data.errors import DataError, require_choice, warn
from tagglm.core.data.table import column_list
from tagglm.estimators.assessment.multifan_cl import write_multifan_cl
from tagglm.estimators.assessment.stock_synthesis import write_stock_synthesis
from tagglm.linking.settings import NAME
from tagglm.report.analyses.programme import ProgrammeAnalysis

_SHARED = {name: name for name in ("fleets", "mixing_periods", "years", "let_go")}
# Each program's title, its writer, and the writer's argument for each key of the settings.
_PROGRAMS: dict[str, tuple[str, Any, dict[str, str]]] = {
    "stock_synthesis": (
        "Stock Synthesis",
        write_stock_synthesis,
        _SHARED | {x: x for x in ("seasons", "area", "areas", "sex", "cuts", "youngest", "oldest_age", "max_periods")},
    ),
    "multifan_cl": (
        "MULTIFAN-CL",
        write_multifan_cl,
        _SHARED | {"periods_per_year": "periods_per_year", "lengths": "lengths", "area": "region", "areas": "regions"},
    ),
}


def _fits(programme: ProgrammeAnalysis) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Give each stock's folder, its fit, and the arguments that go with the fit."""
    for k, joint in enumerate(programme.joint, start=1):
        fish = {} if joint.species is None else {"subset": joint.fit.model.frame.index}
        yield "assessment" if len(programme.joint) == 1 else f"assessment-{k}", joint.fit, fish
    if not programme.joint and programme.mortality is not None:
        given = programme.mortality.given
        yield "assessment", given["shedding"].value, {"reporting": given["reporting"].value}


def write(programme: ProgrammeAnalysis, folder: Path) -> list[Path]:
    """Write the files of each program that the settings ask for, and warn of any that cannot be written."""
    if not (settings := programme.inputs.settings["assessment"]):
        return []
    programs, fits = column_list(settings.get("programs")) or list(_PROGRAMS), list(_fits(programme))
    if programme.linked is None or not fits:
        warn(f"[assessment] of {NAME} is not used. It needs release and recapture sheets from which F is estimated.")
        return []
    settings = {
        x: value for x, value in programme.inputs.settings["mortality"].items() if x in ("cuts", "youngest")
    } | settings
    files = []
    for program in programs:
        require_choice(program, _PROGRAMS, f"program under [assessment] in {NAME}:")
        title, writer, names = _PROGRAMS[program]
        options = {argument: settings[key] for key, argument in names.items() if key in settings}
        for name, fit, arguments in fits:
            try:
                files += writer(programme.linked, fit, folder / name, **options, **arguments).files
            except DataError as error:
                warn(f"The files for {title} were not written. {error} Such settings go under [assessment] in {NAME}.")
    return files
