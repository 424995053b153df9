"""What the columns of a table hold, as a model's arguments."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tagglm.core.data.table import columns_named
from tagglm.core.data.time_units import stage_unit, time_unit_of
from tagglm.core.formulas.conditions import parse_condition

_KEPT = {"both": "both tags", "one": "one tag", "a": "only tag A", "b": "only tag B", "none": "no tag"}
_KEPT |= {"present": "its tag", "lost": "no tag"}
_RETURNS = {
    "single": "returns of single-tagged fish",
    "one": "returns of double-tagged fish with one tag",
    "both": "returns of double-tagged fish with both tags",
    "high": "returns of high-reward tags",
}
_RELEASES = {"single": "one low-reward tag", "double": "two tags", "high": "a high-reward tag"}


@dataclass
class Layout:
    """What each column holds, in a table of double-tagged fish, of single tags, of types of return or of rewards.

    Every field but `reward` is the model's argument of that name.
    """

    tags: Any = None
    counts: dict[str, str] | None = None
    present: str | None = None
    lost: str | None = None
    kind: str | None = None
    released: Any = None
    returned: str | None = None
    reward: str | None = None
    by: list[str] | None = None
    certain: str | None = None
    time: Any = None
    time_unit: str | None = None
    handled: str | None = None
    freq_weights: str | None = None

    @property
    def has_rewards(self) -> bool:
        return self.returned is not None

    @property
    def is_of_one_tag(self) -> bool:
        return self.present is not None or self.lost is not None or "present" in (self.counts or {})

    @property
    def has_return_types(self) -> bool:
        return isinstance(self.released, dict)

    @property
    def is_of_reporting(self) -> bool:
        return self.has_rewards or self.has_return_types

    @property
    def told_apart(self) -> bool:
        return isinstance(self.tags, tuple) or "a" in (self.counts or {})

    @property
    def columns(self) -> list[str]:
        """The columns that have a role in the model, and so are not covariates."""
        return list(self._model_roles())

    def spell_as(self, columns: pd.Index) -> None:
        """Spell each column as the table does, if it differs only in case or spaces."""
        for field in vars(self).keys() - {"certain", "handled", "time_unit"}:
            setattr(self, field, columns_named(getattr(self, field), columns))

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and name != "reward"}

    def roles(self) -> dict[str, str]:
        """What each column was taken for, including those that may be covariates too."""
        roles = self._model_roles() | dict.fromkeys(self.by or [], "release group")
        meanings = {
            "handled": "a tag may be lost at capture where",
            "certain": "the others are compared with tags where",
        }
        for name, meaning in meanings.items():
            text = getattr(self, name)
            operands = [] if text is None else parse_condition(name, text).operands
            for column in dict.fromkeys(operand for operand in operands if operand != "np"):
                roles[column] = f"{roles[column]}; {meaning} {text}" if column in roles else f"{meaning} {text}"
        return roles

    def _model_roles(self) -> dict[str, str]:
        roles: dict[Any, str] = {}
        for key, name in (self.counts or {}).items():
            of_fish = f"number of fish with {_KEPT.get(key, key)}"
            roles[name] = _RETURNS.get(key, key) if self.has_return_types else of_fish
        if isinstance(self.tags, tuple):
            roles |= {name: f"whether tag {tag} is present" for tag, name in zip("AB", self.tags, strict=False)}
        else:
            roles[self.tags] = "number of tags on the fish"
        roles |= {self.present: "whether the tag is present", self.lost: "whether the tag was lost"}
        roles[self.kind] = "type of return"
        if self.has_return_types:
            roles |= {name: f"fish released with {_RELEASES.get(key, key)}" for key, name in self.released.items()}
        else:
            roles[self.released] = "fish released"
        roles |= {self.returned: "tags returned", self.reward: "reward"}
        if isinstance(self.time, dict):
            for stage, name in self.time.items():
                roles[name] = (
                    f"time in the {stage} stage, in {stage_unit(stage, name, self.time_unit) or 'an unknown unit'}"
                )
        elif self.time is not None:
            roles[self.time] = f"time at liberty, in {time_unit_of(self.time, self.time_unit) or 'an unknown unit'}"
        roles[self.freq_weights] = "number of fish that the row stands for"
        return {name: role for name, role in roles.items() if name is not None}
