"""R-style formula modelling of fish-tagging data.

>>> import tagglm as tg
>>> returns = tg.datasets.load("seeding_returns")
>>> counts = {"both": "both", "a": "a_only", "b": "b_only"}
>>> fit = tg.DoubleTagModel.from_formula("initial ~ C(tagger)", returns, counts=counts).fit()
>>> round(fit.predict({"tagger": 1}).item(), 4)
0.9254
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from tagglm import curves, datasets, simulators
    from tagglm.core.errors import DataError, DataWarning, IdentifiabilityWarning, TagglmWarning
    from tagglm.core.links import CLOGLOG, IDENTITY, LOG, LOGIT, PROBIT, Parameter
    from tagglm.core.model import TagModel
    from tagglm.inference.compare import compare
    from tagglm.inference.likelihood_ratio import lr_test
    from tagglm.inference.terms import anova
    from tagglm.inference.top_reward import top_reward_test
    from tagglm.models.cadigan_brattey import CadiganBratteyModel
    from tagglm.models.double_tag import BayliffMobrandModel, DoubleTagModel
    from tagglm.models.published import Retention
    from tagglm.models.reward import RewardModel
    from tagglm.models.two_stage import TwoStageModel
    from tagglm.results import TagResults
    from tagglm.saving import load
    from tagglm.tables.read import read_table

__all__ = [
    "CLOGLOG",
    "IDENTITY",
    "LOG",
    "LOGIT",
    "PROBIT",
    "BayliffMobrandModel",
    "CadiganBratteyModel",
    "DataError",
    "DataWarning",
    "DoubleTagModel",
    "IdentifiabilityWarning",
    "Parameter",
    "Retention",
    "RewardModel",
    "TagModel",
    "TagResults",
    "TagglmWarning",
    "TwoStageModel",
    "anova",
    "compare",
    "curves",
    "datasets",
    "load",
    "lr_test",
    "read_table",
    "simulators",
    "top_reward_test",
]

# Names are imported on first use, so that `tagglm --help` loads no scientific library.
_HOMES = {
    "core.errors": ("DataError", "DataWarning", "IdentifiabilityWarning", "TagglmWarning"),
    "core.links": ("CLOGLOG", "IDENTITY", "LOG", "LOGIT", "PROBIT", "Parameter"),
    "core.model": ("TagModel",),
    "inference.compare": ("compare",),
    "inference.likelihood_ratio": ("lr_test",),
    "inference.terms": ("anova",),
    "inference.top_reward": ("top_reward_test",),
    "models.double_tag": ("BayliffMobrandModel", "DoubleTagModel"),
    "models.published": ("Retention",),
    "models.cadigan_brattey": ("CadiganBratteyModel",),
    "models.reward": ("RewardModel",),
    "models.two_stage": ("TwoStageModel",),
    "results": ("TagResults",),
    "saving": ("load",),
    "tables.read": ("read_table",),
}


def __getattr__(name: str) -> Any:
    if name in ("curves", "datasets", "simulators"):
        return import_module(f"tagglm.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tagglm.{home}"), name)
    raise AttributeError(f"module 'tagglm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
