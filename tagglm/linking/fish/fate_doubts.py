"""Doubts about how the fates of fish were read. A fish that was let go and is counted as kept can double F."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import listed, quoted
from tagglm.core.data.table import column_list
from tagglm.linking.columns import fates
from tagglm.linking.questions import FillIn
from tagglm.linking.sheets.base import Sheet
from tagglm.tables.columns.flags import UNKNOWN, Levels, as_levels
from tagglm.tables.personal import quotable

# A few codes that cover this share of the fates are asked about. Rarer ones, or free text, get a warning.
_MANY, _MOST_CODES = 0.05, 8
# So many blanks get a warning. If the kept fish are also this rare, the blanks are probably the kept fish.
_MANY_BLANKS, _FEW_KEPT = 0.2, 0.15
_CODES = FillIn('["CODE", ...]')
_AS_UNKNOWN = "Their fate is taken as unknown."


def doubt_fates(recaptures: Sheet, fate: Mapping[str, Any]) -> None:
    """Ask about, or say, whatever was not understood in the columns behind `fate`, from `let_go_and_clipped`."""
    _doubt_unused_codes(recaptures)
    name = recaptures.columns.get("clipped")
    if name is not None and pd.isna(fate["clipped"]).all() and not Levels(recaptures.frame[name]).among(UNKNOWN).all():
        recaptures.say(
            f'In the recaptures, "{name}" is not yes or no, so it is not used to say whether tags were cut off.',
            {"cut_off": _CODES},
        )
    if (name := recaptures.columns.get("fate")) is not None:
        let_go = fate["let_go"].to_numpy(dtype=float, na_value=np.nan)
        rows = recaptures.ledger.kept & ~recaptures.lacks("fate")
        if not _doubt_unread_codes(recaptures, name, let_go, rows):
            _doubt_blanks(recaptures, name, let_go, rows)
    elif "fate" not in recaptures.declined:
        _doubt_unused_columns(recaptures)


def _doubt_unused_columns(recaptures: Sheet) -> None:
    used = {name for role in recaptures.columns for name in recaptures.columns_in(role)}
    if possible := [*fates.possible_columns(recaptures.profile, (x for x in recaptures.frame if x not in used))]:
        recaptures.say(
            f"In the recaptures, {quoted(possible)} may say whether fish were let go, but could not be read as that. "
            "So every fish caught is taken as killed, which makes F too high if some were let go.",
            {"fate": possible[0]},
        )


def _doubt_unused_codes(recaptures: Sheet) -> None:
    for key in ("let_go", "kept", "cut_off"):
        names = (recaptures.columns_in("clipped") if key == "cut_off" else []) or recaptures.columns_in("fate")
        words = {word for name in names for word in Levels(recaptures.frame[name]).words}
        unused = [code for code in column_list(recaptures.choices.get(key)) if as_levels(code)[0] not in words]
        if unused and names:
            recaptures.say(f"{key} names {quoted(unused)}, which no recapture has in {quoted(names)}.")
        elif unused and "fate" not in recaptures.declined:
            recaptures.ask_if_able(
                f"{key} names {quoted(unused)}, but no column of fates was found. Which column has those codes?",
                "Meanwhile every fish is taken as kept.",
                {"fate": FillIn('"COLUMN"')},
            )


def _doubt_unread_codes(recaptures: Sheet, name: Any, let_go: Array, rows: Array) -> bool:
    """Deal with fates that are written but not understood, and return whether they needed a question."""
    written = rows & ~Levels(recaptures.frame[name]).among(UNKNOWN)
    if not (unread := written & np.isnan(let_go)).any():
        return False
    counts = recaptures.frame[name][unread].astype(object).value_counts()
    codes = listed([f'"{quotable(code)}" ({count:,})' for code, count in counts.items()], _MOST_CODES)
    if len(counts) > _MOST_CODES:  # It is free text, which may hold finders' details.
        codes = f"those of {recaptures.rows(unread)}"
    cause = f'In the recaptures, "{name}" seems to say whether a fish was kept or let go, but these values are unclear:'
    answer = dict.fromkeys(("let_go", "kept"), _CODES)
    is_settled = {"let_go", "kept"} <= recaptures.choices.keys()  # The user has sorted the codes, and left these out.
    if is_settled or unread.sum() < _MANY * written.sum() or len(counts) > _MOST_CODES:
        recaptures.say(f"{cause} {codes}. {_AS_UNKNOWN}", *([] if is_settled else [answer]))
        return False
    question = "Which of them mean that the fish was let go alive, and which that it was kept or died?"
    question += " If some also mean that its tags were cut off, list those in cut_off too."
    recaptures.ask_if_able(f"{cause} {codes}. {question}", _AS_UNKNOWN, answer, {"fate": False})
    return True


def _doubt_blanks(recaptures: Sheet, name: Any, let_go: Array, rows: Array) -> None:
    """Deal with blanks among the fates, which often stand for one of the two fates and not for an unknown one."""
    blank = rows & np.isnan(let_go) & Levels(recaptures.frame[name]).among([""])
    known, cause = let_go[rows & np.isfinite(let_go)], f'In the recaptures, "{name}" is blank in'
    # An empty list is how the user says that blanks are unknown.
    is_settled = any(recaptures.choices.get(key) == [] for key in ("kept", "let_go"))
    if not len(known) or not blank.any() or (is_settled and not known.all()):
        return
    share, kept, cause = blank.sum() / rows.sum(), 1 - known.mean(), f"{cause} {recaptures.rows(blank)}"
    silent = _fisheries_with_no_fate(recaptures, let_go, rows, blank) if kept < 1 else []
    if is_settled:
        recaptures.say(f"{cause}, which is taken as unknown. No fish is recorded as kept, so all are taken as let go.")
    elif silent or (kept == 0 and share >= _MANY) or (kept < _FEW_KEPT and share >= _MANY_BLANKS):
        sign = (
            f"gives no fate for {quoted(silent)}"
            if silent
            else f"says that {known.mean():.0%} of the others were let go"
        )
        text = f'{cause}, and {sign}. Does a blank mean kept (kept = ""), or unknown (kept = [])?'
        meanwhile = "Meanwhile it is taken as unknown, which makes F far too low if those fish were kept."
        recaptures.ask_if_able(text, meanwhile, {"kept": _and_blank(recaptures, "kept")}, {"kept": []})
    elif kept == 1 and share >= _MANY:
        text = f"{cause}, and never says that a fish was let go. So every fish is taken as kept."
        recaptures.say(text, {"let_go": _and_blank(recaptures, "let_go")})
    elif share >= _MANY_BLANKS:
        text = f"{cause}. Those fish are taken to have been let go as often as the others ({known.mean():.0%})."
        recaptures.say(text, *({key: _and_blank(recaptures, key)} for key in ("kept", "let_go")))


def _and_blank(recaptures: Sheet, key: str) -> list[Any]:
    return [*column_list(recaptures.choices.get(key)), ""]


def _fisheries_with_no_fate(recaptures: Sheet, let_go: Array, rows: Array, blank: Array) -> list[str]:
    if (name := recaptures.columns.get("fishery")) is None:
        return []
    marks = pd.DataFrame({"known": np.isfinite(let_go), "blank": blank})[rows]
    counts = marks.groupby(recaptures.frame[name].to_numpy(dtype=object)[rows]).sum()
    return [quotable(x) for x in counts.index[(counts["known"] == 0) & (counts["blank"] >= _MANY * rows.sum())]]
