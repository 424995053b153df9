"""The names of the months, in whichever language a column of dates is written."""

import unicodedata
from collections.abc import Collection
from functools import cache

_ENGLISH = "january february march april may june july august september october november december"
_ROMAN = "i ii iii iv v vi vii viii ix x xi xii"
_LANGUAGES = "es pt fr de de_AT it nl sv no da fi is fo ca gl eu pl cs sk sl hr hu ro tr et lv lt id ms af sw ru uk el"
_SHORTEST = 3
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "æ": "ae"})


def unaccented(text: str) -> str:
    """Put text in lower case and remove its accents, since people often type none.

    >>> unaccented("Février")
    'fevrier'
    """
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _names_in(language: str) -> list[tuple[str, int]]:
    from babel.dates import get_month_names

    forms = [
        get_month_names(width, context, language)  # type: ignore[arg-type]
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
    ]
    return [(unaccented(name).rstrip("."), month) for form in forms for month, name in form.items()]


def _recognised(words: Collection[str], names: list[tuple[str, int]]) -> dict[str, int]:
    """Return the month of each word that is one month's name, or its first three letters or more."""
    recognised: dict[str, int] = {}
    for word in words:
        months = {k for name, k in names if name == word}
        months = months or {k for name, k in names if len(word) >= _SHORTEST and name.startswith(word)}
        recognised |= {word: months.pop()} if len(months) == 1 else {}
    return recognised


def month_numbers(words: Collection[str]) -> dict[str, int]:
    """The month that each word stands for, in the language that knows most of the words.

    A word on which two such languages disagree is left out: "listopad" is November in Czech and October in Croatian.

    >>> month_numbers(["ene", "ago", "dic"]), month_numbers(["listopad"])
    ({'ene': 1, 'ago': 8, 'dic': 12}, {})
    """
    english = _recognised(
        words, [(name, k) for months in (_ENGLISH, _ROMAN) for k, name in enumerate(months.split(), start=1)]
    )
    if len(english) == len(words):
        return english
    readings = [_recognised(words, _names_in(language)) for language in _LANGUAGES.split()]
    best = [reading for reading in readings if len(reading) == max(map(len, readings))]
    agreed = {word: k for word, k in best[0].items() if all(reading.get(word, k) == k for reading in best)}
    return english | agreed
