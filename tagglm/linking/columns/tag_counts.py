"""The columns that say how many tags a fish had, or whether each was on: finding them, and reading them."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import quoted
from tagglm.core.data.table import column_list
from tagglm.linking.questions import Answer, FillIn, Questions
from tagglm.tables import names
from tagglm.tables.columns.flags import STATES, UNKNOWN, Levels, as_levels, counts_in, flags_in
from tagglm.tables.columns.profile import SheetProfile
from tagglm.tables.columns.tag_cells import ERROR, NUMBER, UNREAD
from tagglm.tables.personal import quotable

_SIDES = ["1 2", "a b", "l r", "left right", "first second", "primary secondary", "izquierda derecha", "gauche droite"]
_SIDES += ["links rechts", "venstre hoyre", "esquerda direita"]
_LOSS = "lost shed loss missing expelled perte perdu perdue perdida perdido perda verloren verlust tapt mistet"
_LOST_ONE = dict.fromkeys(["left", "right", "a", "b", "first", "second", "l", "r"], 1.0)


def are_two_sides(first: Hashable, second: Hashable) -> bool:
    """Whether two headers differ only as those of a fish's two tags do, as in TBar1 and TBar2, or FloyA and FloyB."""
    a, b = names.plain_words(first), names.plain_words(second)
    differing = " ".join(x for pair in zip(a, b, strict=False) if pair[0] != pair[1] for x in pair)
    numbered_only = len(a) == 2 and len(a[0]) == 1 and a[1].isdigit()  # Such headers as c1 and c2 say nothing.
    return (len(a) == len(b) and differing in _SIDES and not numbered_only) or b == [*a, "2"]


def presence(profile: SheetProfile, name: Hashable, tag_on: Any = None) -> Array:
    """Return 1 where a column says that a tag was on, 0 where not, and NaN for unknown.

    `tag_on` has the values that mean so, if the user gave them. A column that is not yes and no holds the tag's number.
    """
    levels = Levels(profile.frame[name])
    if wanted := as_levels(tag_on):
        return np.where(levels.among(UNKNOWN), np.nan, levels.among(wanted))
    if name not in profile.flags:
        cells = profile.cells(name)
        is_numbers = len(levels.words) > 3 or profile.frame[name].count() <= 2
        return np.where(cells.rows(ERROR) | (not is_numbers), np.nan, cells.rows(NUMBER, UNREAD))
    flags = profile.flags[name]
    if not (flags == 0).any():  # Where nobody ever wrote no, a blank means no.
        flags = np.where(profile.frame[name].isna(), 0.0, flags)
    return np.where(names.has_word(name, _LOSS) & ~levels.among(STATES), 1 - flags, flags)


def count_in(profile: SheetProfile, name: Hashable) -> Array:
    """The tags that each fish had, from a column that counts them, counts those lost, or says if it had both."""
    column = profile.frame[name]
    if names.has_word(name, _LOSS):
        return 2 - np.fmax.reduce([counts_in(column), flags_in(column), Levels(column).meanings(_LOST_ONE)])
    if name in profile.flags and names.has_word(name, "both two double"):
        return 1 + profile.flags[name]
    return counts_in(column)


def counted_tags(profile: SheetProfile, columns: Any, tag_on: Any = None) -> tuple[Array, Array | None]:
    """Each row's count of tags, with NaN for none; and if there is a flag for each tag, those flags."""
    if len(columns := column_list(columns)) == 2:
        flags = np.array([presence(profile, name, tag_on) for name in columns])
        return flags.sum(axis=0), flags
    return count_in(profile, columns[0]) if columns else np.full(len(profile.frame), np.nan), None


