"""Whether a table on its own is a whole programme, with its recaptures among its releases."""

from collections.abc import Mapping
from typing import Any

from tagglm.core.data.table import column_list, column_named
from tagglm.linking.sheets import across, events
from tagglm.linking.sources import Source
from tagglm.tables import names
from tagglm.tables.columns import sheet_columns
from tagglm.tables.columns.kinds import ready_kind, tidy_layout


def holds_recaptures(source: Source, settings: Mapping[str, Any]) -> bool:
    """Whether one sheet has the recaptures as well as the releases."""
    given, profile = settings["releases"], source.profile
    if settings["recaptures"].get("date") or given.get("event") or given.get("repeated") == "recaptures":
        return True
    columns = column_list(given.get("date"))
    date = tuple(columns) if len(columns) > 1 else column_named(next(iter(columns), None), source.frame.columns)
    return bool(across.recapture_dates(profile, date) or (profile.dates and events.lone_log(profile)[0]))


def needs_linking(source: Source, settings: Mapping[str, Any], in_folder: bool) -> bool:
    """Whether a table on its own is a programme's one sheet, and not a table that a model can take as it stands."""
    frame, options = source.frame, settings["shedding"] | settings["reporting"]
    names_columns = options.keys() & {"tags", "counts", "time", "kind", "released", "present"}
    if names_columns or not holds_recaptures(source, settings):
        return False
    if settings["releases"] or settings["recaptures"]:
        return True
    lie_across = bool(across.recapture_dates(source.profile))
    if (layout := tidy_layout(frame)) is None:
        is_returns = sheet_columns.suggested_sheet(source.name, frame) > 0 and not lie_across
        return ready_kind(source.name, frame) is None and not is_returns
    if layout.counts or layout.freq_weights or layout.is_of_reporting:
        return False
    if not lie_across:
        marked = events.lone_log(source.profile)[1]
        return marked is not None and marked.is_named
    if layout.is_of_one_tag or "tags" in sheet_columns.numbered_occasions(frame):
        return layout.time is None
    has_gaps = frame[column_list(layout.tags)].isna().any(axis=None) and not options.get("drop_missing")
    if layout.time is not None:
        return bool(has_gaps and len(source.profile.dates) > 1)
    is_wide = sheet_columns.tag_columns(frame) and names.find(frame, sheet_columns.RELEASE_DATES)
    return bool(has_gaps or (in_folder and is_wide))
