"""`tagglm init`: a first tagglm.toml, from what a folder's tables seem to be."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tagglm.core.errors import DataError
from tagglm.files import write_whole
from tagglm.linking.folder import by_kind, read_folder
from tagglm.linking.settings import NAME, read_settings
from tagglm.linking.sources import Files, Source
from tagglm.tables.columns.sheet_columns import ROLES, across_the_row, usual_columns

_READING = """
[reading]
# date_order = "dmy"     # or "mdy", if the dates themselves do not show it
# na_values = ["-999"]   # further codes for a missing value"""
_RULES = {
    "releases": """
[releases.rules]         # a row is used only if it meets them all
# "length recorded" = "length > 0\"""",
    "recaptures": """# repeats = "first"      # or "last"
# ignore_zeros = true    # if 00123 and 123 are the same tag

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
# natural_mortality = 0.2             # or by age: { 1 = 0.34, 2 = 0.3 }
# natural_mortality_cv = 0.1
# reporting = 0.6                     # or by fishery: { surface = "cages", longline = 0.65 }
# shedding = { initial = 0.95, rate = 0.1 }   # if no fish were double-tagged
# cuts = [40, 70, 90, 110]            # lengths that bound ages 1, 2 and 3, if ages are not recorded
# youngest = 1                        # the age between the first two cuts

[mortality.scenarios]
# "High M" = { natural_mortality = 0.3 }
"""


def _toml(value: Any) -> str:
    """JSON's text and lists are TOML's too."""
    return json.dumps(value[0] if isinstance(value, list) and len(value) == 1 else value, ensure_ascii=False)


def _files(sources: list[Source], found: Mapping[str, list[Source]]) -> Iterator[str]:
    yield "\n[files]                  # files that are not named here are not read"
    for kind in dict.fromkeys([*found, "releases", "recaptures"]):
        names = [source.name for source in found.get(kind, [])]
        others = f"  # or {_toml(names[1:])}; a list stacks several" if names[1:] else ""
        yield f"{kind} = {_toml(names[0])}{others}" if names else f'# {kind} = ""'
    known = {source.name for own in found.values() for source in own}
    for source in (source for source in sources if source.name not in known):
        yield f"# Not recognised: {_toml(source.name)}, with the columns {_toml(list(source.frame))}"


def _columns(sheet: str, found: Mapping[str, list[Source]]) -> Iterator[str]:
    yield f"\n[{sheet}]"
    roles: dict[str, Any] = {}
    if sheet in found:
        roles = usual_columns(found[sheet][0].frame, sheet)
        yield f"# Its columns are {_toml(list(found[sheet][0].frame))}"
    elif "releases" in found:
        roles = across_the_row(found["releases"][0].frame)
    for role in ("tag", *ROLES[sheet]):
        yield f"{role} = {_toml(roles[role])}" if role in roles else f'# {role} = ""'
    yield _RULES[sheet]


def write_draft(path: Path, reading: Mapping[str, Any]) -> Path:
    """For a folder, or for one file and beside it."""
    target, settings, files = (path if path.is_dir() else path.parent) / NAME, read_settings(None), Files(reading)
    if target.exists():
        raise DataError(f"{target} exists already. Edit it, or move it away to draft another.")
    sources = read_folder(path, files, settings) if path.is_dir() else files.tables(path, path.name, "", required=True)
    found = by_kind(sources, settings)
    lines = ["# Settings for tagglm report. Check the guesses, and remove the # from any line that you need."]
    lines += ['# title = ""', *_files(sources, found), _READING]
    lines += [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in reading.items()]
    lines += [*_columns("releases", found), *_columns("recaptures", found), _MODELS]
    write_whole(target, "\n".join(lines))
    return target
