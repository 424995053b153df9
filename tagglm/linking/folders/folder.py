"""Finding a programme's settings and files."""

from collections.abc import Sequence
from pathlib import Path

from tagglm.core.data.errors import DataError, quoted, require_choice
from tagglm.core.data.table import column_list
from tagglm.linking.questions import Questions
from tagglm.linking.settings import NAME, Settings, read_settings
from tagglm.linking.sources import Files, Source
from tagglm.tables.files.other_files import R_SUFFIXES

_SUFFIXES = {".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", *R_SUFFIXES}


def _file_names(settings: Settings) -> set[str]:
    """Return the names of the files that [files] chooses, without their sheets."""
    chosen = [name for kind, names in settings["files"].items() if kind != "ignore" for name in column_list(names)]
    return {name.partition(":")[0].casefold() for name in chosen}


def settings_beside(path: Path) -> Path | None:
    """The tagglm.toml in a folder; or the one beside a file, unless it names only other files."""
    toml = (path if path.is_dir() else path.parent) / NAME
    if not toml.is_file() or path.is_dir():
        return toml if toml.is_file() else None
    others = _file_names(read_settings(toml)) & {file.name.casefold() for file in path.parent.iterdir()}
    return None if others - {path.name.casefold()} else toml


def read_folder(folder: Path, files: Files, settings: Settings, questions: Questions, code: str | None) -> list[Source]:
    """Read a folder's tables, or only those of any files that [files] names. `code` is Python for the folder."""
    named, ignored = _file_names(settings), {name.casefold() for name in column_list(settings["files"].get("ignore"))}
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    paths = [path for path in paths if path.name.casefold() not in ignored]
    chosen = [path for path in paths if path.name.casefold() in named]
    if not named or len(chosen) < len(named):
        chosen = [path for path in paths if path.suffix.lower() in _SUFFIXES | {".txt"} or path in chosen]
    if unread := [path.name for path in paths if path.suffix.lower() in _SUFFIXES and path not in chosen]:
        text = f"The folder also has {quoted(unread)}, which [files] in {NAME} does not name, and which is not read."
        questions.say(f"{text} Name it there if it has releases or recaptures, or else list it under ignore.")
    sources = []
    for path in chosen:
        path_code = repr(str(path)) if code is None else f"{code} / {path.name!r}"
        try:
            sources += files.tables(path, path.name, path_code, required=path.suffix.lower() in (".csv", ".tsv"))
        except DataError as error:
            if path.name.casefold() in named:
                questions.ask(str(error))
            elif path.suffix.lower() != ".txt":  # Such a file is as likely to be someone's notes.
                remedy = "Correct the file. Only if it has no releases or recaptures, list it as ignore under [files]"
                questions.ask(f"{error}\n{remedy} in {NAME}.")
    questions.require_answers()
    if not sources:
        raise DataError(f"{folder} has no table. It needs CSV, Excel, Parquet or R files.")
    return sources


def named_tables(sources: Sequence[Source], settings: Settings) -> dict[str, list[Source]]:
    """The tables that each key of [files] names."""
    by_kind: dict[str, list[Source]] = {}
    for kind, names in settings["files"].items():
        for name in dict.fromkeys(column_list(names)):
            tables = [source for source in sources if str(name).casefold() in map(str.casefold, source.aliases)]
            if len(tables) != 1 and kind != "ignore":
                require_choice(name, [source.name for source in sources], f"table under [files] in {NAME}:")
            by_kind.setdefault(kind, []).extend(tables or [source for source in sources if source.name == name])
    if twice := {x.name for x in by_kind.get("releases", [])} & {x.name for x in by_kind.get("recaptures", [])}:
        by_kind["recaptures"] = [x for x in by_kind["recaptures"] if x.name not in twice]  # It is one log.
    return {kind: tables for kind, tables in by_kind.items() if tables}
