"""Reading the settings and the tables that the command line names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tagglm import datasets, simulators
from tagglm.core.data.errors import DataError, quoted, require_choice, warn
from tagglm.core.data.table import as_frame
from tagglm.linking.fish.linked import Linked
from tagglm.linking.folders.folder import settings_beside
from tagglm.linking.folders.lone_sheet import needs_linking
from tagglm.linking.folders.programme import ProgrammeTables
from tagglm.linking.folders.sorting import SHEETS
from tagglm.linking.settings import Request, with_sections
from tagglm.linking.sheets import across
from tagglm.linking.sources import Files, Source, call
from tagglm.tables.columns.kinds import ready_kind, tidy_layout

#: The seed of the simulated programme behind `--example mortality`.
EXAMPLE_SEED = 2009
# Each example's packaged table, and its source.
_EXAMPLES = {
    "seeding": (
        "seeding_returns",
        "Southern bluefin tuna seeded in farm cages: Table A1 of Hearn and Eveson (2009)",
    ),
    "cod": ("cod_simulated", "Simulated data: cod tagged as in the study of Cadigan and Brattey (1999)"),
    "farm": ("farm_simulated", "Simulated data: tuna at sea and on farms, as in Chambers, Sidhu and O'Neill (2014)"),
    "mortality": ("", "Simulated data: a programme that tags cohorts, as in Eveson and Polacheck (2009)"),
    "anglers": ("anglers_simulated", "Simulated data: summer tagging, with anglers who let many fish go"),
    "programme": ("programme_simulated", "Simulated data: the release and recapture sheets of a whole programme"),
}
_CAGES = "Table 2 of Hearn and Eveson (2009), with the shedding groups of its Table A3"
_KINDS = {"cages": "cages", "releases": "cohort_releases", "returns": "cohort_returns"}


class ReportInputs:
    """The settings and tables that a report is made from.

    `lone_table` is set if there is just one table and it is ready for a model. `tables` has any others, by kind.
    `listed` gives the name and rows of each table of a folder or workbook, and what it was taken as. `code` is the
    call of `read_programme` that links the same sheets. `data` is a table or linked sheets in place of a file, and
    `sections` are settings that override those of tagglm.toml.
    """

    def __init__(self, request: Request, data: Any = None, sections: Mapping[str, Any] | None = None) -> None:
        example = request.example
        require_choice(example or "seeding", _EXAMPLES, "example")
        packaged, self.description = ("", str(request.file)) if example is None else _EXAMPLES[example]
        path = datasets.path(packaged) if packaged else Path(request.file or "")
        toml = settings_beside(path) if example in (None, "programme", "anglers") and not request.settings else None
        toml = Path(request.settings) if request.settings else toml if data is None else None
        self.programme = programme = ProgrammeTables(toml, request.reading())
        reading = programme.settings["reading"]
        programme.settings |= with_sections(programme.settings, sections or {})
        programme.files = (
            programme.files if programme.settings["reading"] == reading else Files(programme.settings["reading"])
        )
        self.linked = data if isinstance(data, Linked) else None
        self.settings, self.files, self.sources = programme.settings, programme.files, programme.sources
        self._reporting_option = str(request.reporting or "")
        paths = f"tg.datasets.path({packaged!r})" if packaged else repr(request.file)
        if data is None:
            self._read(request, path, packaged, paths)
        elif self.linked is None:
            self.description = "A table"
            self.sources.append(Source("the table", as_frame(data), "table"))
        else:
            self.description = "Linked sheets"
            if given := [name for name in (*SHEETS, "files") if self.settings[name]]:
                raise DataError(f"The sheets are linked already, so {quoted(given)} cannot apply. Give their folder.")
        self.extras = {_KINDS[name]: self.files.table(file) for name, file in request.given(_KINDS).items() if file}
        if example == "seeding" and not self.extras.get("cages"):
            self.extras["cages"] = self.files.packaged("seeding_cages", _CAGES)
        if request.returns is None and (sheet := self.extras.get("cohort_releases")) and _lists_fish(sheet):
            self.sources.append(self.extras.pop("cohort_releases"))
            self.settings["files"]["releases"], paths = sheet.name, f"[{paths}, {sheet.name!r}]"
        options = {name: value for name, value in request.given(["settings", "sheet"]).items() if value}
        self.code = call("tg.read_programme", paths, **options, **request.reading())
        alone = len(self.sources) == 1 and toml is None and not (request.file and path.is_dir())
        alone &= not any(self.settings[name] for name in ("shedding", "reporting", "mortality"))
        self.lone_table = self.sources[0] if alone and not self._needs_linking(request) else None
        if self.lone_table is None and self.linked is None:
            programme.sort()
            if len(self.sources) == 1 and not programme.kinds:
                # Options may name its columns, or the model says what it lacks.
                kind = "return_types" if self.settings["reporting"] else "double_tags"
                programme.kinds, programme.tables = {kind: self.sources}, {kind: self.sources[0]}
        self.tables = programme.tables | self.extras
        self.listed = programme.listed() if self.lone_table is None else []

    def _read(self, request: Request, path: Path, packaged: str, code: str) -> None:
        if request.example == "mortality":
            fish = simulators.programme(EXAMPLE_SEED).fish
            self.sources.append(Source(self.description, fish, f"tg.simulators.programme({EXAMPLE_SEED}).fish"))
        elif packaged and not path.is_dir():
            self.sources.append(self.files.packaged(packaged, self.description))
        else:
            self.programme.read(path, request.sheet, code if packaged else None)

    def _needs_linking(self, request: Request) -> bool:
        """Return whether a lone table is a programme's one sheet, which no model could take as it stands."""
        source, typed = self.sources[0], {name: value for name, value in vars(request).items() if value}
        typed = self.settings["shedding"] | typed
        if request.example or needs_linking(source, self.settings | {"shedding": typed}, in_folder=False):
            return not request.example
        layout = None if typed.keys() & {"time", "kind", "released"} else tidy_layout(source.frame)
        if layout is not None and layout.time is None and across.recapture_dates(source.profile):
            warn("The table has dates but no times at liberty. To have those worked out, run tagglm init on it first.")
        return False

    def find(self, name: str) -> Source:
        """Return the table of reporting rates with this name: one of the folder's, or a file named by --reporting."""
        matches = [source for source in self.sources if name in source.aliases]
        if not matches and name not in self._reporting_option:
            require_choice(name, ["cages", "rewards", *(source.name for source in self.sources)], "reporting rate")
        self.extras[name] = matches[0] if matches else self.files.table(name)
        return self.extras[name]

    def require_not_data(self, targets: list[Path], option: str) -> None:
        """Refuse to write over any file that the report read. `option` is the flag that chose the `targets`."""
        for path in self.files.read.values():
            if path.exists() and any(target.exists() and target.samefile(path) for target in targets):
                raise DataError(f"The report would overwrite {path}, the data. Give {option} another name.")


def _lists_fish(source: Source) -> bool:
    """Return whether a table given as --releases is a release sheet, and not releases by cohort."""
    return ready_kind(source.name, source.frame) != "cohort_releases" and bool(source.profile.dates)
