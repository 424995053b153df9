"""An assessment's fleets in its own order, and one reporting rate for each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted, warn
from tagglm.core.data.table import Table, as_frame
from tagglm.corrections.known_rates import read_rates
from tagglm.estimators.assessment.constant_loss import POOR
from tagglm.estimators.mean_reporting import mean_reporting
from tagglm.results.fit import TagResults

#: The fishery of a rate that applies to every fishery.
EVERY = "all"
STATISTICS = ["estimate", "se", "rates", "worst_error"]
_MOST_FLEETS = 500
_PROGRAMMES = ("programme", "program", "tag_program")


def name_key(name: Any) -> str:
    """Spell a label so that 3, 3.0 and "3" are alike, and so are "Longline" and "longline"."""
    return str(name).strip().casefold().removesuffix(".0")


def in_order(given: Any, present: Iterable[Any], argument: str) -> list[Any] | None:
    """List the names that an argument gives; or else every number up to the largest, if the labels are numbers."""
    if given is None:
        keys = [name_key(name) for name in present]
        is_numbered = keys and all(key.isdecimal() and 0 < int(key) <= _MOST_FLEETS for key in keys)
        return list(range(1, max(map(int, keys)) + 1)) if is_numbered else None
    if isinstance(given, str | Mapping | set) or not np.iterable(given) or not len(names := list(given)):
        raise DataError(f"{argument}= must be a list in the assessment's order, with the first numbered 1.")
    if len(set(map(name_key, names))) < len(names):
        raise DataError(f"{argument}= has a name twice in {quoted(names)}. Give each one place.")
    return names


def places_in(names: Sequence[Any], labels: pd.Series) -> Array:
    """Number each label by its place among some names, from 1. It is 0 if it is missing or not among them."""
    numbers = {name_key(name): k for k, name in enumerate(names, start=1)}
    codes, levels = pd.factorize(labels.astype(object))
    return np.array([*(numbers.get(name_key(level), 0) for level in levels), 0])[codes]


def _splitting(frame: pd.DataFrame) -> list[Any]:
    """Find the columns, besides the fishery and the year, by which a table's rates differ."""
    keys = [name for name in ("fishery", "year", "season") if name in frame]
    found = [name for name in frame if name_key(name) in _PROGRAMMES]
    labels = [name for name in frame if frame[name].dtype.kind != "f" or name == "reward"]

    def distinct(*names: Any) -> int:
        return len(frame[list(names)].drop_duplicates()) if names else 1

    for name in sorted(labels, key=lambda name: frame[name].dtype.kind in "iu" and name != "reward"):
        if name not in (*keys, *found, "estimate", "se") and distinct(*keys, *found, name) > distinct(*keys, *found):
            found.append(name)
    return found


def rates_table(reporting: Any) -> pd.DataFrame:
    """Read rates in any form, as `fishery`, any further keys, and the `STATISTICS` of each one's mean over years."""
    if reporting is None:
        return pd.DataFrame(columns=["fishery", *STATISTICS]).astype(dict.fromkeys(STATISTICS, float))
    reporting = mean_reporting(reporting) if isinstance(reporting, TagResults) else reporting
    others, fleets = list[Any](), list[Any]()
    if isinstance(reporting, pd.DataFrame) or (
        isinstance(reporting, Mapping) and "estimate" in map(name_key, reporting)
    ):
        frame = as_frame(reporting)
        frame = frame.rename(
            columns={x: name_key(x) for x in frame if name_key(x) in ("fleet", "fishery", "year", "estimate", "se")}
        )
        if "parameter" in frame and (is_rate := frame["parameter"] == "reporting").any():
            frame = frame[is_rate].dropna(axis=1, how="all")
        reporting = frame if "fishery" in frame else frame.rename(columns={"fleet": "fishery"})
        others = [] if reporting.get("parameter", pd.Series()).nunique() > 1 else _splitting(reporting)
    elif isinstance(reporting, Mapping) and all(str(key).isdecimal() and int(key) <= _MOST_FLEETS for key in reporting):
        fleets = list(reporting)  # No year is so small a number.
    rates = read_rates(reporting, ["fishery", "year", *others], fisheries=fleets)
    named = [EVERY if name is None else name for name in rates.keys.get("fishery", [None] * len(rates.se))]
    keys = list(zip(named, *(rates.keys[name] for name in others), strict=True))
    rows = []
    for key in dict.fromkeys(keys):
        estimate, se = (values[[each == key for each in keys]] for values in (rates.estimate, rates.se))
        errors = estimate.mean() / estimate - 1
        variance = max(np.mean(se**2), estimate.var(ddof=1) if len(se) > 1 else 0.0) / len(se)
        rows.append((*key, estimate.mean(), round(np.sqrt(variance), 12), len(se), errors[np.abs(errors).argmax()]))
    table = pd.DataFrame(rows, columns=["fishery", *others, *STATISTICS])
    if (worst := table["worst_error"].abs().max()) > POOR:
        warn(f"One reporting rate for each fishery misses those of single years by up to {worst:.0%}.")
    return table


