"""Finding each recapture's fish by its tag numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.linking.questions import FillIn
from tagglm.linking.sheets.base import Sheet
from tagglm.tables.columns.tag_cells import digits_of, loosely, shapes_of
from tagglm.tables.personal import quotable


def _reconcile(releases: Sheet, recaptures: Sheet, ignore_zeros: bool) -> Array:
    """Respell each unknown number of the recaptures that can be only one released number. Gives hints for the rest."""
    numbers, hints = recaptures.numbers, np.full(len(recaptures.frame), "", dtype=object)
    release_codes, codes = coded(releases.numbers, numbers, ignore_zeros)
    unknown = (codes >= 0) & ~np.isin(codes, release_codes)
    if not unknown.any() or not (release_codes >= 0).any():
        return hints
    released = pd.Series(pd.unique(releases.numbers[release_codes >= 0]))
    places, strange = pd.factorize(numbers[unknown])
    near = _nearly(released, pd.Series(strange), ignore_letters=unknown.sum() > (codes >= 0).sum() / 2).iloc[places]
    spelled, choices = numbers.copy(), np.zeros(numbers.shape)
    spelled[unknown], choices[unknown] = near["first"].to_numpy(object), near["size"].fillna(0).to_numpy()
    respelled = (choices == 1) & (not recaptures.choices.get("exact"))
    for side, row in zip(*np.nonzero((choices > 0) & ~respelled), strict=True):
        hints[row] = f"it is nearly {spelled[side, row]}" + (" and others" if choices[side, row] > 1 else "")
    if respelled.any():
        written, taken = numbers[respelled][0], spelled[respelled][0]
        recaptures.say(
            f"In {recaptures.rows(respelled.any(axis=0))} of the recaptures, a number such as "
            f'"{written}" is taken as "{taken}", the only released number that it can be.',
            {"exact": True},
        )
    if (choices > 1).sum() > max(2, 0.2 * (codes >= 0).sum()):
        releases.questions.ask(
            f'In the recaptures, numbers such as "{numbers[choices > 1][0]}" could each be several released tags, '
            f'such as "{spelled[choices > 1][0]}". Write them in full, or name the column that has their series.',
            "recaptures",
            {"series": FillIn('"COLUMN"')},
        )
    numbers[respelled] = spelled[respelled]
    _blank_placeholders(releases, recaptures, unknown & (choices == 0), released)
    numbers[1, numbers[0] == numbers[1]] = ""
    return hints


def _nearly(released: pd.Series, strange: pd.Series, ignore_letters: bool) -> pd.DataFrame:
    """For each `strange` number, the "first" released number that it could be, and the "size" of the set of those."""
    known, sought = loosely(released), loosely(strange)
    lettered = known.str.match(r"[A-Z]+\d").to_numpy(dtype=bool)
    # Letters are passed over only if one sheet never has them, and most recaptures are unknown for that reason.
    if ignore_letters and not lettered.any():
        prefixes = sought.str.replace(r"\d.*", "", regex=True)
        usual = prefixes == prefixes.mode().iloc[0]
        if digits_of(sought[usual]).isin(known).mean() > 0.8:
            sought = sought.mask(usual, digits_of(sought))
    elif ignore_letters and lettered.all():
        released, known = pd.concat([released, released]), pd.concat([known, digits_of(known)])
    wanted = known.isin(sought).to_numpy(dtype=bool)
    alike = released[wanted].groupby(known[wanted].to_numpy(dtype=object)).agg(["first", "size"])
    return alike.reindex(sought.to_numpy(dtype=object))


def _blank_placeholders(releases: Sheet, recaptures: Sheet, unknown: Array, released: pd.Series) -> None:
    """Blank a second number that no release has, if it is on many fish or is like no tag's number."""
    beside = unknown & (recaptures.numbers != "").all(axis=0)
    if not beside.any():
        return
    partners = pd.Series(recaptures.numbers[::-1][beside]).groupby(recaptures.numbers[beside]).nunique()
    texts, shapes = pd.Series(partners.index), set(shapes_of(released.iloc[:: max(len(released) // 5000, 1)]))
    unlike = ~shapes_of(texts).isin(shapes) & texts.str.fullmatch(r"(?:.*[A-Z]{4}.*|\d|[(\[].*)")
    is_code = texts.str.fullmatch(r"(?:.+-)?9{3,}") | texts.isin(set(releases.words)) | unlike
    placeholders = partners.index[(partners > 2).to_numpy() | is_code.to_numpy(dtype=bool)]
    if (cells := beside & np.isin(recaptures.numbers, placeholders)).any():
        written = quoted(map(quotable, pd.unique(recaptures.numbers[cells])), 6)
        rows = recaptures.rows(cells.any(axis=0))
        releases.say(
            f"In the recaptures, {written} stands beside a tag number in {rows}. It is no released number, so it is "
            "taken to mean that there was no tag."
        )
        recaptures.numbers[cells] = ""
        recaptures.cells -= cells.sum(axis=0)


def coded(released: Array, returned: Array, ignore_zeros: bool) -> tuple[Array, Array]:
    """Give each tag number an integer that is the same in both sheets, with -1 for none."""
    every = np.concatenate([[""], released.ravel(), returned.ravel()])
    codes = pd.factorize(np.array([x.lstrip("0") for x in every], dtype=object) if ignore_zeros else every)[0][1:] - 1
    return codes[: released.size].reshape(2, -1), codes[released.size :].reshape(2, -1)


def _check_releases(releases: Sheet, codes: Array) -> None:
    """Leave out rows that were entered twice, and note numbers that are on two fish."""
    ledger, rows = releases.ledger, np.flatnonzero(releases.ledger.kept & (codes >= 0).any(axis=0))
    twice = np.zeros(len(releases.days), dtype=bool)
    identities = pd.DataFrame({"a": codes.min(axis=0), "b": codes.max(axis=0), "day": releases.days})
    twice[rows] = identities.iloc[rows].duplicated()
    differing = twice.sum() - (releases.frame.iloc[rows].duplicated().sum() if twice.sum() > 4 else 0)
    if differing > max(4, 0.2 * len(rows)):
        releases.ask_if_able(
            f"In the releases, {differing:,} rows have the date and the number in {quoted(releases.columns['tag'])} of "
            "another row, so those numbers do not tell the fish apart. Name the column that does, or the column of "
            "their series.",
            "Only the first of each is used.",
            {"tag": FillIn('"COLUMN"')},
            {"series": FillIn('"COLUMN"')},
        )
    ledger.leave_out(twice, "entered twice", "an earlier row has the same tags and date")
    uses = np.append(np.bincount(codes[(codes >= 0) & ledger.kept], minlength=codes.max(initial=0) + 1), 0)
    ledger.note((uses[codes] > 1).any(axis=0), "reused tag number", "another release has the same number")


class Match(NamedTuple):
    """For each recapture: its row of the releases, which of that fish's two tags it names, and if it has a fish."""

    release_rows: Array
    named: Array
    identified: Array


def _candidates(released: Array, returned: Array, usable: Array) -> pd.DataFrame:
    """A row for each recapture and release that share a number, with how many they share."""

    def long(codes: Array, rows: Array, name: str) -> pd.DataFrame:
        side, row = np.nonzero((codes >= 0) & rows)
        return pd.DataFrame({"code": codes[side, row], name: row})

    seen = long(returned, np.array(True), "row")
    pairs = seen.merge(long(released, usable & np.isin(released, seen["code"]), "release"))
    return pairs.groupby(["row", "release"]).size().reset_index(name="shared")


def match(releases: Sheet, recaptures: Sheet, ignore_zeros: bool, reused: str) -> Match:
    """Find each recapture's fish by its numbers, and leave out each recapture that fits no one fish."""
    hints = _reconcile(releases, recaptures, ignore_zeros)
    released, returned = coded(releases.numbers, recaptures.numbers, ignore_zeros)
    _check_releases(releases, released)
    recaptures.leave_out_unnumbered()
    size, kept, ledger = len(recaptures.frame), releases.ledger.kept, recaptures.ledger
    pairs, known = _candidates(released, returned, kept), np.isin(returned, released[(released >= 0) & kept])
    screened = _candidates(released, returned, ~kept).drop_duplicates("row")
    why = np.full(size, "", dtype=object)
    why[screened["row"]] = releases.ledger.reasons[screened["release"]]
    ledger.leave_out(~known.any(axis=0) & (why != ""), "its release was left out", why)
    ledger.leave_out(~known.any(axis=0), "unknown tag", hints)

    numbered = np.isin(returned, released[released >= 0]).sum(axis=0)
    pairs = pairs[pairs["shared"] >= numbered[pairs["row"]]]
    count = np.bincount(pairs["row"], minlength=size)
    ledger.leave_out(count == 0, "tags of two different fish")
    # Of several fish with its number, it is the last that had been released by then. A tag that went out again on
    # the day of a recapture had just come off the earlier fish.
    wait = recaptures.days[pairs["row"]] - releases.days[pairs["release"]]
    wait = np.where(wait > 0, wait, np.where(wait == 0, np.finfo(float).max, np.inf))
    pairs = pairs.assign(wait=wait).sort_values(["row", "wait"], kind="stable")
    best = pairs.drop_duplicates("row")
    release_rows, least = np.full(size, -1), np.full(size, np.inf)
    release_rows[best["row"]], least[best["row"]] = best["release"], best["wait"]
    rivals = pairs["wait"] == least[pairs["row"]] if reused == "latest" else pairs["wait"] < np.inf
    doubtful = (count > 1) & ((np.bincount(pairs["row"], rivals, size) > 1) | np.isinf(least))
    ledger.leave_out(doubtful, "reused tag number", "it could be from more than one release")
    ledger.note(count > 1, "reused tag number, taken as its latest release")
    ledger.note((returned >= 0).sum(axis=0) > numbered, "one of its two numbers is unknown")
    release_rows[~ledger.kept] = -1
    of_fish = released[:, release_rows]
    named = (of_fish[:, None] == returned).any(axis=1) & (of_fish >= 0) & ledger.kept
    return Match(release_rows, named, ledger.kept.copy())


def match_across(releases: Sheet, recaptures: Sheet, release_rows: Array, ignore_zeros: bool) -> Match:
    """Match recaptures that lay across the rows of the releases, and so are known by their `release_rows`."""
    _check_releases(releases, coded(releases.numbers, releases.numbers[:, :0], ignore_zeros)[0])
    reasons = releases.ledger.reasons[release_rows]
    recaptures.ledger.leave_out(reasons != "", "its release was left out", reasons)
    return Match(release_rows, np.zeros((2, len(release_rows)), dtype=bool), recaptures.ledger.kept.copy())
