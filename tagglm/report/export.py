"""A report's tables and figures as files of their own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tagglm.core.errors import DataError
from tagglm.files import write_whole
from tagglm.report.page import Page
from tagglm.report.text_table import TextTable
from tagglm.tables.files.write import write_table


def _frames(tables: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(tables, TextTable) and len(tables.frame):
        yield name, tables.frame
    elif isinstance(tables, Mapping):
        for key, own in tables.items():
            yield from _frames(own, f"{name}-{key}".strip("-").replace("_", "-"))


def export(page: Page, folder: Path) -> int:
    """Write them, with numbers unrounded, and give how many. No name comes from the data."""
    programme = page.programme
    frames = dict(_frames(page.tables, ""))
    for part in page.parts:
        again = any(name.startswith(f"{part.analysis.subject}-") for name in frames)
        frames |= _frames(part.tables, part.analysis.subject + "-2" * again)
    if programme.audit is not None:
        linked = programme.audit.linked
        frames |= {"audit": linked.audit, "linked-fish": linked.fish.reset_index(names="recapture_row")}
    tables = {folder / f"{name}.csv": frame for name, frame in frames.items()}
    figures = {folder / f"figure-{k}.{page.figure_format}": own for k, own in enumerate(page.pictures, start=1)}
    require_not_data([*tables, *figures], programme.inputs.files.read.values(), "--export")
    folder.mkdir(parents=True, exist_ok=True)
    for path, frame in tables.items():
        write_table(frame, path)
    for path, picture in figures.items():
        write_whole(path, picture.file)
    return len(tables) + len(figures)


def require_not_data(targets: list[Path], data: Any, option: str) -> None:
    for path in data:
        if path.exists() and any(target.exists() and target.samefile(path) for target in targets):
            raise DataError(f"The report would overwrite {path}, the data. Give {option} another name.")
