"""Writing a report's tables and figures as separate files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from tagglm.core.data.errors import require_choice
from tagglm.core.data.files import write_whole
from tagglm.core.data.table import column_list, columns_named
from tagglm.linking.fish.linked import Linked
from tagglm.linking.folders.sorting import SHEETS
from tagglm.linking.settings import NAME
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.inputs import ReportInputs
from tagglm.report.render.text_table import Tables, TextTable
from tagglm.tables.files.write import write_table
from tagglm.tables.personal import withheld_columns, without_contacts

_DERIVED = {"release_row", "release_year", "days", "tags_per_fish", "tags", "tag_a", "tag_b"}


def _frames(tables: object, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(tables, TextTable) and len(tables.frame):
        yield name, tables.frame
    elif isinstance(tables, Mapping):
        for key, inner in tables.items():
            yield from _frames(inner, f"{name}-{key}".strip("-").replace("_", "-"))


def _withheld(programme: ProgrammeAnalysis, linked: Linked) -> dict[str, str]:
    """Return the columns of the linked fish that are not exported, each with the reason."""
    settings, fish = programme.inputs.settings["export"], linked.fish
    asked = columns_named(column_list(settings.get("leave_out")), fish.columns)
    for name in asked:
        require_choice(name, fish.columns, f"column under [export] in {NAME}:")
    if settings.get("personal_details"):
        return dict.fromkeys(asked, "leave_out names it")
    sheets = [source.profile.frame for kind, source in programme.inputs.tables.items() if kind in SHEETS]
    written = {name for frame in sheets for raw in frame for name in (raw, f"recapture_{raw}", f"{raw}_written")}
    # With two sheets, the releases were written by the crew.
    from_finders = written - (set(linked.releases) if len(sheets) == 2 else set())
    if not sheets:  # They were linked by the user, so any text in them may be a finder's.
        written = from_finders = {name for name in fish if fish[name].dtype.kind not in "Mbf"} - _DERIVED
    used = programme.used_columns()
    used |= {f"recapture_{name}" for names in linked.columns["recaptures"].values() for name in column_list(names)}
    personal = withheld_columns(fish, used | (set(fish) - written), from_finders)
    return {name: personal[name] for name in fish if name in personal} | dict.fromkeys(asked, "leave_out names it")


def frames(programme: ProgrammeAnalysis, tables: Tables) -> dict[str, pd.DataFrame]:
    """Give each table, unrounded, under the name of its file. No name comes from the data."""
    named = dict(_frames(tables, ""))
    if (linked := programme.linked) is not None:
        withheld = _withheld(programme, linked)
        fish = linked.fish.drop(columns=list(withheld)).rename(columns={"recapture_row": "recapture_row_written"})
        if not programme.inputs.settings["export"].get("personal_details"):
            numbers = [name for roles in linked.columns.values() for name in roles.get("tag", [])]
            fish = without_contacts(fish, [*numbers, *(f"recapture_{name}" for name in numbers)])
        named |= {"audit": linked.audit, "linked-fish": fish.reset_index(names="recapture_row")}
        named["columns-left-out"] = pd.DataFrame(withheld.items(), columns=["column", "reason"])
    return named


def write(
    inputs: ReportInputs, tables: Mapping[str, pd.DataFrame], figures: Sequence[bytes], figure_format: str, folder: Path
) -> list[Path]:
    """Write the tables and the figures, and return their files."""
    of_tables = {folder / f"{name}.csv": frame for name, frame in tables.items()}
    of_figures = {folder / f"figure-{k}.{figure_format}": figure for k, figure in enumerate(figures, start=1)}
    inputs.require_not_data([*of_tables, *of_figures], "--export")
    folder.mkdir(parents=True, exist_ok=True)
    for path, frame in of_tables.items():
        write_table(frame, path)
    for path, figure in of_figures.items():
        write_whole(path, figure)
    return [*of_tables, *of_figures]
