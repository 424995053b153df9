"""Links, and the named parameters that carry them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tagglm.core.data.errors import require_choice
from tagglm.core.parameters.jet import Jet, expit, log_expm1


class Link:
    """A map from a parameter's natural scale to the real line. This base is the identity."""

    name = "identity"
    bounds = (-np.inf, np.inf)
    # The change on this scale that multiplies the distance to a boundary by about e.
    fold = 1.0

    def forward(self, value: Any) -> Any:
        """Map a value on the natural scale to the linear predictor."""
        return value

    def backward(self, eta: Any) -> Any:
        """Map a linear predictor to the natural scale. Infinities give the bounds."""
        return eta

    def jet(self, eta: Jet) -> Jet:
        """Map a linear predictor to the natural scale, carrying its derivatives."""
        return eta

    def unit(self, eta: float) -> float:
        """A moderate change in a linear predictor whose typical value is `eta`."""
        return (abs(eta) or 1.0) if self.name == "identity" else 1.0

    def __repr__(self) -> str:
        return self.name.upper()


class _Log(Link):
    name = "log"
    bounds = (0.0, np.inf)

    def forward(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(value)

    def backward(self, eta: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def jet(self, eta: Jet) -> Jet:
        result: Any = np.exp(eta)
        result.log = eta
        return result


class _Logit(Link):
    name = "logit"
    bounds = (0.0, 1.0)

    def forward(self, value: Any) -> Any:
        return special.logit(value)

    def backward(self, eta: Any) -> Any:
        return special.expit(eta)

    def jet(self, eta: Jet) -> Jet:
        return expit(eta)


class _Probit(Link):
    name = "probit"
    bounds = (0.0, 1.0)
    fold = 0.3

    def forward(self, value: Any) -> Any:
        return special.ndtri(value)

    def backward(self, eta: Any) -> Any:
        return special.ndtr(eta)

    def jet(self, eta: Jet) -> Jet:
        x = eta.value
        log_p = special.log_ndtr(x)
        ratio = np.exp(-x * x / 2 - np.log(2 * np.pi) / 2 - log_p)
        return LOG.jet(eta.chain(log_p, lambda: (ratio, -ratio * (x + ratio))))


class _Cloglog(Link):
    name = "cloglog"
    bounds = (0.0, 1.0)
    fold = 0.2

    def forward(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-value))

    def backward(self, eta: Any) -> Any:
        return -np.expm1(-LOG.backward(eta))

    def jet(self, eta: Jet) -> Jet:
        return expit(log_expm1(LOG.jet(eta)))


IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG = Link(), _Log(), _Logit(), _Probit(), _Cloglog()
_BY_NAME = {link.name: link for link in (LOGIT, LOG, PROBIT, CLOGLOG, IDENTITY)}


def get_link(link: str | Link) -> Link:
    """Return the link that has this name, or a link that is given as an object."""
    if isinstance(link, Link):  # Unpickling makes a copy of a standard link, and links are compared by identity.
        standard = _BY_NAME.get(link.name)
        return standard if standard and type(standard) is type(link) and not vars(link) else link
    require_choice(link, _BY_NAME, "link")
    return _BY_NAME[link]


@dataclass(frozen=True)
class Parameter:
    """A named parameter of a model or a curve.

    Parameters
    ----------
    name : str
        What formulas call it.
    link : Link
        The default link, whose bounds are the parameter's valid range.
    default : float, optional
        A value at which it is fixed unless a formula names it. Without one it gets ``~ 1``.
    scales : tuple of str, optional
        Other parameters that this one multiplies, so that they share its covariates. All have the log link.
        Theirs are the intercepts, so its own formula has none.

    Examples
    --------
    >>> import tagglm as tg
    >>> tg.Parameter("rate", tg.LOG).link.bounds
    (0.0, inf)
    """

    name: str
    link: Link
    default: float | None = None
    scales: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "link", get_link(self.link))
