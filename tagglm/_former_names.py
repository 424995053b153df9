"""Where earlier releases kept their classes and functions, so that their pickles still open.

A pickle names each class with the module that held it. Python asks this file about a module only when it cannot
find that module, and the stand-in that it gets looks each name up where it is today.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_FORMER_MODULES = {
    "tagglm.bayes": "posterior sampling",
    "tagglm.core": "covariance errors expressions links",
    "tagglm.models": "brownie cadigan_brattey double_tag hoenig published reward seeded seeding two_stage",
}
#: The names in those modules that are not in the top level of tagglm.
_PRESENT_HOMES = {
    "CovarianceChoice": "tagglm.core.model.covariance:CovarianceChoice",
    "FromFile": "tagglm.core.formulas.expressions:FromFile",
    "Posterior": "tagglm.results.posterior:Posterior",
    "RetentionByGroup": "tagglm.corrections.published:RetentionByGroup",
    "Settings": "tagglm.bayes.nuts:SamplerOptions",
    "Usual": "tagglm.corrections.lookup:OptionalColumn",
    "rebuild": "tagglm.results.saving:rebuild_released",
} | {name: f"tagglm.core.parameters.links:{name}" for name in ("_Cloglog", "_Log", "_Logit", "_Probit")}


def former_name(name: str) -> Any:
    """Return the class or function that a released module had under this name. It serves as `__getattr__`."""
    if name in _PRESENT_HOMES:
        return resolve_name(_PRESENT_HOMES[name])
    package = import_module("tagglm")
    if name in package.__all__:
        return getattr(package, name)
    raise AttributeError(f"tagglm has no {name!r} there. Its public names are in its top level, as in tagglm.load.")


class _FormerModuleFinder:
    """Finds and loads a stand-in for each module in `_FORMER_MODULES`."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.rpartition(".")
        is_former = module in _FORMER_MODULES.get(package, "").split()
        return ModuleSpec(name, self) if is_former else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_name


def install() -> None:
    """Add the finder after Python's own, so that it never hides a module that exists."""
    sys.meta_path.append(_FormerModuleFinder())
