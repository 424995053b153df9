"""Priors, as independent distributions of as many linear combinations of theta as it has coordinates."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.model.base import BaseModel
from tagglm.core.parameters.links import IDENTITY, Link, Parameter

# A default's scale: the mean of a positive parameter, in rough estimates; and the sd of an effect on the link scale.
_TIMES_ROUGH, _EFFECT = 30.0, 2.5


class PriorTerm(NamedTuple):
    """A prior: each of `rows`, times theta and through the `link`, has the `distribution` between its `limits`."""

    name: str
    applies_to: str
    distribution: Any
    link: Link
    limits: tuple[float, float]
    rows: Array
    is_default: bool


class _DesignRows(NamedTuple):
    """A design's rows in theta: its distinct groups at the mean covariates, their mean, and its slopes."""

    groups: Array
    mean: Array
    slopes: Array


def _design_of(model: BaseModel, name: str) -> _DesignRows:
    likelihood, predictors = model.likelihood, model.likelihood.predictors
    fish, groups, slopes = predictors.cells.sum(likelihood.shares), [], []
    order = np.argsort(-fish, kind="stable")[: np.count_nonzero(fish)]
    for slot in predictors.of(name):
        whole = np.zeros((*slot.loadings.shape[:2], likelihood.coordinates.rank))
        whole[:, :, slot.block] = slot.loadings
        means = [1.0, *(np.average(values, weights=likelihood.shares) for values in slot.basis)]
        groups.append(np.tensordot(means, whole, 1)[order])
        slopes.append(whole[1:, order].reshape(-1, whole.shape[2]))
    every = np.vstack(groups)
    distinct = np.sort(np.unique(every.round(9) + 0.0, axis=0, return_index=True)[1])
    return _DesignRows(
        every[distinct], np.average(every, axis=0, weights=np.tile(fish[order], len(groups))), np.vstack(slopes)
    )


def rough_value(model: BaseModel, name: str) -> float:
    """Give the value from which fits of a parameter start, which comes from the totals of the data."""
    return float(model.links[name].backward(_design_of(model, name).mean @ model.likelihood.centre))


def _default(model: BaseModel, parameter: Parameter) -> Any:
    name, kink, (low, high) = parameter.name, model.likelihood.kink, parameter.link.bounds
    if kink is not None and name == kink.name:
        low, high = kink.places[[0, -1]]
    if np.isfinite(high - low):
        return stats.uniform(low, high - low)
    rough = rough_value(model, name)
    if np.isinf(low):
        return stats.norm(rough, _TIMES_ROUGH * (abs(rough) or 1.0))
    if name in model.designs.random.sd_names.values():
        return stats.expon(scale=2 * rough)
    if parameter.default:  # A ratio, for which 1 is no effect.
        return stats.lognorm(_EFFECT, scale=parameter.default)
    return stats.expon(scale=_TIMES_ROUGH * rough)


def wide_link_priors(model: BaseModel) -> dict[str, Any]:
    """Make weak priors that are wide on the link scale, and so put much of their weight near a boundary."""
    priors, kink = {}, model.likelihood.kink
    for p in (p for p in model.parameters if p.name in model.designs and not p.scales):
        if p.link.name == "log" and not (kink and kink.name == p.name):
            priors[p.name] = stats.lognorm(_EFFECT, scale=rough_value(model, p.name))
        elif p.link.bounds == (0, 1):
            priors[p.name] = stats.beta(0.5, 0.5)
    return priors


def _checked(model: BaseModel, priors: Any) -> Mapping[str, Any]:
    natural = [p.name for p in model.parameters if p.name in model.designs and not p.scales]
    given = priors if isinstance(priors, Mapping) else dict.fromkeys(natural if priors is not None else [], priors)
    for name, distribution in given.items():
        if name in model.designs.fixed:
            raise DataError(f'"{name}" is fixed, so it takes no prior. To free it, add "{name} ~ 1" to the formula.')
        require_choice(name, [*natural, *model.exog_names], "parameter or coefficient in priors=")
        try:
            low, high = distribution.support()
            usable = np.ndim(low) == 0 and low < high and hasattr(distribution, "logpdf")
        except (AttributeError, TypeError):
            usable = False
        if not usable:
            raise DataError(
                f'The prior of "{name}" must be one continuous scipy distribution, with valid parameters, as in '
                "stats.gamma(1, scale=1e4)."
            )
    return given


