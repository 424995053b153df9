"""The reward on each fish: from a column, from a column for each tag, or from the tag's number."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted, within
from tagglm.core.formulas.expressions import FromFile
from tagglm.linking.columns.roles import CURRENCY
from tagglm.linking.ledger import holds
from tagglm.linking.questions import FillIn
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sources import Source
from tagglm.tables import names
from tagglm.tables.cell_text import UNCALCULATED, is_error
from tagglm.tables.columns.flags import UNKNOWN, Levels
from tagglm.tables.columns.tag_cells import loosely
from tagglm.tables.personal import quotable

_NONE = {"nr", "none", "no", "n", "no reward", "standard", "low", "false", "nil", "non", "nein", "ninguna", "aucune"}
_HIGH = {"high", "yes", "y", "true", "hr", "reward", "si", "oui", "ja"}
_MONEY_MARKS = re.compile(
    r"[a-z]{0,3}[$€£¥]|\b(?:usd|aud|cad|nzd|eur|euros?|gbp|[nsd]ok|sek|dkk|kr|dollars?)\b\.?|[,.]-|[ ']"
)
_THOUSANDS = re.compile(r"([1-9]\d{0,2}(?:([.,])\d{3})+)(?:[.,](\d\d?))?")
_RANGE = re.compile(r"(.+?)(?: to |\.\.)(.+)|([A-Za-z]*\d+) ?[-\u2013] ?([A-Za-z]*\d+)")
OTHER = "other"


def amount(text: str) -> float:
    """Read a sum of money as people write it, or return NaN.

    >>> amount("$1,000"), amount("1.000 €"), amount("20,50"), amount("gift")
    (1000.0, 1000.0, 20.5, nan)
    """
    text = _MONEY_MARKS.sub("", text.lower())
    if match := _THOUSANDS.fullmatch(text):
        return float(f"{match[1].replace(match[2], '')}.{match[3] or 0}")
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d+(?:[.,]\d+)?", text) else np.nan


def _stated(sheet: Sheet) -> dict[str, float]:
    given = sheet.choices.get("rewards", {})
    if not isinstance(given, Mapping):
        raise DataError('Give rewards as a table of amounts, as in { "900 to 959" = 100, other = 0 }.')
    for key, value in given.items():
        if value != "unknown" and not (isinstance(value, int | float) and value >= 0):
            raise DataError(f'The reward of "{key}" must be an amount of 0 or more, or "unknown".')
    return {key: np.nan if value == "unknown" else float(value) for key, value in given.items()}


def rewards_of(sheet: Sheet) -> Array | None:
    """Return each fish's reward, with 0 for none and NaN for unknown. A fish with two rewards has the higher."""
    stated, columns = _stated(sheet), sheet.columns_in("reward")
    if not columns:
        return _by_number(sheet, stated) if stated else None
    if not names.is_reward(columns[0]) and sheet.frame[columns[0]].astype(str).str.contains(CURRENCY).any():
        sheet.say(f'"{columns[0]}" is taken as the reward.', {"reward": False})
    stated = {key.strip().lower(): value for key, value in stated.items()}
    rewards = np.fmax.reduce([_of_column(sheet, name, stated) for name in columns])
    blank = ~sheet.written("reward") & sheet.ledger.kept & ~sheet.lacks("reward")
    amounts = np.unique(rewards[np.isfinite(rewards) & sheet.ledger.kept])
    if "" in stated:
        return np.where(blank, stated[""], rewards)
    # Where a sheet has its own way to write no reward, a blank is a gap.
    if blank.any() and len(amounts) and amounts[0] > 0 and (blank.mean() > 0.05 or len(amounts) == 1):
        cause = f"In the releases, {quoted(columns)} is blank in {sheet.rows(blank)}"
        sheet.say(f"{cause}, and a blank is taken as no reward.", {"rewards": {"": "unknown"}})
        return np.where(blank, 0.0, rewards)
    return rewards


def unless_paid_only(rewards: Array, returned: Array, sheet: Sheet) -> Array | None:
    """Return the rewards, or None if they seem to be only those paid, which say nothing of unreturned tags."""
    paid, unpaid = (rewards > 0) & sheet.ledger.kept, ~(rewards > 0) & sheet.ledger.kept
    if paid.sum() < 10 or returned[paid].mean() < 0.95 or not unpaid.any() or returned[unpaid].mean() > 0.5:
        return rewards
    sheet.questions.doubts[:] = [text for text in sheet.questions.doubts if "reward" not in text]
    sheet.say(
        f"Nearly all of the {paid.sum():,} tags with a reward came back, so these seem to be the rewards that were "
        "paid, and they are not used. To estimate reporting, give the reward of every tag that was released."
    )
    sheet.columns.pop("reward", None)
    return None


