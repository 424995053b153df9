"""The part of a report that links the release sheet to the recaptures."""

from __future__ import annotations

from typing import Any

from tagglm.core.table import column_list
from tagglm.linking.link import link_recaptures
from tagglm.linking.settings import Settings
from tagglm.linking.sources import Source, call
from tagglm.tables.columns.sheet_columns import ROLES

_MEANINGS = {"tag": "tag number", "tags": "count of tags", "farm_date": "date of entry to the farm"}
_NEARLY_ALL = 0.9


class Audit:
    """`code` is the Python that makes `linked`."""

    def __init__(self, releases: Source, recaptures: Source | None, settings: Settings) -> None:
        options: dict[str, Any] = {}
        for sheet, roles in ROLES.items():
            own = settings[sheet]
            options[f"{sheet[:-1]}_columns"] = {role: own[role] for role in ("tag", *roles) if role in own}
            options[f"{sheet[:-1]}_rules"] = own.get("rules")
        options |= {name: settings["recaptures"].get(name) for name in ("repeats", "reused", "ignore_zeros")}
        options |= {"shedding_rules": settings["shedding"].get("rules")}
        options |= {"pool_taggers": settings["shedding"].get("pool_taggers")}
        options |= {"date_order": settings["reading"].get("date_order")}
        options = {name: value for name, value in options.items() if value}
        sheets = {"releases": releases} | ({} if recaptures is None else {"recaptures": recaptures})
        self.linked = link_recaptures(*(source.frame for source in sheets.values()), **options)
        self.counts, self.occasions = self.linked.counts(), self.linked.occasions()
        self.code = [f"{name} = {source.code}" for name, source in sheets.items()]
        self.code += [f"linked = {call('tg.link_recaptures', *sheets, **options)}", "print(linked.counts())"]
        self.rules = [rule for key, own in options.items() if key.endswith("_rules") for rule in own.items()]
        #: Whether the releases seem to list only the fish that came back, which says nothing of how many did not.
        self.only_returns = self.linked.releases["returned"].mean() > _NEARLY_ALL

    def roles(self) -> list[tuple[str, str, str]]:
        """Each sheet, column, and what it was taken for."""
        return [
            (sheet, name, _MEANINGS.get(role, role.replace("_", " ")))
            for sheet, own in self.linked.columns.items()
            for role, names in own.items()
            for name in column_list(names)
        ]
