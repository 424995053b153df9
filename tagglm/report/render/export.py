"""A report's tables and figures as files of their own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.data.files import write_whole
from tagglm.core.data.table import column_list, columns_named
from tagglm.linking.fish.linked import Linked
from tagglm.linking.folders.sorting import SHEETS
from tagglm.linking.settings import NAME
from tagglm.report.analyses.programme import Programme
from tagglm.report.render.page import Page
from tagglm.report.render.text_table import TextTable
from tagglm.tables.files.write import write_table
from tagglm.tables.personal import withheld_columns, without_contacts


def _frames(tables: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(tables, TextTable) and len(tables.frame):
        yield name, tables.frame
    elif isinstance(tables, Mapping):
        for key, own in tables.items():
            yield from _frames(own, f"{name}-{key}".strip("-").replace("_", "-"))


def _withheld(programme: Programme, linked: Linked) -> dict[str, str]:
    """The columns of the linked fish that are not exported, each with the reason."""
    settings, fish = programme.inputs.settings["export"], linked.fish
    asked = columns_named(column_list(settings.get("leave_out")), fish.columns)
    for name in asked:
        require_choice(name, fish.columns, f"column under [export] in {NAME}:")
    if settings.get("personal_details"):
        return dict.fromkeys(asked, "leave_out names it")
    sheets = [own.profile.frame for kind, own in programme.inputs.tables.items() if kind in SHEETS]
    written = {name for frame in sheets for own in frame for name in (own, f"recapture_{own}", f"{own}_written")}
    # With two sheets, the releases were written by the crew.
    from_finders = written - (set(linked.releases) if len(sheets) == 2 else set())
    used = programme.used_columns()
    used |= {f"recapture_{name}" for own in linked.columns["recaptures"].values() for name in column_list(own)}
    found = withheld_columns(fish, used | (set(fish) - written), from_finders)
    return {name: found[name] for name in fish if name in found} | dict.fromkeys(asked, "leave_out names it")


def export(page: Page, folder: Path) -> tuple[int, list[str]]:
    """Write them, with numbers unrounded. Gives how many, and the columns left out. No name comes from the data."""
    withheld: dict[str, str] = {}
    programme = page.programme
    frames = dict(_frames(page.tables, ""))
    subjects = [part.analysis.subject for part in page.parts]
    for k, (subject, part) in enumerate(zip(subjects, page.parts, strict=True)):
        frames |= _frames(part.tables, f"{subject}-2" if subject in subjects[:k] else subject)
    if programme.audit is not None:
        linked = programme.audit.linked
        withheld = _withheld(programme, linked)
        fish = linked.fish.drop(columns=list(withheld)).rename(columns={"recapture_row": "recapture_row_written"})
        if not programme.inputs.settings["export"].get("personal_details"):
            numbers = [name for own in linked.columns.values() for name in own.get("tag", [])]
            fish = without_contacts(fish, [*numbers, *(f"recapture_{name}" for name in numbers)])
        frames |= {"audit": linked.audit, "linked-fish": fish.reset_index(names="recapture_row")}
        frames["columns-left-out"] = pd.DataFrame(withheld.items(), columns=["column", "reason"])
    tables = {folder / f"{name}.csv": frame for name, frame in frames.items()}
    figures = {folder / f"figure-{k}.{page.figure_format}": own for k, own in enumerate(page.pictures, start=1)}
    require_not_data([*tables, *figures], programme.inputs.files.read.values(), "--export")
    folder.mkdir(parents=True, exist_ok=True)
    for path, frame in tables.items():
        write_table(frame, path)
    for path, picture in figures.items():
        write_whole(path, picture.file)
    return len(tables) + len(figures), list(withheld)


def require_not_data(targets: list[Path], data: Any, option: str) -> None:
    for path in data:
        if path.exists() and any(target.exists() and target.samefile(path) for target in targets):
            raise DataError(f"The report would overwrite {path}, the data. Give {option} another name.")
