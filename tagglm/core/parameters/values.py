"""The parameters of a set of rows, as a model's own code sees them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.parameters.jet import Jet
from tagglm.core.parameters.links import LOG, Link


class ParameterValue(NamedTuple):
    """A parameter on its natural scale and on its link's."""

    natural: Jet
    linear: Jet

    @classmethod
    def constant(cls, value: float, link: Link) -> ParameterValue:
        return cls(Jet(np.float64(value)), Jet(link.forward(np.float64(value))))

    def times(self, other: ParameterValue) -> ParameterValue:
        """The product of two parameters that have the log link."""
        linear = self.linear + other.linear
        return ParameterValue(LOG.jet(linear), linear)


class Values(Mapping[str, Any]):
    """Each parameter's natural value by name: a jet, which behaves as an array with a value for each row."""

    def __init__(
        self, shared: Mapping[str, ParameterValue], variants: Mapping[str, Mapping[str, ParameterValue]]
    ) -> None:
        self._shared = shared
        self._variants = variants

    @property
    def varies(self) -> bool:
        """Whether any parameter differs between variants, so that `at` must be called first."""
        return bool(self._variants)

    def at(self, variant: str | None) -> Values:
        """The values that hold for one variant."""
        return Values({**self._shared, **self._variants.get(variant or "", {})}, {})

    def scaled(self, scaler: str, names: Iterable[str]) -> Values:
        """Multiply some parameters by another, and return the new values."""

        def products(parameters: Mapping[str, ParameterValue]) -> dict[str, ParameterValue]:
            known = {**self._shared, **parameters}
            changed = [name for name in names if {name, scaler} <= known.keys() and {name, scaler} & parameters.keys()]
            return {**parameters, **{name: known[name].times(known[scaler]) for name in changed}}

        return self._changed(products)

    def shifted(self, shifts: Mapping[str, Any], links: Mapping[str, Link]) -> Values:
        """Add to the linear predictors of some parameters, and return the new values."""

        def moved(parameters: Mapping[str, ParameterValue]) -> dict[str, ParameterValue]:
            linear = {name: parameters[name].linear + shift for name, shift in shifts.items() if name in parameters}
            return {**parameters, **{name: ParameterValue(links[name].jet(eta), eta) for name, eta in linear.items()}}

        return self._changed(moved)

    def _changed(self, change: Callable[[Mapping[str, ParameterValue]], Mapping[str, ParameterValue]]) -> Values:
        return Values(change(self._shared), {variant: change(values) for variant, values in self._variants.items()})

    def linear(self, name: str) -> Jet:
        """A parameter's linear predictor."""
        return self._shared[name].linear

    def __getitem__(self, name: str) -> Any:
        return self._shared[name].natural

    def __iter__(self) -> Iterator[str]:
        return iter(self._shared)

    def __len__(self) -> int:
        return len(self._shared)
