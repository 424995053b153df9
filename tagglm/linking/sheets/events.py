"""Telling the recaptures from the releases in a log that has both."""

from collections.abc import Mapping, Sequence
from itertools import compress, starmap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted, require_choice, rows_phrase
from tagglm.core.data.table import column_list
from tagglm.linking.questions import FillIn, Questions
from tagglm.tables import names
from tagglm.tables.cell_text import cell_text
from tagglm.tables.columns.flags import Levels, as_levels
from tagglm.tables.columns.profile import Numbering, SheetProfile
from tagglm.tables.columns.sheet_columns import RECAPTURE_WORDS
from tagglm.tables.personal import personal_columns

#: The value of `repeated` for settings that choose how to treat reused numbers, and so expect some.
REUSED_UNLESS_MARKED = "reused, unless a column marks them"
_HEADERS = "event action type status activity record encounter occasion evento tipo evenement ereignis hendelse"
# A recapture's number may be from before the log began, so not all of them repeat. Next to no release does.
_REPEATING, _FRESH = 0.3, 0.05
# A few numbers are reused in any programme. So many are worth a question.
_MANY_ROWS, _MANY = 5, 0.02


class Events(NamedTuple):
    """Which `rows` of a log are recaptures, and the `column` and its `levels` that say so, if one does."""

    rows: Array
    column: Any = None
    levels: Sequence[str] = ()
    #: Whether the header or the levels, and not only the repeated numbers, say that they are recaptures.
    is_named: bool = False


def repeated_rows(profile: SheetProfile, numberings: Sequence[Numbering]) -> Array:
    """Which rows have a number that is on a row with an earlier date."""
    days, repeated = profile.span[1], np.zeros(len(profile.frame), dtype=bool)
    for keys in starmap(profile.keys, numberings):
        if len(keys.distinct) == keys.filled.sum() and len(numberings) == 1:
            continue
        earliest = np.append(pd.Series(days).groupby(keys.places).transform("min"), np.nan)
        for other in starmap(profile.keys, numberings):
            repeated |= days > earliest[keys.rows_of(other)]
    return repeated


def are_reused(profile: SheetProfile, numberings: Sequence[Numbering], fish: Array, caught: Array) -> bool:
    """Whether repeated numbers are on new fish: each has a new partner, or had by then come back from its first fish.

    For each recapture, `fish` is the first row of the releases with its number, and `caught` is its day.
    """
    if not numberings or not (repeated := repeated_rows(profile, numberings)).any():
        return False
    firsts = np.array([keys.rows_of(keys)[repeated] for keys in starmap(profile.keys, numberings)])
    new_partner = (firsts >= 0).all(axis=0) & (firsts[0] != firsts[-1])
    came_back = pd.Series(caught).groupby(fish).min().drop(-1, errors="ignore").reindex(firsts[0]).to_numpy()
    return bool(np.mean(new_partner | (came_back <= profile.span[1][repeated])) > 0.9)


def separating_column(profile: SheetProfile, numberings: Sequence[Numbering], repeated: Array) -> Events | None:
    """The column in which some values mark nearly all the repeated numbers, and the other values nearly none."""
    numbered = np.any([profile.keys(*numbering).filled for numbering in numberings], axis=0)
    ranked, candidates, years = {}, {}, profile.span[1] // 365.25
    for name in (name for name in profile.labels if repeated.any() and not names.is_measure(name)):
        levels = Levels(profile.frame[name])
        codes = levels.codes % len(levels.words)
        rows, repeats = (np.bincount(codes, counted, len(levels.words)) for counted in (numbered, repeated))
        marking = (repeats > 0) & (repeats >= _REPEATING * rows)
        marked, rest = marking[codes], ~marking[codes] & numbered
        marks_most = marked.any() and repeats[marking].sum() >= repeated.sum() / 2
        if not (marks_most and rest.any() and repeated[rest].mean() <= _FRESH):
            continue
        words = list(compress(levels.words, marking))
        worded = any(RECAPTURE_WORDS.match(word) for word in words)
        is_named = worded or names.has_word(name, _HEADERS) or bool(RECAPTURE_WORDS.match(names.key_of(name)))
        # A crew or a boat that came later, and used old numbers again, would also mark them.
        is_later = np.nanmin(years[marked], initial=np.inf) > np.nanmax(years[rest], initial=-np.inf)
        is_clear = marking.sum() <= 2 and repeats[marking].sum() > max(2, 0.6 * rows[marking].sum())
        if is_named or (is_clear and not (is_later and names.tagger_column([name]))):
            marked |= levels.apply(lambda word: bool(RECAPTURE_WORDS.match(word))) & worded
            written = [*map(cell_text, profile.frame[name][marked].astype(object).fillna("").unique())]
            ranked[name] = (worded, is_named, "" not in words, repeats[marking].sum() / rows[marking].sum())
            candidates[name] = Events(marked, name, written, is_named)
    personal = personal_columns(profile.frame[list(ranked)])
    best = max((name for name in ranked if name not in personal), key=ranked.__getitem__, default=None)
    return candidates.get(best)


