"""Finding the columns that may hold the names, addresses and telephone numbers of the people who return tags."""

import re
from collections.abc import Collection, Hashable

import pandas as pd

from tagglm.tables import names
from tagglm.tables.cell_text import cell_text

_PEOPLE = (
    "angler anglers finder fisher fisherman fishermen reporter returner captor skipper captain owner customer member "
    "contact person who by pescador pecheur fischer finner fiskare fisker visser melder pescatore declarant informante"
)
_DETAILS = (
    "surname forename firstname lastname fullname address addr street city town suburb postcode postal zip zipcode "
    "phone telephone tel telno mobile cell fax email mail licence license iban apellido apellidos direccion "
    "telefono correo endereco telefone morada prenom adresse courriel telefon anschrift vorname nachname adres "
    "telefoon indirizzo cognome epost plz tlf puh cep postnr"
)
_NAME = "name nombre nome nom naam navn namn nimi"
_NOTES = "note notes comment comments remark remarks memo observaciones comentarios notas remarques bemerkung"
# What else has a name, and what a word for a person may describe instead.
_THINGS = (
    "location loc site station place area zone region lake river reach section bay port water waterbody species gear "
    "fishery fleet method mode bait sex fate disposition condition stock tagger tagged tagging operator surgeon "
    "measured project programme program survey trip cage farm tank type group sector effort hours count grid night "
    "weather tide vessel boat ship"
)
_CONTACT = re.compile(
    r"[^\s@]@[^\s@]+\.\w{2,}|\+\d[\d ()./-]{6,}\d|\(\d{2,5}\) ?\d[\d -]{4,}\d"
    r"|\b\d{3}[-. ]\d{3,4}[-. ]\d{4}\b|\b0\d{1,4}[ -]\d{3,4}[ -]?\d{3,4}\b"
)
_SECTOR = re.compile(r"angler|commerc|recreat|observ|charter|research|fisher|processor|crew|public|other|unknown")
_LONG_NUMBER = re.compile(r"(?:[-+ ()/]*\d){7,13}")
_WORD = re.compile(r"[^\W\d_]+")
_HIDDEN = "(text that is not shown)"
_FREE_TEXT = "it holds free text, which may name the finder"
_SAMPLE, _FEW_LEVELS = 2000, 12


def _is_of_things(name: Hashable) -> bool:
    """Whether a header is about no person. On a log's row for a recapture, the tagger is whoever found the fish."""
    return names.has_word(name, _THINGS) and not names.has_word(name, "tagger operator by")


def _distinct_texts(column: pd.Series) -> list[str]:
    return [cell_text(value) for value in column.dropna().drop_duplicates().head(_SAMPLE)]


def _is_like_a_name(text: str) -> bool:
    words = _WORD.findall(text)
    return len(words) >= 2 and (sum(word[0].isupper() for word in words) >= 2 or not text.isascii())


def quotable(cell: object) -> str:
    """Return a cell's text for a message or the audit, or hide it if a finder's details may have strayed into it."""
    text = cell_text(cell)
    is_private = _CONTACT.search(text) or (_is_like_a_name(text) and not text.isupper()) or len(text) > 30
    return _HIDDEN if is_private else text


def _is_contact(text: str) -> bool:
    return bool(
        ("@" in text and _CONTACT.search(text)) or (_is_like_a_name(text) and re.search(r"\d[\d -]{6,}\d", text))
    )


def without_contacts(frame: pd.DataFrame, numbers: Collection[Hashable]) -> pd.DataFrame:
    """Hide any address or telephone number that strayed into a text cell, and any name among the tag `numbers`."""
    hidden = {}
    for name in (name for name in frame if frame[name].dtype.kind == "O"):
        texts = [
            text for text in frame[name].dropna().unique() if isinstance(text, str) and (" " in text or "@" in text)
        ]
        if private := [x for x in texts if (quotable(x) != x if name in numbers else _is_contact(x))]:
            hidden[name] = frame[name].astype(object).mask(frame[name].isin(private), _HIDDEN)
    return frame.assign(**hidden)


def personal_columns(frame: pd.DataFrame) -> dict[Hashable, str]:
    """The columns whose header or values show that they describe people, each with the reason."""
    reasons, texts = {}, [name for name in frame if frame[name].dtype.kind == "O"]
    for name in frame:
        if frame[name].dtype.kind in "bM" or names.is_tag_number(name) or names.is_date(name):
            continue
        if names.has_word(name, f"{_PEOPLE} {_DETAILS} {_NAME}") and not names.has_word(name, _THINGS):
            if all(_SECTOR.search(text.lower()) for text in _distinct_texts(frame[name])):
                continue
            reasons[name] = "its header is that of a person's details"
        elif name in texts and any(map(_CONTACT.search, _distinct_texts(frame[name]))):
            reasons[name] = "it holds e-mail addresses or telephone numbers"
    # Under a header in another language, a person's name is still known by going with their address.
    for name in (name for name in texts if name not in reasons and not names.has_word(name, _THINGS)):
        if reasons and any(map(_is_like_a_name, _distinct_texts(frame[name]))):
            reasons[name] = "it seems to hold people's names or addresses"
    return reasons


def withheld_columns(
    frame: pd.DataFrame, used: Collection[Hashable], from_finders: Collection[Hashable]
) -> dict[Hashable, str]:
    """Say which columns an export leaves out, and why. Any free text `from_finders` is suspect unless it is `used`."""
    unused = frame[[name for name in frame if name not in used]]
    reasons = personal_columns(unused)
    notes = [name for name in unused if names.has_word(name, _NOTES)]
    reasons |= {name: _FREE_TEXT for name in notes if any(map(_is_like_a_name, _distinct_texts(unused[name])))}
    for name in (name for name in unused if name in from_finders and name not in reasons and not _is_of_things(name)):
        values = _distinct_texts(unused[name]) if unused[name].dtype.kind in "Oiuf" else []
        worded = [text for text in values if any(len(word) > 2 for word in _WORD.findall(text))]
        is_text = any(map(_is_like_a_name, worded)) or len(worded) > min(_FEW_LEVELS, unused[name].count() / 2)
        is_surname = any(x.istitle() and len(x) > 3 for x in worded)
        if worded and (is_text or is_surname or name in notes):
            reasons[name] = _FREE_TEXT
        elif not (names.is_tag_number(name) or names.is_date(name)) and any(map(_LONG_NUMBER.fullmatch, values)):
            reasons[name] = "it holds long numbers, which may be telephone numbers"
    return reasons
