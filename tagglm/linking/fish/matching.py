"""Finding each recapture's fish by its tag numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.linking.ledger import Ledger
from tagglm.linking.questions import FillIn, Questions
from tagglm.linking.sheets.base import Sheet
from tagglm.tables.columns.tag_cells import digits_of, loosely, shapes_of
from tagglm.tables.personal import quotable


def reconcile(out: Sheet, back: Sheet, ignore_zeros: bool, questions: Questions) -> Array:
    """Respell each unknown number of the recaptures that can be only one released number. Gives hints for the rest."""
    hints, codes = np.full(len(back.frame), "", dtype=object), coded(out.numbers, back.numbers, ignore_zeros)
    unknown = (codes[1] >= 0) & ~np.isin(codes[1], codes[0])
    if not unknown.any() or not (codes[0] >= 0).any():
        return hints
    released, strange = pd.Series(pd.unique(out.numbers[codes[0] >= 0])), pd.Series(pd.unique(back.numbers[unknown]))
    ours, theirs = loosely(released), loosely(strange)
    lettered = [own.str.match(r"[A-Z]+\d").to_numpy(dtype=bool) for own in (ours, theirs)]
    # Letters are passed over only if one sheet never has them, and most recaptures are unknown for that reason.
    if unknown.sum() > (codes[1] >= 0).sum() / 2 and not lettered[0].any():
        prefixes = theirs.str.replace(r"\d.*", "", regex=True)
        usual = prefixes == prefixes.mode().iloc[0]
        theirs = theirs.mask(usual, digits_of(theirs)) if digits_of(theirs[usual]).isin(ours).mean() > 0.8 else theirs
    elif unknown.sum() > (codes[1] >= 0).sum() / 2 and lettered[0].all():
        released, ours = pd.concat([released, released]), pd.concat([ours, digits_of(ours)])
    wanted = ours.isin(theirs).to_numpy(dtype=bool)
    near = (
        released[wanted]
        .groupby(ours[wanted].to_numpy(dtype=object))
        .agg(["first", "size"])
        .reindex(theirs.to_numpy(dtype=object))
    )
    spelled, choices = (back.numbers.copy(), np.zeros(back.numbers.shape))
    places = pd.Index(strange).get_indexer(back.numbers[unknown])
    spelled[unknown], choices[unknown] = (
        near["first"].to_numpy(object)[places],
        near["size"].fillna(0).to_numpy()[places],
    )
    respelled = (choices == 1) & (not back.choices.get("exact"))
    for side, row in zip(*np.nonzero((choices > 0) & ~respelled), strict=True):
        hints[row] = f"it is nearly {spelled[side, row]}" + " and others" * int(choices[side, row] > 1)
    if respelled.any():
        questions.say(
            f'In {back.rows(respelled.any(axis=0))} of the recaptures, a number such as "{back.numbers[respelled][0]}" '
            f'is taken as "{spelled[respelled][0]}", the only released number that it can be.',
            "recaptures",
            {"exact": True},
        )
    if (choices > 1).sum() > max(2, 0.2 * (codes[1] >= 0).sum()):
        questions.ask(
            f'In the recaptures, numbers such as "{back.numbers[choices > 1][0]}" could each be several released tags, '
            f'such as "{spelled[choices > 1][0]}". Write them in full, or name the column that has their series.',
            "recaptures",
            {"series": FillIn('"COLUMN"')},
        )
    back.numbers[respelled] = spelled[respelled]
    _blank_placeholders(out, back, unknown & (choices == 0), released, questions)
    back.numbers[1, back.numbers[0] == back.numbers[1]] = ""
    return hints


def _blank_placeholders(out: Sheet, back: Sheet, unknown: Array, released: pd.Series, questions: Questions) -> None:
    """A second number that no release has counts as a tag, unless it is on many fish or is like no tag's number."""
    beside = unknown & (back.numbers != "").all(axis=0)
    if not beside.any():
        return
    found = pd.Series(back.numbers[::-1][beside]).groupby(back.numbers[beside]).nunique()
    texts, shapes = pd.Series(found.index), set(shapes_of(released.iloc[:: max(len(released) // 5000, 1)]))
    unlike = ~shapes_of(texts).isin(shapes) & texts.str.fullmatch(r".*[A-Z]{4}.*|\d|[(\[].*")
    is_code = texts.str.fullmatch(r"(?:.+-)?9{3,}") | texts.isin(set(out.words)) | unlike
    if (
        cells := beside & np.isin(back.numbers, found.index[(found > 2).to_numpy() | is_code.to_numpy(dtype=bool)])
    ).any():
        written, rows = quoted(map(quotable, pd.unique(back.numbers[cells])), 6), back.rows(cells.any(axis=0))
        questions.say(
            f"In the recaptures, {written} stands beside a tag number in {rows}. It is no released number, so it is "
            "taken to mean that there was no tag."
        )
        back.numbers[cells] = ""
        back.cells -= cells.sum(axis=0)


def coded(released: Array, returned: Array, ignore_zeros: bool) -> tuple[Array, Array]:
    """The same integer for the same number in either sheet, and -1 for none."""
    every = np.concatenate([[""], released.ravel(), returned.ravel()])
    codes = pd.factorize(np.array([x.lstrip("0") for x in every], dtype=object) if ignore_zeros else every)[0][1:] - 1
    return codes[: released.size].reshape(2, -1), codes[released.size :].reshape(2, -1)


def check_releases(out: Sheet, codes: Array, questions: Questions) -> None:
    """Leave out rows that were entered twice, and note numbers that are on two fish."""
    ledger, rows = out.ledger, np.flatnonzero(out.ledger.kept & (codes >= 0).any(axis=0))
    twice = np.zeros(len(out.days), dtype=bool)
    twice[rows] = (
        pd.DataFrame({"a": codes.min(axis=0), "b": codes.max(axis=0), "day": out.days}).iloc[rows].duplicated()
    )
    if (differing := twice.sum() - (out.frame.iloc[rows].duplicated().sum() if twice.sum() > 4 else 0)) > max(
        4, 0.2 * len(rows)
    ):
        questions.ask_if_able(
            f"In the releases, {differing:,} rows have the date and the number in {quoted(out.columns['tag'])} of "
            "another row, so those numbers do not tell the fish apart. Name the column that does, or the column of "
            "their series.",
            "Only the first of each is used.",
            "releases",
            {"tag": FillIn('"COLUMN"')},
            {"series": FillIn('"COLUMN"')},
        )
    ledger.leave_out(twice, "entered twice", "an earlier row has the same tags and date")
    uses = np.append(np.bincount(codes[(codes >= 0) & ledger.kept], minlength=codes.max(initial=0) + 1), 0)
    ledger.note((uses[codes] > 1).any(axis=0), "reused tag number", "another release has the same number")


class Match(NamedTuple):
    """Each recapture's row of the releases, or -1; and which of that fish's two tags it names."""

    release: Array
    named: Array


def _candidates(released: Array, returned: Array, usable: Array) -> pd.DataFrame:
    """A row for each recapture and release that share a number, with how many they share."""

    def long(codes: Array, rows: Array, name: str) -> pd.DataFrame:
        side, row = np.nonzero((codes >= 0) & rows)
        return pd.DataFrame({"code": codes[side, row], name: row})

    ours = long(returned, np.array(True), "row")
    pairs = ours.merge(long(released, usable & np.isin(released, ours["code"]), "release"))
    return pairs.groupby(["row", "release"]).size().reset_index(name="shared")


def match(
    out: Ledger, back: Ledger, codes: tuple[Array, Array], days: tuple[Array, Array], hints: Array, reused: str
) -> Match:
    """Leave out of `back` each recapture that fits no one fish. `hints` are details for unknown numbers."""
    (released, returned), size = codes, codes[1].shape[1]
    pairs, known = _candidates(released, returned, out.kept), np.isin(returned, released[(released >= 0) & out.kept])
    screened = _candidates(released, returned, ~out.kept).drop_duplicates("row")
    why = np.full(size, "", dtype=object)
    why[screened["row"]] = out.reasons[screened["release"]]
    back.leave_out(~known.any(axis=0) & (why != ""), "its release was left out", why)
    back.leave_out(~known.any(axis=0), "unknown tag", hints)

    numbered = np.isin(returned, released[released >= 0]).sum(axis=0)
    pairs = pairs[pairs["shared"] >= numbered[pairs["row"]]]
    count = np.bincount(pairs["row"], minlength=size)
    back.leave_out(count == 0, "tags of two different fish")
    # Of several fish with its number, it is the last that had been released by then. A tag that went out again on
    # the day of a recapture had just come off the earlier fish.
    wait = days[1][pairs["row"]] - days[0][pairs["release"]]
    wait = np.where(wait > 0, wait, np.where(wait == 0, np.finfo(float).max, np.inf))
    pairs = pairs.assign(wait=wait).sort_values(["row", "wait"], kind="stable")
    best = pairs.drop_duplicates("row")
    release, least = np.full(size, -1), np.full(size, np.inf)
    release[best["row"]], least[best["row"]] = best["release"], best["wait"]
    rivals = pairs["wait"] == least[pairs["row"]] if reused == "latest" else pairs["wait"] < np.inf
    doubtful = (count > 1) & ((np.bincount(pairs["row"], rivals, size) > 1) | np.isinf(least))
    back.leave_out(doubtful, "reused tag number", "it could be from more than one release")
    back.note(count > 1, "reused tag number, taken as its latest release")
    back.note((returned >= 0).sum(axis=0) > numbered, "one of its two numbers is unknown")
    release[~back.kept] = -1
    own = released[:, release]
    return Match(release, (own[:, None] == returned).any(axis=1) & (own >= 0) & (release >= 0))
