"""Finding columns by name, without regard to case, spaces or punctuation."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from tagglm.core.data.table import name_words
from tagglm.core.data.time_units import DAYS_IN, time_unit_of
from tagglm.tables.months import unaccented

TAGS = "tags ntags numtags numberoftags nooftags tagcount tagsretained tagsleft tagsreturned tagsrecovered"
TAGS += " tagsremaining tagspresent tagsatrecapture retained"
PAIRS = "left/right lefttag/righttag tagleft/tagright taga/tagb tag1/tag2 primary/companion primary/secondary a/b"
COUNTS = {
    "both": "both two n2 ab rab nab bothtags twotags nboth ntwo double",
    "one": "one n1 onetag single",
    "a": "a aonly onlya ra leftonly",
    "b": "b bonly onlyb rb rightonly",
    "none": "none n0 neither zero notag notags",
}
WEIGHTS = "count counts freq frequency freqweights nfish numberoffish"
TOTALS = "total n rt returned returns"
RELEASED = "released releases nreleased tagged ntagged numberreleased numbertagged"
RETURNED = "returned returns nreturned recaptured recaptures recovered recoveries numberreturned"
REWARD = "reward rewards rewardlevel rewardvalue rewardusd rewarddollars dollars"
RETURN_TYPES = {
    "single": "single nsingle singlereturns r1 type1",
    "one": "one onetag r2 type2",
    "both": "both nboth bothtags r3 type3",
    "high": "high nhigh highreward highreturns r4 type4",
}
RELEASE_TYPES = {
    key: " ".join([f"m{key[0]}", *(n for w in words for r in [*RELEASED.split(), "rel", "m"] for n in (r + w, w + r))])
    for key, words in {"single": ["single"], "double": ["double"], "high": ["high", "highreward"]}.items()
}
TAGGERS = "tagger taggerid taggercode taggerno taggername taggedby operator taggergroup surgeon"
TAGGERS += " marcador marqueur markierer"
PRESENT = "tagpresent present tagretained retained tagretention retention tagkept tagstillattached tagattached hastag"
LOST = "taglost lost tagshed shed tagloss shedtag losttag tagexpelled expelled"
FISH = "fish id animal individual specimen capture pez poisson fisch fisk"
_DATES = "date datetime dt fecha datum dato pvm tarikh tanggal"
_REWARDS = "reward rewards recompensa recompense belohnung beloning pramie premio ricompensa dusor belonning"
_TAG_WORDS = (
    "tag tags ntags floy pit band marca marcas marque marques marke marken merke merker merk etiqueta etiquette marchio"
)
_MEASURES = (
    "length len fl tl sl weight wt mass girth age depth temp temperature lat latitude lon long longitude distance "
    "days dal months years year month day hour time reward value cm mm kg talla longitud peso taille poids lange "
    "gewicht lengde vekt comprimento row line phone telephone tel zip postcode count"
)
_TIMES = "time t tal dal yrs wks timeout duration"
_OF_TIME = {"time", "t", "at", "in", "liberty", "large", "out", "free", "elapsed", "held", "duration", "d", "yr", "yrs"}
_WHICH_TAG = "(?:[12ab]|left|right|first|second|primary|secondary|companion)?"
_TAG_NUMBER = re.compile(
    f"(?:rel|release|rec|recap|recapture|returned)?{_WHICH_TAG}tag{_WHICH_TAG}(?:id|no|nr|num|number|code)?{_WHICH_TAG}"
)
_STAGES = [{"ocean", "sea", "wild"}, {"farm", "pen", "cage", "ranch"}]


def key_of(name: Hashable) -> str:
    return "".join(name_words(unicodedata.normalize("NFKC", str(name))))


def plain_words(name: Hashable) -> list[str]:
    """The words of a name without accents, and with any digits as words of their own.

    >>> plain_words("TBarTag1"), plain_words("Récompense (€)")
    (['t', 'bar', 'tag', '1'], ['recompense'])
    """
    spaced = re.sub(r"(?<=[A-Z])(?=[A-Z][a-z])", " ", str(name))
    return [part for word in name_words(spaced) for part in re.findall(r"\d+|\D+", unaccented(word))]


def has_word(name: Hashable, words: str) -> bool:
    return not set(plain_words(name)).isdisjoint(words.split())


def is_date(name: Hashable) -> bool:
    return has_word(name, _DATES) or key_of(name).endswith(("date", "datum", "dato"))


def is_reward(name: Hashable) -> bool:
    named = has_word(name, _REWARDS) or key_of(name) in f"{REWARD} relval tagval tagvalue".split()
    return named and not (is_date(name) or has_word(name, "paid sent claimed"))


def is_measure(name: Hashable) -> bool:
    """Whether the name is that of a measurement, whose numbers match tag numbers only by chance."""
    return has_word(name, _MEASURES) and not is_tag_number(name) and not has_word(name, "id")


def is_of_clipping(name: Hashable) -> bool:
    """Whether the name is about tags that were cut off, and not about a clipped fin."""
    words = " ".join(plain_words(name))
    return bool(re.search(r"clip|remov|\bcut\b|retir|entfern|fjern", words)) and not has_word(name, "fin adipose ad")


def mentions_tag(name: Hashable) -> bool:
    """Whether a header has any word for a tag. "Dart Tag #" does, and so does "Tag colour"."""
    return is_tag_number(name) or has_word(name, _TAG_WORDS)


def is_tag_number(name: Hashable) -> bool:
    """Whether a column of this name may hold the numbers printed on tags.

    >>> [is_tag_number(name) for name in ("Tag ID#1", "TagNum", "left_tag", "tags", "tagger", "tag_type")]
    [True, True, True, False, False, False]
    """
    return _TAG_NUMBER.fullmatch(key_of(name)) is not None


def find(frame: pd.DataFrame, keys: str) -> list[str]:
    """The columns that have any of these names, in the order of the names."""
    names = [(key_of(name), name) for name in frame.columns]
    return [name for key in keys.split() for header, name in names if header == key]


def find_bare(frame: pd.DataFrame, keys: str) -> list[str]:
    """Find the columns with any of these names, ignoring accents and a note in brackets, as in "Date (dd/mm)"."""
    names = [("".join(plain_words(re.sub(r"[(\[].*?[)\]]", "", str(name)))), name) for name in frame.columns]
    return find(frame, keys) or [name for key in keys.split() for header, name in names if header == key]


def find_each(frame: pd.DataFrame, keys: dict[str, str]) -> dict[str, str]:
    """The first column for each role that has one."""
    return {role: names[0] for role, spellings in keys.items() if (names := find(frame, spellings))}


def time_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that may be the time at liberty, the likeliest first."""
    timed = [
        name for name in frame.columns if time_unit_of(name) and set(name_words(name)) - DAYS_IN.keys() <= _OF_TIME
    ]
    named = [name for name in frame.columns if name in timed or {"liberty", "large"} & set(name_words(name))]
    return list(dict.fromkeys([*named, *find(frame, _TIMES)]))


def stage_columns(frame: pd.DataFrame) -> dict[str, str]:
    """The times at sea and on a farm, if there are both.

    >>> stage_columns(pd.DataFrame(columns=["Days on farm", "farm", "days_at_sea"]))
    {'sea': 'days_at_sea', 'farm': 'Days on farm'}
    """
    columns = {}
    for stages in _STAGES:
        for name in frame.columns:
            words = set(name_words(name)) - {"in", "at", "on"}
            if len(words & stages) == 1 and words - stages and words - stages <= {"t", "time", *DAYS_IN}:
                columns[(words & stages).pop()] = name
                break
    return columns if len(columns) == len(_STAGES) else {}


def tagger_column(columns: Iterable[Hashable], given: Hashable = None) -> Any:
    """The column that was `given` as the tagger's, or else the first that is named so, if it is among these."""
    return next((name for name in columns if name == given or key_of(name) in TAGGERS.split()), None)
