"""What the tables and plots of tag shedding ask of a model. They lie below the models, and so name none of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError
from tagglm.core.model.base import BaseModel
from tagglm.core.parameters.values import Values
from tagglm.corrections.shedding import Shedding


class SheddingHooks:
    """The hooks that every `TagModel` has for tag shedding. The defaults describe fish with two tags and one clock."""

    fish: Array
    #: The number of tags put on each of the fish whose shedding the model describes.
    tags_on_each = 2
    #: The name, among the model's `quantities`, of the retention that plots draw.
    retention_quantity = "retention"
    #: Whether a tag's life has stages, such as ocean and farm, each with its own column of times.
    has_stages = False

    def require_shedding_returns(self) -> None:
        """Raise if the model's rows are not returns, of which the tables and plots of shedding are made."""

    def returns_of_fish_with(self, tags: int) -> Array:
        """Count, in each row, the returns of fish that were released with this number of tags."""
        self.require_shedding_returns()
        return self.fish * (tags == self.tags_on_each)

    def jumps(self) -> tuple[float, ...]:
        """List the fixed times at which the hazard jumps, so that plots can draw the steps sharply."""
        return ()

    def return_distortions(self, values: Values, inputs: Mapping[str, Array]) -> tuple[Any, Any] | None:
        """Give two things besides shedding that change the share of returns with both tags, if the model has them.

        They are the reporting rate of one tag relative to two, and the chance that a tag survives capture.
        """
        return None


@runtime_checkable
class HasRetentionCurve(Protocol):
    """A model with a retention curve: `shedding` evaluates it, and `clocks` names its columns of times."""

    shedding: Shedding
    clocks: dict[str, Any]


def require_retention_curve(model: BaseModel) -> None:
    """Raise a `DataError` unless the model has a retention curve."""
    if not isinstance(model, HasRetentionCurve):
        raise DataError(f"{type(model).__name__} does not model the loss of tags.")
