"""From a programme's folder or workbook to its linked fish."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.data.table import column_list, column_named
from tagglm.core.formulas.conditions import parse_condition
from tagglm.linking.columns.given import CHOICES, Roles
from tagglm.linking.fish.link import link
from tagglm.linking.fish.linked import Linked
from tagglm.linking.fish.rewards import OTHER, reward_list
from tagglm.linking.folders import folder
from tagglm.linking.folders.lone_sheet import holds_recaptures
from tagglm.linking.folders.sorting import SHEETS, TableSorter
from tagglm.linking.folders.stacking import date_settings_in, stacked
from tagglm.linking.questions import Questions
from tagglm.linking.settings import NAME, Settings, read_settings
from tagglm.linking.sheets.events import REUSED_UNLESS_MARKED
from tagglm.linking.sheets.layouts import LinkOptions, laid_out
from tagglm.linking.sources import Files, Source
from tagglm.tables import names
from tagglm.tables.columns.kinds import KINDS
from tagglm.tables.columns.profile import SheetProfile
from tagglm.tables.columns.sheet_columns import ROLES
from tagglm.tables.files.column_types import ReadOptions
from tagglm.tables.files.read import warn_of_remarks

PathName = str | PathLike[str]
# Linking reads the cells of these roles itself, and says what it makes of them.
_READ_BY_LINKING = ("tag", "series", "date", "reward", "tags", "present", "fate", "clipped", "event", "recaptured")


def read_programme(
    path: PathName | Sequence[PathName], *, settings: PathName | None = None, sheet: str | None = None, **reading: Any
) -> Linked:
    """Read a programme's own sheets, and link its recaptures to its releases.

    Which tables are releases and which recaptures, and what each column holds, is decided from the values, with the
    headers as further evidence. Where there is one sensible reading it is taken, and said in a warning. Whatever
    cannot be settled is asked, all at once.

    Parameters
    ----------
    path : str or Path, or a list of them
        A folder, a workbook or one file; or several files.
    settings : str or Path, optional
        The file of settings. By default it is the tagglm.toml in the folder, or beside the file, if there is one.
    sheet : str, optional
        To read only one sheet of a workbook.
    **reading
        Options of `read_table`, such as ``date_order="dmy"``. They override [reading] in the settings.

    Returns
    -------
    Linked
        As `link_recaptures` returns. Its rows are labelled as a spreadsheet numbers them.

    Raises
    ------
    DataError
        With every open question, and the line of tagglm.toml that answers each.

    Examples
    --------
    >>> from pathlib import Path
    >>> import tagglm as tg
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as name:
    ...     _ = Path(name, "a.csv").write_text("jour,marque\\n2003-01-01,A1\\n2003-01-01,A2\\n2003-01-02,A3\\n")
    ...     _ = Path(name, "b.csv").write_text("no,quand\\nA2,2003-03-01\\n")
    ...     linked = tg.read_programme(name)
    >>> linked.columns["releases"], linked.fish["days"].tolist()
    ({'date': 'jour', 'tag': ['marque']}, [59])
    """
    for name in reading:
        require_choice(name, ReadOptions._fields, "option of read_programme:")
    paths = [Path(file) for file in ([path] if isinstance(path, str | PathLike) else path)]
    if not paths:
        raise DataError("Name a folder, a workbook or at least one file.")
    programme = ProgrammeTables(Path(settings) if settings is not None else folder.settings_beside(paths[0]), reading)
    for file in paths:
        programme.read(file, sheet)
    programme.sort()
    linked = programme.link()
    if linked is None:
        raise DataError(
            f"These tables have no releases and recaptures to link:\n{programme.described()}\n"
            "A table that is ready for a model is read with read_table. Otherwise name the sheets under [files] in "
            f"{NAME}."
        )
    programme.say_how_values_were_taken(programme.linking_columns(linked))
    return linked


class ProgrammeTables:
    """A programme's settings and tables: `read` its files, `sort` them into `tables` by kind, and `link` the sheets."""

    def __init__(self, settings: Path | None, reading: Mapping[str, Any]) -> None:
        self.settings: Settings = read_settings(settings)
        self.settings["reading"] |= reading
        self.files, self.questions = Files(self.settings["reading"]), Questions(in_settings=True)
        if settings is not None:
            self.files.read[settings.name] = settings
        self.sources: list[Source] = []
        self.kinds: dict[str, list[Source]] = {}
        self.tables: dict[str, Source] = {}
        self._said_by_linking: set[tuple[str, Any]] = set()
        #: Whether `certain` under [reporting] served to give each tag its reward.
        self.certain_is_reward = False

    def read(self, path: Path, sheet: str | None = None, code: str | None = None, name: str | None = None) -> None:
        """Add the tables of a folder or a file. `code` is Python for a folder's path, and `name` is a file's."""
        if path.is_dir():
            if sheet is not None:
                raise DataError(f"sheet= is for one workbook. For a folder, name the sheets under [files] in {NAME}.")
            self.sources += folder.read_folder(path, self.files, self.settings, self.questions, code)
        elif sheet is not None:
            self.sources.append(self.files.table(str(path), sheet))
        else:
            tables = self.files.tables(path, name or str(path), repr(str(path)), required=True)
            self.sources += tables or [self.files.table(str(path))]

    def sort(self) -> None:
        named = folder.named_tables(self.sources, self.settings)
        ignored = {source.name for source in named.pop("ignore", [])}
        sources = [source for source in self.sources if source.name not in ignored]
        self.kinds = TableSorter(sources, named, self.settings, self.questions).kinds
        self.tables = {kind: stacked(parts, self.settings, self.questions) for kind, parts in self.kinds.items()}

    def _sheets(self) -> tuple[SheetProfile, SheetProfile | None, LinkOptions] | None:
        """Return the release sheet, any recapture sheet and the options for linking them; or None if there are none."""
        releases, recaptures = self.tables.get("releases"), self.tables.get("recaptures")
        if releases is None or not (recaptures or holds_recaptures(releases, self.settings)):
            return None
        return releases.profile, recaptures.profile if recaptures else None, self._options(releases)

    def columns(self) -> dict[str, Roles]:
        """The column that each role of each sheet would have, as far as that is known with questions still open."""
        return {} if (sheets := self._sheets()) is None else laid_out(*sheets, Questions(True)).columns()

    def listed(self) -> list[tuple[str, int, str]]:
        """For every table, its name, its rows and what it was taken as."""
        taken = {source.name: KINDS[kind] for kind, parts in self.kinds.items() for source in parts}
        unknown = f"not used: no analysis needs it, or its columns were not recognised (see [files] in {NAME})"
        return [(source.name, len(source.frame), taken.get(source.name, unknown)) for source in self.sources]

    def described(self) -> str:
        return "\n".join(f"  {name}: {role}" for name, _, role in self.listed())

    def link(self) -> Linked | None:
        """Link the sheets, or return None if there are none. Either way, raise if any question is open."""
        if (sheets := self._sheets()) is None:
            self.questions.require_answers()
            self.questions.warn_of_doubts()
            return None
        linked = link(*sheets, self.questions)
        for sheet in SHEETS:
            source = self.tables.get(sheet, self.tables["releases"])
            read = [name for role in _READ_BY_LINKING for name in column_list(linked.columns[sheet].get(role))]
            self._said_by_linking |= {(source.name, x) for x in read if source.profile.frame[x].dtype.kind == "O"}
        return linked

    def _options(self, releases: Source) -> LinkOptions:
        settings, of_recaptures = self.settings, self.settings["recaptures"]
        columns = {x: {key: settings[x][key] for key in settings[x] if key in ROLES[x] + CHOICES[x]} for x in SHEETS}
        release_roles, certain = columns["releases"], settings["reporting"].get("certain")
        if not release_roles.keys() & {"reward", "rewards"} and not any(map(names.is_reward, releases.frame)):
            if "tag_rewards" in self.tables:
                release_roles["rewards"] = reward_list(self.tables["tag_rewards"])
            elif certain and not self.tables.keys() & {"rewards", "return_types"}:
                release_roles["rewards"], self.certain_is_reward = {certain: 1, OTHER: 0}, True
        if of_recaptures.get("ignore_zeros") is False:
            columns["recaptures"].setdefault("exact", True)
        if "reused" in of_recaptures and "recaptures" in self.tables:
            release_roles.setdefault("repeated", REUSED_UNLESS_MARKED)
        return LinkOptions(
            release_roles,
            columns["recaptures"],
            {name: settings[name].get("rules") for name in (*SHEETS, "shedding")},
            of_recaptures.get("repeats", "first"),
            of_recaptures.get("reused", "latest"),
            of_recaptures.get("ignore_zeros", False),
            settings["shedding"].get("pool_taggers"),
            date_settings_in(settings),
        )

    def rules(self) -> list[tuple[str, str]]:
        return [rule for name in (*SHEETS, "shedding") for rule in self.settings[name].get("rules", {}).items()]

    def linking_columns(self, linked: Linked) -> set[Any]:
        """The columns that have a role in the link, or that a rule reads."""
        roles = {name for sheet in linked.columns.values() for names in sheet.values() for name in column_list(names)}
        read = (name for _, rule in self.rules() for name in parse_condition("rule", rule, linked.fish).operands)
        return roles | {column_named(name, linked.fish.columns) for name in read}

    def say_how_values_were_taken(self, used: Collection[Any], whole: Iterable[Source] = ()) -> None:
        """Warn of doubtful values in the `used` columns of the two sheets, and in any column of the `whole` tables."""
        for source in (self.tables[kind] for kind in SHEETS if kind in self.tables):
            columns = {name for name in source.frame if name in used or f"recapture_{name}" in used}
            say_remarks(source, {name for name in columns if (source.name, name) not in self._said_by_linking})
        for source in whole:
            say_remarks(source, source.frame.columns)


def say_remarks(source: Source, columns: Collection[Any]) -> None:
    """Warn of doubtful values in some columns of a table, unless the values are a finder's details."""
    remarks = [remark for remark in source.remarks if remark.column in columns and remark.column in source.frame]
    warn_of_remarks(source.frame, remarks)