class Priors:
    """A model's priors, as `terms` whose rows together form a square `matrix`.

    Outside estimates and the user's priors come first. Defaults then fill each direction of theta that is left: a
    parameter's value in each group, or if groups share coefficients, its value for the average fish and each group's
    departure from that; and the effect of a standard deviation of each numeric covariate. So they depend on neither
    units nor reference levels.
    """

    def __init__(self, model: BaseModel, priors: Any) -> None:
        given, coordinates = _checked(model, priors), model.likelihood.coordinates
        self.terms: list[PriorTerm] = []
        self._span = np.zeros((0, coordinates.rank))
        self._add_outside_estimates(model, given)
        for name, row in zip(model.exog_names, coordinates.to_beta, strict=True):
            if name in given and not self._add(name, "the coefficient", given[name], [row], False):
                raise DataError(f"{name} is aliased with other coefficients, so it takes no prior. Remove its term.")
        for parameter in sorted(model.parameters, key=lambda p: not p.scales):
            if parameter.name in model.designs and model.designs[parameter.name].names:
                self._add_parameter(model, parameter, given.get(parameter.name))
        self.matrix = np.vstack([self._span[:0], *(term.rows for term in self.terms)])

    def _add_outside_estimates(self, model: BaseModel, given: Mapping[str, Any]) -> None:
        """Take the likelihood's penalty as normal priors, one for each of its independent rows."""
        penalty = model.likelihood.penalty
        for name, block in model.likelihood.blocks.items():
            if (used := penalty.rows[:, block].any(axis=1)).any():
                if name in given:
                    raise DataError(f'"{name}" has an outside estimate in known=, which is its prior. Give only one.')
                left, sizes, right = np.linalg.svd(penalty.rows[used], full_matrices=False)
                for k in np.flatnonzero(sizes > 1e-9 * sizes[0]):
                    normal = stats.norm(left[:, k] @ penalty.targets[used] / sizes[k], 1 / sizes[k])
                    self._add(name, "its outside estimate, on the link scale", normal, [right[k]], False)

    def _add_parameter(self, model: BaseModel, parameter: Parameter, given: Any) -> None:
        name, design = parameter.name, _design_of(model, parameter.name)
        if not parameter.scales:
            apart = np.linalg.matrix_rank(design.groups, 1e-7) == len(design.groups)
            scalers = [other for other in model.designs.behind([name]) if other != name]
            rows = (design.groups if apart else design.mean[None]) + sum(_design_of(model, s).mean for s in scalers)
            plain = not model.designs[name].factors and not scalers
            where = "its value" if plain else "each group" if len(rows) > 1 else "the average fish"
            chosen = _default(model, parameter) if given is None else given
            if (
                not self._add(name, where, chosen, rows, given is None, model.links[name], parameter.link.bounds)
                and given
            ):
                raise DataError(f'"{name}" has a prior, and so do its coefficients. Give one or the other.')
        effect = stats.norm(0, _EFFECT * model.likelihood.units[name])
        self._add(name, "a group's departure from the average", effect, design.groups - design.mean, True)
        self._add(name, "the effect of one sd of a covariate", effect, [*design.slopes, design.mean], True)

    def _add(
        self,
        name: str,
        applies_to: str,
        distribution: Any,
        rows: Iterable[Array],
        is_default: bool,
        link: Link = IDENTITY,
        bounds: tuple[float, float] = IDENTITY.bounds,
    ) -> bool:
        """Add those rows that the earlier ones do not span, and say if there were any."""
        kept = []
        for row in rows:
            rest = row - self._span.T @ (self._span @ row)
            if (length := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(row) + 1e-12:
                self._span = np.vstack([self._span, rest / length])
                kept.append(row)
        ends = np.clip(np.clip(np.array(distribution.support(), dtype=float), *bounds), *link.bounds)
        if not ends[0] < ends[1]:
            raise DataError(
                f'The prior of "{name}" has no weight from {bounds[0]:g} to {bounds[1]:g}, where it must lie.'
            )
        if kept:
            low, high = link.forward(ends)
            self.terms.append(PriorTerm(name, applies_to, distribution, link, (low, high), np.array(kept), is_default))
        return bool(kept)

    def table(self) -> pd.DataFrame:
        """What each prior is, and what it applies to."""
        rows = [(t.name, t.applies_to, len(t.rows), _described(t.distribution), t.is_default) for t in self.terms]
        return pd.DataFrame(rows, columns=["name", "applies_to", "count", "prior", "default"])


def _described(distribution: Any) -> str:
    if not hasattr(distribution, "dist"):
        return str(distribution)
    given = [*(f"{x:.3g}" for x in distribution.args), *(f"{k}={x:.3g}" for k, x in distribution.kwds.items())]
    return f"{distribution.dist.name}({', '.join(given)})"
