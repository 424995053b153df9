"""Finding each recapture's fish by its tag numbers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.jet import Array
from tagglm.linking.ledger import Ledger
from tagglm.tables.files.grid import cell_text

_NO_NUMBER = {
    "",
    "NA",
    "N/A",
    "#N/A",
    "NAN",
    "NULL",
    "NONE",
    "-",
    "--",
    "?",
    ".",
    "0",
    "LOST",
    "MISSING",
    "SHED",
    "UNKNOWN",
}


def tag_numbers(frame: pd.DataFrame, columns: list[str]) -> Array:
    """Two rows of text, in upper case and without spaces, with "" where there is no number."""
    numbers = np.full((2, len(frame)), "", dtype=object)
    for own, name in zip(numbers, columns, strict=False):
        codes, values = pd.factorize(frame[name])
        texts = (cell_text(x).upper().replace(" ", "") for x in values.tolist())
        own[:] = np.array([*("" if text in _NO_NUMBER else text for text in texts), ""], dtype=object)[codes]
    return numbers


def shown(numbers: Array) -> Array:
    """Each row's numbers as one text."""
    both = (numbers != "").all(axis=0)
    return numbers[0] + np.where(both, "/", "").astype(object) + numbers[1]


def coded(released: Array, returned: Array, ignore_zeros: bool) -> tuple[Array, Array]:
    """The same integer for the same number in either sheet, and -1 for none."""
    every = np.concatenate([[""], released.ravel(), returned.ravel()])
    codes = pd.factorize(np.array([x.lstrip("0") for x in every], dtype=object) if ignore_zeros else every)[0][1:] - 1
    return codes[: released.size].reshape(2, -1), codes[released.size :].reshape(2, -1)


def check_releases(ledger: Ledger, codes: Array, days: Array) -> None:
    """Leave out rows that were entered twice, and note numbers that are on two fish."""
    rows = np.flatnonzero(ledger.kept)
    twice = np.zeros(len(days), dtype=bool)
    twice[rows] = pd.DataFrame({"a": codes.min(axis=0), "b": codes.max(axis=0), "day": days}).iloc[rows].duplicated()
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
    back.leave_out((returned < 0).all(axis=0), "no tag number")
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
    # Of several fish with its number, it is the last that had been released by then.
    wait = days[1][pairs["row"]] - days[0][pairs["release"]]
    pairs = pairs.assign(wait=np.where(wait >= 0, wait, np.inf)).sort_values(["row", "wait"], kind="stable")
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


def zero_hints(released: Array, returned: Array, unknown: Any) -> Array:
    """For recaptures whose numbers are unknown: whether a spreadsheet may have dropped their leading zeros."""
    hints = np.full(returned.shape[1], "", dtype=object)
    if unknown.any():
        wanted = {number.lstrip("0") for number in returned[:, unknown].ravel()} - {""}
        found = {bare: number for number in released.ravel() if (bare := number.lstrip("0")) in wanted}
        for row in np.flatnonzero(unknown):
            near = [found[bare] for number in returned[:, row] if (bare := number.lstrip("0")) in found]
            hints[row] = f"but for leading zeros it is {near[0]}: see ignore_zeros" if near else ""
    return hints