def lone_log(profile: SheetProfile) -> tuple[list[Numbering], Events | None]:
    """Find in a sheet on its own any columns whose numbers recur, and any rows that a column marks as recaptures."""
    named = [Numbering(name) for name in profile.identifiers if names.mentions_tag(name)]
    each = [[x] for name in profile.identifiers if name not in profile.dates for x in profile.numberings(name)]
    recurring: list[Numbering] = []
    for numberings in ([named] if named else []) + each:
        repeated = repeated_rows(profile, numberings)
        if (events := separating_column(profile, numberings, repeated)) is not None:
            return numberings, events
        likely = numberings is named or (not named and profile.keys(*numberings[0]).uniqueness > 0.5)
        recurring = recurring or (numberings if likely and repeated.any() else [])
    return recurring, None


def recaptures_in(
    profile: SheetProfile, numberings: Sequence[Numbering], given: Mapping[str, Any], alone: bool, questions: Questions
) -> Events | None:
    """The rows of a release sheet that are recaptures. It is `alone` if there is no recapture sheet."""
    if given.get("repeated") != REUSED_UNLESS_MARKED:
        require_choice(given.get("repeated", "reused"), ["reused", "recaptures"], "value of repeated:")
    if given.get("event") and "recaptured" in given:
        stated = _as_given(profile.frame[given["event"]], column_list(given["recaptured"]))
        inferred = separating_column(profile, numberings, repeated_rows(profile, numberings)) if numberings else None
        if inferred and inferred.column == stated.column and (rows := inferred.rows & ~stated.rows).any():
            questions.ask_if_able(
                f'"{inferred.column}" is {quoted(level for level in inferred.levels if level not in stated.levels)} in '
                f"{rows_phrase(profile.frame.index[rows])}, which repeat earlier tag numbers and would count as new "
                "fish. List those values too if they are recaptures, or else remove the rows.",
                "They are taken as new fish.",
                "releases",
                {"recaptured": [*dict.fromkeys([*stated.levels, *inferred.levels])]},
            )
        return stated
    if given.get("repeated") == "reused" or given.get("event") is False or not numberings:
        return None
    repeated = repeated_rows(profile, numberings)
    events = separating_column(profile, numberings, repeated)
    if given.get("event") and (events is None or events.column != given["event"]):
        cause = f'Which values of "{given["event"]}" mark a recapture?'
        questions.ask(cause, "releases", {"recaptured": FillIn('"VALUE"')})
        return None
    if events is not None and (events.is_named or alone or given.get("event") or given.get("repeated") == "recaptures"):
        return events
    if given.get("repeated"):
        return Events(repeated) if given["repeated"] == "recaptures" else None
    if events is not None or (repeated.any() and alone) or repeated.sum() >= max(_MANY_ROWS, _MANY * len(repeated)):
        marked = "" if events is None else f', and "{events.column}" is {quoted(events.levels)} in them'
        questions.ask_if_able(
            f"In the releases, {rows_phrase(profile.frame.index[repeated])} repeat the tag number of an earlier row"
            f"{marked}. Are they recaptures of those fish, or new fish that were given an old number?",
            "They are taken as new fish.",
            "releases",
            {"repeated": "recaptures"},
            {"repeated": "reused"},
        )
    return None


def _as_given(column: pd.Series, wanted: list[Any]) -> Events:
    levels, words = Levels(column), as_levels(wanted)
    for word in words:
        require_choice(word, dict.fromkeys(levels.words), f'value of "{column.name}":')
    return Events(levels.among(words), column.name, [*map(cell_text, wanted)], True)
