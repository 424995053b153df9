"""The part of a report that accounts for the rows of the release sheet and the recaptures."""

from __future__ import annotations

from tagglm.core.data.table import column_list
from tagglm.linking.fish.linked import Linked

_MEANINGS = {"tag": "tag number", "series": "series of the tag number", "tags": "count of tags, or one tag's presence"}
_MEANINGS |= {"farm_date": "date of entry to the farm", "event": "whether the row is a release or a recapture"}
_MEANINGS |= {"present": "whether the tag was on", "fate": "whether the fish was kept or let go"}
_MEANINGS |= {"clipped": "whether its tags were cut off", "recaptured": "whether the fish was recaptured"}
_MEANINGS |= {"fish": "the fish that each tag is on", "time": "time at liberty"}
_NEARLY_ALL = 0.9


class Audit:
    """What became of each row of the release and recapture sheets.

    `code` is the Python that makes `linked`, and `rules` has each rule's name and condition.
    """

    def __init__(self, linked: Linked, call: str, rules: list[tuple[str, str]]) -> None:
        self.linked, self.rules = linked, rules
        self.counts, self.occasions = linked.counts(), linked.occasions()
        self.code = [f"linked = {call}", "print(linked.counts())"]
        #: Whether the releases seem to list only the fish that came back, which says nothing of how many did not.
        self.only_returns = linked.releases["returned"].mean() > _NEARLY_ALL

    def roles(self) -> list[tuple[str, str, str]]:
        """Return the sheet and name of each column that has a role, and what it was taken for."""
        return [
            (sheet, name, _MEANINGS.get(role, role.replace("_", " ")))
            for sheet, roles in self.linked.columns.items()
            for role, names in roles.items()
            for name in dict.fromkeys(column_list(names))
        ]
