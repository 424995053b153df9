"""What became of a recaptured fish: whether it was kept or let go, and whether its tags were cut off."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.linking.columns.tag_counts import presence
from tagglm.tables import names
from tagglm.tables.columns.flags import UNKNOWN, Levels, as_levels
from tagglm.tables.columns.profile import SheetProfile

_DEAD = re.compile(r"dead|died|mort|muert|\btot\b|dod\b")
_KEPT = re.compile(
    r"kept|keep|harv|kill|retain|landed|sold|eaten|creeled|took (?:it )?home|"
    r"sacrifi|retenid|conserv|garde|\btue|entnom|avliv"
)
_LET_GO = re.compile(
    r"releas|\brel\b|\brel ?a|alive|let (?:it )?go|(?:put|threw|thrown) (?:it )?back|returned to (?:the )?water|"
    r"liber|devuel|suelt|solt|relach|remis|zuruck|freig|utsatt|c&r"
)
_NOT = re.compile(r"\b(?:not|no|non|nicht|ikke) (?!tag)")
# It was the tag that was kept, and not the fish.
_TAG_KEPT = re.compile(r"(?:kept|keeps?|retained) (?:the |both )?tags?|\btags? (?:was |were )?(?:kept|retained)")
_CUT_OFF = re.compile(
    r"(?:without|w/o) (?:the )?tag|no tag|tags? (?:was |were )?(?:removed|cut|clipped)|(?:kept|cut) (?:the )?tag|"
    r"sin marca|sans marque"
)
_LEFT_ON = re.compile(r"(?:with|w/) ?(?:the )?tag|tags? (?:was |were )?(?:left|intact|in\b|on\b)|con marca|avec marque")
# Whole words that leave little doubt that a column is about fates, in its header or its values.
_SIGN_IN_HEADER = re.compile(r"\b(?:released|kept|harvested|release condition)\b(?! (?:by|at|on|in|from)\b)")
_SIGN_IN_VALUES = re.compile(r"\b(?:released|let go|kept|retained|harvested)\b")
_FATE_HEADERS = "fate disposition disp outcome destino devenir sort verbleib"


def _let_go_by_word(word: str, levels: list[str]) -> float:
    """Return 1 if a word means let go, 0 if kept or dead, and else NaN. R is for released only beside a K or H."""
    if word in ("k", "h", "r"):
        return float(word == "r") if {"k", "h"} & set(levels) else np.nan
    if _DEAD.search(word):
        return 0.0
    word = _TAG_KEPT.sub("", word)
    kept, let_go = bool(_KEPT.search(word)), bool(_LET_GO.search(word))
    if kept and let_go:
        plainer = re.sub(r"\bnot \w+|\balive\b", "", word)  # As in "kept, not released".
        return _let_go_by_word(plainer, []) if plainer != word else 1.0 if _LET_GO.match(word) else np.nan
    return float(let_go != bool(_NOT.search(word))) if kept or let_go else np.nan


def _let_go(profile: SheetProfile, name: Hashable, given: Mapping[str, Any]) -> Array:
    levels = Levels(profile.frame[name])
    words = " ".join(names.plain_words(name))
    header = 1.0 if words in ("c r", "cr") else _let_go_by_word(words, [])
    if name in profile.flags and not np.isnan(header):
        values = profile.flags[name] if header else 1 - profile.flags[name]
    else:
        values = levels.apply(lambda word: _let_go_by_word(word, levels.words))
    values = np.where(levels.among(as_levels(given.get("cut_off"))), 1.0, values)
    for key, value in (("kept", 0.0), ("let_go", 1.0)):
        values = np.where(levels.among(as_levels(given.get(key))), value, values)
    return values


def is_of_fates(profile: SheetProfile, name: Hashable) -> bool:
    """Whether most of what is written in a column says kept or let go. Single letters need a header, or an R."""
    levels = Levels(profile.frame[name])
    if len(levels.words) > 30 or (name in profile.flags and names.mentions_tag(name)):
        return False
    written, known = ~levels.among(UNKNOWN), np.isfinite(_let_go(profile, name, {}))
    is_plain = name in profile.flags or max(map(len, levels.words)) > 1 or names.has_word(name, _FATE_HEADERS)
    is_plain |= "r" in levels.words and bool(known[written].all())
    return bool(is_plain and known.sum() > 0.6 * written.sum())


def columns(profile: SheetProfile) -> dict[str, Any]:
    """The columns of the recaptures for the roles "fate" and "clipped", if there are any."""
    frame = profile.frame
    few = [name for name in frame if frame[name].dtype.kind != "M" and frame[name].head(2000).nunique() <= 30]
    fate = [name for name in few if is_of_fates(profile, name)] or [x for x in few if names.has_word(x, _FATE_HEADERS)]
    candidates = {"fate": fate, "clipped": [name for name in profile.flags if names.is_of_clipping(name)]}
    return {role: columns[0] for role, columns in candidates.items() if columns}


def possible_columns(profile: SheetProfile, unused: Iterable[Hashable]) -> Iterator[Hashable]:
    """Yield the columns that show some sign of holding fates, though too little for them to be read unasked."""
    for name in (name for name in unused if profile.frame[name].dtype.kind != "M"):
        levels = Levels(profile.frame[name].head(2000))
        in_header = _SIGN_IN_HEADER.search(" ".join(names.plain_words(name))) and 2 < len(levels.words) <= 9
        signs = levels.apply(lambda word: bool(_SIGN_IN_VALUES.search(_TAG_KEPT.sub("", word))))
        if in_header or (signs.mean() > 0.05 and len(levels.words) > 2 and not names.mentions_tag(name)):
            yield name


def dead_at_release(profile: SheetProfile, never_returned: Array) -> tuple[Any, Any] | None:
    """Find a column of the releases and a value that says of some fish that they died, if none of them came back."""
    for name in (name for name in profile.labels if profile.frame[name].dtype.kind == "O"):
        levels = Levels(profile.frame[name])
        for rows in (levels.codes == k for k, word in enumerate(levels.words) if _DEAD.search(word)):
            if never_returned[rows].all() and 0 < rows.mean() < 0.5:
                return name, profile.frame[name][rows].iloc[0]
    return None


def meaning(profile: SheetProfile, role: str, name: Hashable) -> pd.Series:
    """Return a column in a form that no longer needs its header to say which way round it is."""
    column = profile.date_column(name)
    if role == "present":
        return pd.Series(presence(profile, name), column.index)
    if role == "fate" and name in profile.flags and np.isfinite(let_go := _let_go(profile, name, {})).any():
        return pd.Series(let_go, column.index).map({0.0: "kept", 1.0: "let go"})
    return column


def let_go_and_clipped(profile: SheetProfile, roles: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Say of each recapture whether it was let go and whether its tags were cut off: true, false or unknown."""
    let_go = clipped = np.full(len(profile.frame), np.nan)
    fate, clipping = roles.get("fate"), roles.get("clipped")
    if fate is not None:
        # The codes of `cut_off` are in the column of clipping if there is one, and otherwise among the fates.
        codes = given if clipping in (None, fate) else {**given, "cut_off": None}
        let_go = _let_go(profile, fate, codes)
        if fate != clipping:
            clipped = _clipped_by_word(Levels(profile.frame[fate]), codes)
    if clipping is not None:
        is_flag = clipping in profile.flags and not given.get("cut_off")
        stated = profile.flags[clipping] if is_flag else _clipped_by_word(Levels(profile.frame[clipping]), given)
        clipped = np.where(np.isnan(stated), clipped, stated)
    return {"let_go": pd.array(let_go, dtype="boolean"), "clipped": pd.array(clipped, dtype="boolean")}


def _clipped_by_word(levels: Levels, given: Mapping[str, Any]) -> Array:
    """Read clipping from words; or from the user's codes, beside which every other code means that tags were left."""
    if (cut_off := levels.among(as_levels(given.get("cut_off")))).any():
        return np.where(levels.among(UNKNOWN), np.nan, cut_off)
    return levels.apply(lambda word: 1.0 if _CUT_OFF.search(word) else 0.0 if _LEFT_ON.search(word) else np.nan)
