"""What the sheets leave open: questions that stop the work, and doubts that were settled one way and are said."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from tagglm.core.data.errors import DataError, DataWarning, warn

SETTINGS_FILE = "tagglm.toml"
Answer = Mapping[str, Any]


class FillIn(str):
    """The part of an answer that only the user knows. It is no valid value, so that it cannot be left as it is."""

    def __repr__(self) -> str:
        return str(self)


def as_toml(value: Any) -> str:
    """Write a value as tagglm.toml would have it.

    >>> as_toml({"900 to 959": FillIn("AMOUNT"), "other": 0}), as_toml(["tag1"])
    ('{ "900 to 959" = AMOUNT, other = 0 }', '"tag1"')
    """
    if isinstance(value, FillIn):
        return str(value)
    if isinstance(value, Mapping):
        keys = {key: key if re.fullmatch(r"[a-z_]+", key) else as_toml(key) for key in value}
        return "{ " + ", ".join(f"{keys[key]} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return as_toml(value[0]) if len(value) == 1 else f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)


class Question(NamedTuple):
    """A question whose `answers` each have keys of a `section` of tagglm.toml. With none, the sheet must change."""

    text: str
    section: str = ""
    answers: tuple[Answer, ...] = ()

    def lines(self) -> list[list[str]]:
        """The lines of tagglm.toml for each answer."""
        return [[f"{key} = {as_toml(value)}" for key, value in answer.items()] for answer in self.answers]

    def arguments(self) -> list[str]:
        """The arguments of `link_recaptures` for each answer."""
        if self.section == "reading":
            return [f"{key}={value!r}".replace("'", '"') for answer in self.answers for key, value in answer.items()]
        return [f"{self.section[:-1]}_columns={dict(answer)!r}" for answer in self.answers]


class Questions:
    """The open questions and the doubts. Answers go `in_settings` (tagglm.toml), or to `link_recaptures`."""

    def __init__(self, in_settings: bool) -> None:
        self.in_settings = in_settings
        self.open: list[Question] = []
        self.doubts: list[str] = []

    def ask(self, text: str, section: str = "", *answers: Answer) -> None:
        if (question := Question(text, section, answers)) not in self.open:
            self.open.append(question)

    def ask_if_able(self, text: str, meanwhile: str, section: str, *answers: Answer) -> None:
        """Ask a question; or for `link_recaptures`, which has a default, say what is done `meanwhile` and go on."""
        if self.in_settings:
            self.ask(text, section, *answers)
        else:
            self.say(f"{text} {meanwhile}", section, *answers)

    def say(self, text: str, section: str = "", *otherwise: Answer) -> None:
        """Record a reading that could change an estimate, and the settings that would make another."""
        question = Question(text, section, otherwise)
        if otherwise and self.in_settings:
            each = " or ".join(" and ".join(lines) for lines in question.lines())
            text += f" If that is wrong, write {each} under [{section}] in {SETTINGS_FILE}."
        elif otherwise:
            text += f" If that is wrong, give {' or '.join(question.arguments())}."
        if text not in self.doubts:
            self.doubts.append(text)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep an error for the one message, and go on to look for others."""
        try:
            yield
        except DataError as error:
            self.ask(str(error))

    def require_answers(self) -> None:
        """Raise one `DataError` with every open question, if there is any."""
        if self.open:
            raise self.error()

    def warn_of_doubts(self) -> None:
        for text in self.doubts:
            warn(text, DataWarning)

    def error(self) -> DataError:
        """Return the error that asks every open question."""
        each = [self._worded(question) for question in self.open]
        if len(each) > 1:
            each = [f"{k}. {textwrap.indent(text, '   ').lstrip()}" for k, text in enumerate(each, start=1)]
            each.insert(0, f"There are {len(each)} questions to answer before these sheets can be used.")
        if self.in_settings and any(question.answers for question in self.open):
            each.append(
                f"{SETTINGS_FILE} goes beside the data. If there is none yet, tagglm init drafts it with these lines."
            )
        return DataError("\n\n".join(each))

    def _worded(self, question: Question) -> str:
        if not question.answers:
            return question.text
        if not self.in_settings:
            return f"{question.text}\nGive {' or '.join(question.arguments())}."
        choices = "\n  or\n".join(textwrap.indent("\n".join(lines), "    ") for lines in question.lines())
        return f"{question.text}\nUnder [{question.section}] in {SETTINGS_FILE}, write:\n{choices}"