def _of_column(sheet: Sheet, name: Hashable, stated: dict[str, float]) -> Array:
    """Read a column of rewards as amounts. A reward that is only called high is 1."""
    levels = Levels(sheet.frame[name])
    amounts, is_stated = levels.apply(amount), levels.among(stated)
    worded = dict.fromkeys(_NONE, 0.0) | dict.fromkeys([] if (amounts > 0).any() else _HIGH, 1.0) | stated
    values = np.where(levels.among(worded), levels.meanings(worded), amounts)
    errors = levels.apply(lambda word: is_error(word.upper()))
    coded = ((values < 0) | np.isin(amounts, [9999, 99999])) & ~is_stated
    odd = np.isnan(values) & ~errors & ~is_stated & ~levels.among(UNKNOWN)
    positive = np.unique(amounts[(amounts > 0) & ~is_stated])
    if len(positive) > 1 and positive.max() < 10 and names.has_word(name, "code cd class type"):
        odd |= np.isin(amounts, positive)
    elif len(positive) > 1 and positive.max() <= 4:
        cause = f'The small numbers in "{name}" are taken as sums of money, and not as codes.'
        sheet.say(cause, {"rewards": {f"{x:g}": FillIn("AMOUNT") for x in positive}})
    kept, written = sheet.ledger.kept, np.array([*map(quotable, levels.words)], dtype=object)[levels.codes]
    if (rows := odd & kept).any():
        examples = list(dict.fromkeys(written[rows]))[:10]
        cause = f'In the releases, "{name}" is {quoted(examples)} in {sheet.rows(rows)}. What sum is each worth?'
        sheet.questions.ask(cause, "releases", {"rewards": dict.fromkeys(examples, FillIn("AMOUNT"))})
    if (rows := (errors | coded) & kept).any():
        sheet.ledger.note(rows, "unreadable reward", written)
        codes = [text.upper() for text in dict.fromkeys(written[rows])]
        text = f'In the releases, "{name}" is {quoted(codes, 3)} in {sheet.rows(rows)}, so those rewards are unknown.'
        remedy = "Open the workbook in a spreadsheet and save it, so that its formulas have values."
        sheet.say(f"{text} {remedy}" if UNCALCULATED in codes else text)
    return np.where(coded, np.nan, values)


def _as_loose_numbers(texts: Iterable[str]) -> pd.Series:
    return loosely(pd.Series([text.upper().replace(" ", "") for text in texts]))


def _letters_and_digits(numbers: pd.Series) -> tuple[Array, Array]:
    """Split tag numbers into their letters and the value of their digits, which is NaN if they are not of that form."""
    parts = numbers.str.extract(r"^(?P<letters>[A-Z]*)(?P<digits>[0-9]{1,15})$")
    return parts["letters"].fillna("").to_numpy(object), pd.to_numeric(parts["digits"]).to_numpy(float, na_value=np.nan)


def _by_number(sheet: Sheet, stated: dict[str, float]) -> Array:
    """Give rewards by `stated` keys: a tag number, a range such as "900 to 959", a condition, or "other"."""
    loose = [loosely(pd.Series(side)) for side in sheet.numbers]
    keys = _as_loose_numbers(stated)
    by_number = dict(zip(keys, stated.values(), strict=True))
    rewards = np.fmax.reduce([side.map(by_number).to_numpy(float, na_value=np.nan) for side in loose])
    known, numbers = set().union(*loose), [_letters_and_digits(side) for side in loose]
    for (key, value), plain in zip(stated.items(), keys, strict=True):
        if re.search(r"[<>=]| in ", key):
            with within(f'the reward for "{key}"'):
                rows = holds(sheet.frame, FromFile(key))
        elif plain not in known and (match := _RANGE.fullmatch(key.strip())):
            (prefix, _), (low, high) = _letters_and_digits(_as_loose_numbers(filter(None, match.groups())))
            if np.isnan([low, high]).any():
                raise DataError(f'Cannot read the range of tag numbers "{key}". Write it as in "AB900 to AB959".')
            rows = np.any([(letters == prefix) & (low <= x) & (x <= high) for letters, x in numbers], axis=0)
        else:
            continue
        rewards = np.where(rows, np.fmax(rewards, value), rewards)
    if not np.isfinite(rewards[sheet.ledger.kept]).any():
        raise DataError(f"No release has a tag number among those with a reward ({quoted(stated, 5)}). Check them.")
    if OTHER not in stated and (rest := np.isnan(rewards) & sheet.ledger.kept).any():
        sheet.say(
            f"No reward is listed for the tags of {sheet.rows(rest)} of the releases, so they are taken to have none."
        )
    return np.where(np.isnan(rewards), stated.get(OTHER, 0.0), rewards)


def reward_list(source: Source) -> dict[str, Any]:
    """Make the `rewards` of the releases from a table of rewards by tag number, or by first and last number."""
    profile, frame = source.profile, source.frame
    reward = next(filter(names.is_reward, frame), frame.columns[-1])
    columns = [x for x in frame if x != reward and (x in profile.identifiers or names.mentions_tag(x))][:2]
    numbers = [profile.numbers(name) for name in columns or frame.columns[:1]]
    is_range = len(columns) == 2 and not all(map(names.is_tag_number, columns)) and (numbers[1] != "").all()
    keys = numbers[0] + " to " + numbers[1] if is_range else numbers[0]
    amounts = [amount(str(value)) for value in frame[reward]]
    return {key: "unknown" if np.isnan(value) else value for key, value in zip(keys, amounts, strict=True) if key}
