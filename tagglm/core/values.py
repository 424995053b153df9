"""The parameters of a set of rows, as a model's own code sees them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.jet import Jet
from tagglm.core.links import Link


class Linked(NamedTuple):
    """A parameter on its natural scale and on its link's."""

    natural: Jet
    linear: Jet

    @classmethod
    def constant(cls, value: float, link: Link) -> Linked:
        return cls(Jet(np.float64(value)), Jet(link.forward(np.float64(value))))


class Values(Mapping[str, Any]):
    """Each parameter's natural value by name: a jet, which behaves as an array with a value for each row."""

    def __init__(self, shared: Mapping[str, Linked], variants: Mapping[str, Mapping[str, Linked]]) -> None:
        self._shared = shared
        self._variants = variants

    @property
    def varies(self) -> bool:
        """Whether any parameter differs between variants, so that `at` must be called first."""
        return bool(self._variants)

    def at(self, variant: str | None) -> Values:
        """The values that hold for one variant."""
        return Values({**self._shared, **self._variants.get(variant or "", {})}, {})

    def linear(self, name: str) -> Jet:
        """A parameter's linear predictor."""
        return self._shared[name].linear

    def __getitem__(self, name: str) -> Any:
        return self._shared[name].natural

    def __iter__(self) -> Iterator[str]:
        return iter(self._shared)

    def __len__(self) -> int:
        return len(self._shared)
