"""What a model can predict, and how its parameters relate to those of a simpler model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.parameters.jet import LARGEST_EXPONENT, Jet
from tagglm.core.parameters.links import IDENTITY, Link
from tagglm.core.parameters.values import Values


class Quantity(NamedTuple):
    """Something that a model can predict for each row.

    Attributes
    ----------
    function : callable
        Takes the parameters' values and the inputs, and gives one jet, or one for each of `labels`.
    link : Link
        The scale of that jet, on which intervals are symmetric and stay in range.
    parameters, needs_inputs
        The parameters that the function reads, and whether it reads any inputs.
    per_variant : bool
        Whether it describes one variant, such as one of a fish's two tags, and is handed that variant's values.
    is_cell_share : bool
        Whether it is a row's probability within its unit. The function is then the model's `log_weights`.
    averaged : bool
        Whether it is the log-odds of a probability that, for a new group of a random effect, is averaged over groups.
        Otherwise a new group gets the value of a typical group.
    """

    function: Callable[[Values, Mapping[str, Array]], Any]
    link: Link
    parameters: Sequence[str]
    needs_inputs: bool = True
    per_variant: bool = False
    labels: Sequence[str] = ()
    is_cell_share: bool = False
    averaged: bool = False

    def natural(self, linear: Array) -> Array:
        """Map values from the link scale to the natural one, making exact the floors that stand for 0 and infinity."""
        floored = (np.abs(linear) >= LARGEST_EXPONENT) & (self.link is not IDENTITY)
        return self.link.backward(np.where(floored, np.copysign(np.inf, linear), linear))

    def natural_se(self, linear: Array, se: Array) -> Array:
        """A standard error on the natural scale, by the delta method."""
        with np.errstate(all="ignore"):
            slope = self.link.jet(Jet(linear, {0: 1.0})).first[0]
            return np.where(se == 0, 0.0, slope * se)


class Reduction(NamedTuple):
    """How a model becomes a simpler one: by fixing parameters, while others take over a role.

    `renamed` maps a parameter of the simpler model to one that does its job by other means. `tied` maps
    parameters of the larger model to the one of the simpler that they equal, and `inputs` does so for inputs.
    """

    fixed: Mapping[str, float] = {}
    renamed: Mapping[str, str] = {}
    tied: Mapping[str, str] = {}
    inputs: Mapping[str, str] = {}


class Kink(NamedTuple):
    """A parameter with one value for all fish, in which the likelihood has a corner at each of `places`.

    They are in order, on its natural scale, and the first and the last bound the search for it.
    """

    name: str
    places: Array


class Contrast(NamedTuple):
    """A binomial piece of a multinomial row: `outcome`, among the fish with any outcome of `among`."""

    outcome: str
    among: Sequence[str]


class MortalityRows(NamedTuple):
    """The rates that act on some stocks of mixed fish, with a row of `frame` for each step of time and way of capture.

    Attributes
    ----------
    frame : DataFrame
        The columns that formulas use, and `year`.
    stock, step : ndarray
        Numbers for the kind of fish, and for the step, in order of time.
    length : ndarray
        The years that the step covers.
    released : ndarray
        The fish of that stock that were released in that year.
    rates : callable
        Takes the `parameters`' values, and gives the yearly rates of capture, of death from it, and of natural death.
    """

    frame: pd.DataFrame
    stock: Array
    step: Array
    length: Array
    released: Array
    rates: Callable[[Values], Sequence[Any]]
    parameters: Sequence[str]
    #: The columns that tell the ways of capture apart, and the column of years.
    fishery: Any = "fishery"
    year: Any = "year"
