"""Finding a programme's tables in a folder or a workbook."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from tagglm.core.errors import DataError, quoted, require_choice
from tagglm.core.table import column_list
from tagglm.linking.settings import NAME, Settings
from tagglm.linking.sources import Files, Source
from tagglm.tables.columns.kinds import KINDS, kinds_of
from tagglm.tables.files.other_files import R_SUFFIXES

_SUFFIXES = {".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", *R_SUFFIXES}


def read_folder(folder: Path, files: Files, settings: Settings, code: str | None = None) -> list[Source]:
    """Its tables; or if [files] names whole files, only theirs. `code` is Python for the folder."""
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    named = {name.partition(":")[0] for own in settings["files"].values() for name in column_list(own)}
    chosen = [path for path in paths if path.name in named]
    if not named or len(chosen) < len(named):
        chosen = [path for path in paths if path.suffix.lower() in _SUFFIXES | {".txt"} or path in chosen]
    found = []
    for path in chosen:
        own = repr(str(path)) if code is None else f"{code} / {path.name!r}"
        try:
            found += files.tables(path, path.name, own, required=path.suffix.lower() in (".csv", ".tsv"))
        except DataError as error:
            if path.name in named:
                raise
            if path.suffix.lower() != ".txt":  # Such a file is as likely to be someone's notes.
                remedy = f"If it is not needed, move it, or name the files that are under [files] in {NAME}."
                raise DataError(f"{error}\n{remedy}") from None
    if not found:
        raise DataError(f"{folder} has no table. It needs CSV, Excel, Parquet or R files.")
    return found


def by_kind(sources: Sequence[Source], settings: Settings) -> dict[str, list[Source]]:
    """The tables of each kind: those that [files] names, and any others that their columns give away."""
    found: dict[str, list[Source]] = {}
    for kind, names in settings["files"].items():
        for name in column_list(names):
            own = [source for source in sources if str(name).casefold() in map(str.casefold, source.aliases)]
            if len(own) != 1:
                require_choice(name, [source.name for source in sources], f"table under [files] in {NAME}:")
            found.setdefault(kind, []).append(own[0])
    taken = {source.name for own in found.values() for source in own}
    columns = {sheet: settings[sheet] for sheet in ("releases", "recaptures")}
    kinds = kinds_of({source.name: source.frame for source in sources}, columns)
    for source in sources:
        if source.name not in taken and (kind := kinds[source.name]) and kind not in settings["files"]:
            found.setdefault(kind, []).append(source)
    return found


def choose(sources: Sequence[Source], settings: Settings) -> tuple[dict[str, Source], list[tuple[str, int, str]]]:
    """One table of each kind; and for every table, its name, rows and what it was taken as."""
    found = by_kind(sources, settings)
    if len(sources) == 1 and not found:  # Options may name its columns, and otherwise the model says what it lacks.
        found = {"return_types" if settings["reporting"] else "double_tags": [sources[0]]}
    for kind, own in found.items():
        if len(own) > 1 and kind not in settings["files"]:
            names = [source.name for source in own]
            raise DataError(
                f"{quoted(names)} each look like {KINDS[kind]}.\nChoose under [files] in {NAME}, which tagglm init "
                f'drafts: {kind} = "{names[0]}"; or to stack several, give a list.'
            )
    taken = {source.name: KINDS[kind] for kind, own in found.items() for source in own}
    unknown = f"not used: no analysis needs it, or its columns were not recognised (see [files] in {NAME})"
    listed = [(source.name, len(source.frame), taken.get(source.name, unknown)) for source in sources]
    return {kind: _stacked(own) for kind, own in found.items()}, listed


def _stacked(sources: Sequence[Source]) -> Source:
    if len(sources) == 1:
        return sources[0]
    for source in sources:
        if odd := set(source.frame) ^ set(sources[0].frame):
            raise DataError(
                f"{sources[0].name} and {source.name} cannot be stacked, since only one has {quoted(sorted(odd))}.\n"
                "Give them the same columns."
            )
    frame = pd.concat([x.frame.set_axis(x.frame.index.astype(str) + f" of {x.name}") for x in sources])
    code = f"pd.concat([{', '.join(source.code for source in sources)}], ignore_index=True)"
    return Source(" and ".join(source.name for source in sources), frame, code)
