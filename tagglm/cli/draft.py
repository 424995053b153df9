"""The `tagglm init` command, which drafts a tagglm.toml from what a folder's tables seem to hold."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tagglm.core.data.errors import DataError
from tagglm.core.data.files import write_whole
from tagglm.core.data.table import column_list
from tagglm.linking.folders.programme import ProgrammeTables
from tagglm.linking.folders.sorting import SHEETS
from tagglm.linking.questions import Question, as_toml
from tagglm.linking.settings import NAME
from tagglm.tables.columns.sheet_columns import ROLES

_READING = """# date_order = "dmy"     # or "mdy", if the dates themselves do not show it
# na_values = ["-999"]   # further codes for a missing value"""
_RULES = {
    "releases": """# rewards = { "900 to 959" = 100, other = 0 }   # if the tag number gives the reward

[releases.rules]         # a row is used only if it meets them all
# "length recorded" = "length > 0\"""",
    "recaptures": """# repeats = "first"      # or "last"
# let_go = ["R"]         # the values of the fate column for a fish that was let go
# cut_off = ["RC"]       # any of those values that also mean that its tags were cut off

[recaptures.rules]
# "had time to mix" = "days >= 30\"""",
}
_MODELS = """
[shedding]               # without a formula, the report chooses one
# formula = "initial ~ 1; rate ~ C(tagger)"
# covariates = ["tagger", "length"]
# pool_taggers = 30      # those with fewer returns

[reporting]
# high_reward = 100      # by default the largest
# high_reporting = 1     # the share of those tags that are reported

[mortality]
# end = 2020-12-31                    # the last day for which returns are complete
# survives_tagging = 0.95             # the share of fish that survive being tagged
# release_mortality = 0.1             # the share of fish let go that die of it
# natural_mortality = 0.2             # or by age: { 1 = 0.34, 2 = 0.3 }
# natural_mortality_cv = 0.1
# reporting = 0.6                     # or by fishery: { surface = "cages", longline = 0.65 }
# shedding = { initial = 0.95, rate = 0.1 }   # if no fish were double-tagged
# cuts = [40, 70, 90, 110]            # lengths that bound ages 1, 2 and 3, if ages are not recorded
# youngest = 1                        # the age between the first two cuts

[mortality.scenarios]
# "High M" = { natural_mortality = 0.3 }

[export]
# personal_details = true   # to export finders' names and addresses too
"""


def _question_lines(questions: list[Question], section: str) -> Iterator[str]:
    """Yield the open questions of a section. Each answer is behind a #, since only the user can choose it."""
    for question in (question for question in questions if question.section == section):
        yield "#"
        yield from textwrap.wrap(f"QUESTION: {question.text}", 110, initial_indent="# ", subsequent_indent="# ")
        for k, lines in enumerate(question.lines()):
            if k:
                yield "#   or"
            yield from (f"# {line}" for line in lines)
        yield "#"


def _files(programme: ProgrammeTables, questions: list[Question]) -> Iterator[str]:
    yield "\n[files]                  # files that are not named here are not read"
    is_open = any(question.section == "files" for question in questions) or not programme.kinds
    for kind, sources in programme.kinds.items():
        line = f"{kind} = {as_toml([source.name for source in sources])}"
        yield f"# {line}" if is_open else line
    yield from (f'# {kind} = ""' for kind in SHEETS if kind not in programme.kinds)
    known = {source.name for sources in programme.kinds.values() for source in sources}
    for source in (source for source in programme.sources if source.name not in known):
        yield f"# Not used: {as_toml(source.name)}, with the columns {as_toml(list(source.frame))}"
    yield from _question_lines(questions, "files")


def _columns(
    sheet: str, programme: ProgrammeTables, guessed: Mapping[str, Any], questions: list[Question]
) -> Iterator[str]:
    yield f"\n[{sheet}]"
    if sheet in programme.tables:
        yield f"# Its columns are {as_toml(list(programme.tables[sheet].frame))}"
    yield from _question_lines(questions, sheet)
    asked = {key for item in questions if item.section == sheet for answer in item.answers for key in answer}
    # Recaptures across the row have a column for each, so a role that only some of them have is found afresh.
    occasions = len(column_list(guessed.get("date"))) if sheet not in programme.tables else 0
    for role in (role for role in ROLES[sheet] if role not in asked):
        is_whole = role in guessed and (len(column_list(guessed[role])) >= occasions or role in ("tag", "date"))
        yield f"{role} = {as_toml(guessed[role])}" if is_whole else f'# {role} = ""'
    yield _RULES[sheet]


def write_draft(path: Path, reading: Mapping[str, Any]) -> tuple[Path, int]:
    """Write a draft in a folder, or beside a file. Return its path, and the number of questions in it."""
    target, programme = (path if path.is_dir() else path.parent) / NAME, ProgrammeTables(None, reading)
    if target.exists():
        raise DataError(f"{target} exists already. Edit it, or move it away to draft another.")
    programme.read(path, name=path.name)
    programme.sort()
    guessed, questions = {}, programme.questions.open
    with suppress(DataError):  # It is a question, which the draft will have.
        guessed = programme.columns()
    try:
        programme.link()
    except DataError:
        if not questions:
            raise
    lines = ["# Settings for tagglm report. Check the guesses, and remove the # from any line that you need."]
    lines += ['# title = ""', *_question_lines(questions, ""), *_files(programme, questions), "\n[reading]"]
    lines += [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in reading.items()]
    lines += [*_question_lines(questions, "reading"), _READING]
    for sheet in SHEETS:
        lines += _columns(sheet, programme, guessed.get(sheet, {}), questions)
    write_whole(target, "\n".join([*lines, _MODELS]))
    return target, len(questions)