def flag_pair(profile: SheetProfile, rows: Any = slice(None)) -> tuple[list[Any], bool]:
    """Find two columns that could say whether each of two tags was on, and say whether their headers agree."""
    unnamed: list[Any] = []
    for pair in combinations((name for name in profile.flags if not names.is_of_clipping(name)), 2):
        a, b = (presence(profile, name)[rows] for name in pair)
        if are_two_sides(*pair) and (any(map(names.mentions_tag, pair)) or np.mean(a + b == 0) <= 0.1):
            return list(pair), True
        if len(a) >= 15 and (a + b > 0).all() and (a == 0).any() and (b == 0).any() and (a + b == 2).any():
            unnamed = unnamed or list(pair)
    return unnamed, False


def _coded_pairs(profile: SheetProfile, numbers: Sequence[Any]) -> Iterator[Answer]:
    """For each two columns that are headed as a fish's two tags are, with a few codes that are not yes and no."""
    few = [name for name in profile.labels if name not in numbers and profile.frame[name].nunique() <= 3]
    for pair in (list(pair) for pair in combinations(few, 2) if are_two_sides(*pair)):
        if profile.frame[pair].nunique().max() > 1:
            yield {"tags": pair, "tag_on": FillIn('"VALUE THAT MEANS ON"')}


def find_count(
    profile: SheetProfile, put_on: Array, numbers: Sequence[Any], numbers_tell: bool, questions: Questions
) -> Any:
    """The recaptures' column of tags retained, where no usual header names it; or None, perhaps with a question.

    It is sought only if the tag numbers do not already tell, since a sheet has one number or always has both.
    """
    single, double = put_on == 1, put_on == 2
    coded, flags = list(_coded_pairs(profile, numbers)), flag_pair(profile)[0]
    if numbers_tell or (len(numbers) == 2 and not double.any()):
        return None
    worded = [x for x in profile.labels if names.mentions_tag(x) and names.has_word(x, f"{_LOSS} both")]
    worded = [x for x in worded if double.any() and np.isin(count_in(profile, x)[double], [1, 2]).mean() > 0.8]
    counts = [name for name, tags in profile.counts.items() if not (tags[single] == 2).any() and double.any()]
    counts = [x for x in counts if not names.is_measure(x) and not any(x in answer["tags"] for answer in coded)]
    # A count of tags is 1 for every fish that was given one, which is seldom so by chance.
    borne_out = [name for name in counts if (1 - np.mean(profile.counts[name][double] == 2)) ** single.sum() < 0.01]
    if len(likely := worded or borne_out) == 1:
        text = f'"{likely[0]}" is taken to say how many tags each fish still had.'
        questions.say(text, "recaptures", {"tags": False})
        return likely[0]
    choices: list[Answer] = [{"tags": name} for name in counts] if len(numbers) < 2 else []
    choices += [{"tags": flags}] if flags else []
    choices += coded if double.any() or len(numbers) < 2 else []
    if choices:
        each = " or ".join(quoted(column_list(answer["tags"])) for answer in choices)
        questions.ask_if_able(
            f"The tag numbers of the recaptures show no loss of a tag. Does {each} say which tags, or how many, each "
            "fish still had?" + "".join(f" The values are {_values(profile, answer['tags'])}." for answer in coded[:1]),
            "It is not used.",
            "recaptures",
            *choices,
            {"tags": False},
        )
    return None


def _values(profile: SheetProfile, columns: Sequence[Any]) -> str:
    return quoted(dict.fromkeys(quotable(value) for name in columns for value in profile.frame[name].dropna().unique()))


def require_sensible_flags(profile: SheetProfile, columns: Sequence[Any], counted: Array, questions: Questions) -> None:
    """Ask which value means on, if flags cannot be read or leave many recaptured fish with no tag."""
    if len(columns) == 2 and len(counted) >= 5 and (np.isnan(counted).all() or np.mean(counted == 0) > 0.4):
        questions.ask(
            f"In the recaptures, {quoted(columns)} have {_values(profile, columns)}. Which means that the tag was on?",
            "recaptures",
            {"tag_on": FillIn('"VALUE"')},
        )
