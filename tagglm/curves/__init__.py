"""Retention curves: the cumulative hazard H(t) of losing one tag, so that Q(t) = exp(-H(t))."""

from tagglm.core.parameters.links import LOG, LOGIT, Parameter
from tagglm.curves.base import Curve, SpecialCase
from tagglm.curves.change import Change
from tagglm.curves.flexible import Piecewise, Spline
from tagglm.curves.standard import BY_NAME, Constant, Exponential, Kirkwood, Weibull, get_curve

__all__ = [
    "BY_NAME",
    "LOG",
    "LOGIT",
    "Change",
    "Constant",
    "Curve",
    "Exponential",
    "Kirkwood",
    "Parameter",
    "Piecewise",
    "SpecialCase",
    "Spline",
    "Weibull",
    "get_curve",
]