def other_keys(rates: pd.DataFrame) -> list[Any]:
    """List the columns, besides the fishery, by which rates differ."""
    return [name for name in rates if name not in ("fishery", "fleet", "source", *STATISTICS)]


def by_fleet(rates: pd.DataFrame, fleets: Sequence[Any]) -> pd.DataFrame:
    """Give a row for each fleet in order, within each combination of the other keys.

    `fleet` is its number, and `source` numbers the row of `rates` that it takes. One with no rate has NaN and 0.
    """
    places, others = places_in(fleets, rates["fishery"]), other_keys(rates)
    is_general = (rates["fishery"] == EVERY).to_numpy() & (places == 0)
    if (unknown := (places == 0) & ~is_general).any():
        warn(f"The reporting rate of {quoted(rates['fishery'][unknown].unique())} is not used, since fleets= lacks it.")
    parts, sets = [], Table(rates[others].map(str)).groups(others)
    for rows in (np.flatnonzero(sets == k) for k in pd.unique(sets)):
        chosen = [[*rows[places[rows] == k], *rows[is_general[rows]], -1][0] for k in range(1, len(fleets) + 1)]
        part = (
            rates.reset_index(drop=True).reindex(chosen).assign(**{name: rates[name].iloc[rows[0]] for name in others})
        )
        parts.append(part.assign(fishery=list(fleets), fleet=range(1, len(fleets) + 1), source=np.array(chosen) + 1))
    return pd.concat(parts, ignore_index=True) if parts else rates.assign(fleet=0, source=0)


def one_for_each_fleet(rates: pd.DataFrame, weights: Array | None = None) -> pd.DataFrame:
    """Pool the rows of `by_fleet` over their other keys, as Stock Synthesis needs, and say so."""
    if not (others := other_keys(rates)):
        return rates
    rows = []
    for _, part in rates.assign(weight=1.0 if weights is None else weights).groupby("fleet"):
        known = part[part["estimate"].notna() & (part["weight"] > 0)]
        row = (known if len(known) else part).iloc[0].drop([*others, "weight"])
        if len(known) > 1:
            share = known["weight"] / known["weight"].sum()
            mean, errors = share @ known["estimate"], share @ known["estimate"] / known["estimate"] - 1
            # If the mix of fish is known, the scatter of their rates is no uncertainty in the mean.
            scatter = (share @ share) * known["estimate"].var() * (weights is None)
            variance = max(share**2 @ known["se"] ** 2, scatter)
            worst = ((1 + errors) * (1 + known["worst_error"]) - 1).to_numpy()
            row[STATISTICS] = [mean, np.sqrt(variance), known["rates"].sum(), worst[np.abs(worst).argmax()]]
        rows.append(row)
    table = pd.DataFrame(rows).infer_objects().reset_index(drop=True)
    if (worst := table["worst_error"].abs().max()) > 1e-9:
        warn(
            f"Stock Synthesis takes one reporting rate for each fleet, so the rates by {quoted(others)} are pooled. "
            f"That misses one of them by {worst:.0%}. MULTIFAN-CL can keep them apart."
        )
    return table
