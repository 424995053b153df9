"""The four types of return in a study of loss and reporting together, and the releases behind them."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, quoted, require_choice, warn
from tagglm.core.data.table import Table
from tagglm.models.shedding.tag_response import Response

#: Each type of return, and the type of release that gives it.
RELEASE_OF = {"single": "single", "one": "double", "both": "double", "high": "high"}
RELEASES = {"single": "one low-reward tag", "double": "two tags", "high": "a high-reward tag"}


class ReturnTypes(Response):
    """Where a table records its returns and releases. A type of release that is not named had no fish."""

    def __init__(self, counts: Mapping[str, Any] | None, kind: Any, released: Mapping[str, Any] | None) -> None:
        if (counts is None) == (kind is None) or not isinstance(counts, Mapping | None):
            raise DataError(
                'Say where the returns are recorded, with either kind="column" (one row a return) or '
                'counts={"single": ..., "one": ..., "both": ..., "high": ...}.'
            )
        if not isinstance(released, Mapping) or not released:
            raise DataError(
                'Give the columns that count the fish of each row\'s release, as released={"single": ..., '
                '"double": ..., "high": ...}.'
            )
        for key, source in released.items():
            require_choice(key, RELEASES, "type of release in released=")
            if not isinstance(source, str) and not (isinstance(source, Real) and 0 <= float(source) < np.inf):
                raise DataError(f'released["{key}"] must be the name of a column, or one number of fish for all rows.')
        self.kind, self.counts, self.released = kind, counts, released
        if counts is not None:
            for key in counts:
                require_choice(key, RELEASE_OF, "type of return in counts=")
            if absent := [key for key, release in RELEASE_OF.items() if key not in counts and released.get(release)]:
                raise DataError(f"counts= also needs {quoted(absent)}, since such fish were released.")
        super().__init__(RELEASE_OF, [kind] if counts is None else counts.values())

    def read(self, table: Table) -> Array:
        if self.counts is not None:
            none = np.zeros(len(table))
            return np.array([table.counts(self.counts[key]) if key in self.counts else none for key in RELEASE_OF])
        types = table.meanings(self.kind, {name: k for k, name in enumerate(RELEASE_OF)})
        remedy = (
            'Write "single" for the tag of a single-tagged fish, "one" or "both" for the tags left on a '
            'double-tagged fish, and "high" for a high-reward tag.'
        )
        table.require(self.kind, types >= 0, '"single", "one", "both" or "high"', remedy)
        return (types == np.arange(len(RELEASE_OF))[:, None]).astype(float)

    def write(self, frame: pd.DataFrame, counts: Array) -> None:
        if self.counts is None:
            frame[self.kind] = np.array(list(RELEASE_OF))[counts.argmax(axis=0)]
        for key, name in (self.counts or {}).items():
            frame[name] = counts[list(RELEASE_OF).index(key)]

    def read_released(self, table: Table) -> dict[str, Array]:
        """The fish of each type in each row's release."""
        sources = {key: self.released.get(key, 0) for key in RELEASES}
        return {
            key: table.non_negative(source) if isinstance(source, str) else np.full(len(table), float(source))
            for key, source in sources.items()
        }

    def check(self, table: Table, counts: Array) -> None:
        """Raise at a return of a type that was never released, and warn of more returns than releases."""
        released = self.read_released(table)
        for key, what in RELEASES.items():
            returned = counts[[release == key for release in RELEASE_OF.values()]].sum(axis=0)
            source = self.released.get(key, 0)
            where = f'"{source}"' if isinstance(source, str) else f'released["{key}"]'
            if (never := (returned > 0) & (released[key] == 0)).any():
                types = [name for name, release in RELEASE_OF.items() if release == key]
                recorded = [self.kind] if self.counts is None else [self.counts[t] for t in types if t in self.counts]
                raise DataError(
                    f"A fish with {what} was returned in {table.rows(never)}, but none was released: {where} is 0 "
                    f"there.\nCorrect the type of return ({quoted(recorded)}) or the number released."
                )
            if (excess := returned > released[key]).any():
                warn(
                    f"More fish with {what} were returned than {where} says were released, in {table.rows(excess)}. "
                    "Only the ratios of the numbers released enter the fit, but check them.",
                    DataWarning,
                )
