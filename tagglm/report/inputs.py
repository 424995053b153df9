"""From the paths on the command line to a programme's settings and tables."""

from __future__ import annotations

from pathlib import Path

from tagglm import datasets, simulators
from tagglm.core.errors import DataError, require_choice, warn
from tagglm.core.table import column_list
from tagglm.linking.folder import choose, read_folder
from tagglm.linking.settings import NAME, read_settings
from tagglm.linking.sources import Files, Source
from tagglm.report.request import PROGRAMME_SEED, Request
from tagglm.tables.columns.kinds import is_wide_sheet, tidy_layout
from tagglm.tables.columns.sheet_columns import tag_columns

# Each example's packaged table, and its source.
_EXAMPLES = {
    "seeding": (
        "seeding_returns",
        "Southern bluefin tuna seeded in farm cages: Table A1 of Hearn and Eveson (2009)",
    ),
    "cod": ("cod_simulated", "Simulated data: cod tagged as in the study of Cadigan and Brattey (1999)"),
    "farm": ("farm_simulated", "Simulated data: tuna at sea and on farms, as in Chambers, Sidhu and O'Neill (2014)"),
    "mortality": ("", "Simulated data: a programme that tags cohorts, as in Eveson and Polacheck (2009)"),
    "programme": ("programme_simulated", "Simulated data: the release and recapture sheets of a whole programme"),
}
_CAGES = "Table 2 of Hearn and Eveson (2009), with the shedding groups of its Table A3"
_KINDS = {"cages": "cages", "releases": "cohort_releases", "returns": "cohort_returns"}


def settings_path(request: Request, path: Path) -> Path | None:
    """The one named, or the one in the folder; or that beside a file, unless it names only other files."""
    if request.settings is not None:
        return Path(request.settings)
    own = (path if path.is_dir() else path.parent) / NAME
    if not own.is_file() or path.is_dir():
        return own if own.is_file() else None
    named = {name.partition(":")[0] for names in read_settings(own)["files"].values() for name in column_list(names)}
    others = {name for name in named if (path.parent / name).is_file()}
    return None if others - {path.name} else own


def _needs_linking(request: Request, source: Source) -> bool:
    """Whether a lone table is a release sheet, which no model could take as it stands."""
    named = (request.tags, request.counts, request.time, request.kind, request.released)
    if any(x is not None for x in named) or not is_wide_sheet(source.frame):
        return False
    layout = tidy_layout(source.frame)
    if layout is None or (source.frame[layout.tags].isna().any() and not request.drop_missing):
        return True
    warn("The table has dates but no times at liberty. To have those worked out, run tagglm init on it first.")
    return False


class Inputs:
    """`only` is the table, if there is just one and it is ready for a model. `tables` has any others, by kind.

    `listed` gives the name and rows of each table of a folder or workbook, and what it was taken as.
    """

    def __init__(self, request: Request) -> None:
        example = request.example
        require_choice(example or "seeding", _EXAMPLES, "example")
        packaged, self.description = ("", str(request.file)) if example is None else _EXAMPLES[example]
        path = datasets.path(packaged) if packaged else Path(request.file or "")
        chosen = settings_path(request, path) if example in (None, "programme") or request.settings else None
        self.settings = read_settings(chosen)
        self.settings["reading"] |= request.reading()
        self.files = Files(self.settings["reading"])
        if chosen is not None:
            self.files.read[chosen.name] = chosen
        self._typed = request.reporting or ""
        self.only: Source | None = None
        self.tables: dict[str, Source] = {}
        self.listed: list[tuple[str, int, str]] = []
        self.sources = self._read(request, path, packaged)
        more = {kind: self.files.table(own) for name, kind in _KINDS.items() if (own := getattr(request, name))}
        if example == "seeding" and not more.get("cages"):
            more["cages"] = self.files.packaged("seeding_cages", _CAGES)
        if request.returns is None and "cohort_releases" in more and tag_columns(more["cohort_releases"].frame):
            sheet = more.pop("cohort_releases")
            self.sources.append(sheet._replace(aliases=(sheet.name,)))
            self.settings["files"]["releases"] = sheet.name
        alone = len(self.sources) == 1 and chosen is None and not (request.file and path.is_dir())
        if alone and not _needs_linking(request, self.sources[0]):
            self.only = self.sources[0]
        else:
            self.tables, self.listed = choose(self.sources, self.settings)
        self.tables |= more

    def _read(self, request: Request, path: Path, packaged: str) -> list[Source]:
        if request.example == "mortality":
            fish = simulators.programme(PROGRAMME_SEED).fish
            return [Source(self.description, fish, f"tg.simulators.programme({PROGRAMME_SEED}).fish")]
        if path.is_dir():
            if request.sheet is not None:
                raise DataError(f"--sheet is for one workbook. For a folder, name the sheets under [files] in {NAME}.")
            code = f"tg.datasets.path({packaged!r})" if packaged else None
            return read_folder(path, self.files, self.settings, code)
        if packaged:
            return [self.files.packaged(packaged, self.description)]
        if request.sheet is not None:
            return [self.files.table(str(request.file), request.sheet)]
        found = self.files.tables(path, str(request.file), repr(request.file), required=True)
        return found or [self.files.table(str(request.file))]

    def find(self, name: str) -> Source:
        """A table that an assumption names: one of the folder's, or a file that the user typed."""
        own = [source for source in self.sources if name in source.aliases]
        if not own and name not in self._typed:
            require_choice(name, ["cages", "rewards", *(source.name for source in self.sources)], "reporting rate")
        return own[0] if own else self.files.table(name)
