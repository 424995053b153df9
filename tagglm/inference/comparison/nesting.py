"""Whether two fits can be compared, and whether one model lies inside the other."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import same_groups
from tagglm.core.data.errors import UnknownLevelError, listed, rows_phrase
from tagglm.core.data.table import Table
from tagglm.core.likelihoods.structure import UNIT
from tagglm.core.model.base import BaseModel
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.links import Parameter
from tagglm.core.parameters.quantities import Reduction

#: A linear predictor on the table's rows, for each variant that it has.
Etas: TypeAlias = dict[str | None, Array]


class NotNestedError(ValueError):
    """One model is not a special case of the other."""


class Nesting(NamedTuple):
    """How many coefficients the null puts on a boundary, and whether it leaves any with no effect."""

    boundary: int
    vanishing: bool


def require_converged(fit: BaseResults, name: str) -> None:
    """Raise unless the likelihood of a fit is its maximum."""
    if not isinstance(fit, BaseResults):
        raise TypeError(f"{name} must be a fit, not {type(fit).__name__}. Call .fit() on the model first.")
    if not fit.converged:
        raise ValueError(f"{name} did not converge, so its likelihood cannot be compared. Simplify it.")


def match_rows(first: BaseModel, second: BaseModel) -> Array:
    """For each row of the second model, the same row's position in the first. Raises if they differ."""
    if list(first.outcomes) != list(second.outcomes):
        raise ValueError(
            f"The fits have different outcomes ({listed(first.outcomes)} against {listed(second.outcomes)}), so "
            f"their likelihoods are not comparable. {first.explain_outcomes()}"
        )
    remedy = "Fit both to one table, with the same subset and weights, after removing rows with missing values."
    first_labels, second_labels = first.frame.index, second.frame.index
    if first_labels.equals(second_labels):
        positions = np.arange(len(first_labels))
    else:
        unshared = first_labels.symmetric_difference(second_labels)
        if len(unshared) or not (first_labels.is_unique and second_labels.is_unique):
            detail = f": only one of them has {rows_phrase(unshared)}" if len(unshared) else ""
            raise ValueError(f"The fits use different rows{detail}. {remedy}")
        positions = first_labels.get_indexer(second_labels)
    if first.weighted_counts.shape != second.weighted_counts.shape:
        raise ValueError(f"The fits have different outcomes, such as different fisheries. {remedy}")
    differs = (first.weighted_counts[:, positions] != second.weighted_counts).sum(axis=0) > 0
    if not same_groups(first.structure.units[positions], second.structure.units):
        raise ValueError("The fits have different release groups, so their likelihoods differ. Give both one by=.")
    for key, column in first.inputs.items():
        if second.inputs.get(key) == column:
            differs |= ~_proportional(first.input_values[key][positions], second.input_values[key])
    if differs.any():
        raise ValueError(
            f"The fits use different rows: the data differ in {rows_phrase(second_labels[differs])}. {remedy}"
        )
    return positions


def _proportional(a: Array, b: Array) -> Array:
    return np.isclose(a * b.sum(), b * a.sum(), rtol=1e-9, atol=0)


def nesting(small: BaseModel, large: BaseModel, positions: Array) -> Nesting:
    """How the small model lies inside the large. Raises `NotNestedError` if it does not."""
    _check_optional(small, large, positions)
    reasons = []
    for reduction in large.reductions(small):
        try:
            return _check(small, large, positions, reduction)
        except NotNestedError as error:
            reasons.append(str(error))
    raise NotNestedError(reasons[0] if reasons else f"{small.form_name()} is not a special case of {large.form_name()}")


def _check_optional(small: BaseModel, large: BaseModel, positions: Array) -> None:
    """Raise if the small model has random effects, or an optional parameter, that the large one lacks."""
    used = [p.name for p in small.optional if small.formulas.get(p.name, p.default) != p.default]
    if lacking := [name for name in used if name not in large.formulas]:
        raise NotNestedError(f"only the first has {listed(lacking)}")
    first, second = small.designs.grouping, large.designs.grouping
    varies = set(used) & set(small.designs.random.sd_names.values())
    if first and second and varies and not same_groups(first.codes[positions] + 1, second.codes + 1):
        raise NotNestedError("their random effects have different groups")


def _check(small: BaseModel, large: BaseModel, positions: Array, reduction: Reduction) -> Nesting:
    """Check that a reduction turns the large model into the small one, parameter by parameter."""
    role = {reduction.renamed.get(p.name, p.name): p.name for p in small.parameters} | dict(reduction.tied)
    times_matter = len(role.keys() - {p.name for p in small.optional}) > 1
    same_unit = _check_inputs(small, large, positions, reduction, times_matter)
    # Covariates that the smaller model gives to all its rates may sit in the larger one's relative parameter.
    relative = next((p for p in large.parameters if p.scales), None)
    shared = _shared_predictor(small, large, positions, relative, role)
    absorbed = relative is not None and shared is not None and _spans_but_for_level(large, relative.name, shared)
    boundary, vanishing, optional = 0, False, {p.name: p.default for p in large.optional}
    for parameter in large.parameters:
        name, in_small = parameter.name, role.get(parameter.name)
        if parameter.scales:
            fixed_at = small.designs.fixed.get(name, 1.0) if name in small.designs.scaled else 1.0
            if fixed_at != large.designs.fixed.get(name, 1.0):
                raise NotNestedError(f"they fix {name} at different values")
            continue
        if name in reduction.renamed:
            value = parameter.default  # Another parameter has taken its place, so it must be switched off.
        elif in_small is None and name in optional:
            value = optional[name]
        else:
            value = reduction.fixed.get(name) if in_small is None else small.designs.fixed.get(in_small)
        wanted: list[tuple[str, Etas]] = []
        if name not in large.designs:
            unit_matters = not same_unit and parameter.link.name == "log" and value != 0 and name not in optional
            if (in_small is not None or value is not None) and (value != large.designs.fixed[name] or unit_matters):
                raise NotNestedError(f"the larger one fixes {name}, and the smaller does not fix it at that value")
        elif value is not None:
            eta = large.links[name].forward(value)
            level: Etas = {None: np.full(len(large.design_frame), 1.0 if np.isinf(eta) else eta)}
            if not _spans(large, name, level, with_offsets=bool(np.isfinite(eta))):
                raise NotNestedError(f"the formula of {name} in the larger one cannot be constant")
            block = large.likelihood.blocks[name]
            boundary += (block.stop - block.start) * bool(np.isinf(eta))
        elif in_small is None:
            vanishing = True
        elif absorbed and relative is not None and in_small == relative.name:
            wanted.append((in_small, {None: np.ones(len(large.design_frame))}))
        else:
            other_link = small.links[in_small] is not large.links[name] or in_small in reduction.renamed
            wanted.append((in_small, _random_predictor(small, large, in_small, positions, other_link)))
        for scaler, scaled in small.designs.scaled.items():
            if in_small in scaled and scaler in small.designs and value != 0 and not absorbed:
                wanted.append((scaler, _random_predictor(small, large, scaler, positions, False)))
        for source, etas in wanted:
            if name not in large.designs or not _spans(large, name, etas):
                raise NotNestedError(
                    f'"{source} ~ {small.formulas[source]}" is not within "{name} ~ {large.formulas[name]}"'
                    + ("" if small.links[source] is large.links[name] else " on their different links")
                )
    return Nesting(boundary, vanishing)


def _check_inputs(
    small: BaseModel, large: BaseModel, positions: Array, reduction: Reduction, times_matter: bool
) -> bool:
    """Raise unless the models read the same times, releases and conditions; and say if their units agree."""
    pairs = {key: key for key in large.input_values if key != UNIT and key not in reduction.inputs.values()}
    same_unit = True
    for in_large, in_small in (pairs | dict(reduction.inputs)).items():
        if in_small in small.input_values:
            a, b = small.input_values[in_small][positions], large.input_values[in_large]
            same = np.allclose(a, b, rtol=1e-9, atol=0)
            is_time = in_small.endswith("time")
            if not same and (
                (times_matter and not _proportional(a, b).all()) or in_small in small.conditions or not is_time
            ):
                raise NotNestedError(f'they use different columns for "{in_small.removeprefix("tagglm ")}"')
            same_unit &= same
    return same_unit


def _shared_predictor(
    small: BaseModel, large: BaseModel, positions: Array, relative: Parameter | None, role: Mapping[str, str]
) -> Etas | None:
    """The predictor that the smaller model applies to every parameter that the larger one's `relative` scales."""
    if relative is None or relative.name not in small.designs or small.links[relative.name].name != "log":
        return None
    covered = small.designs.scaled.get(relative.name, [relative.name])
    if not all(role.get(name, covered[0]) in covered for name in relative.scales):
        return None
    return _random_predictor(small, large, relative.name, positions, False)


def _random_predictor(small: BaseModel, large: BaseModel, name: str, positions: Array, other_link: bool) -> Etas:
    """Draw a member of the small design's span, on the large one's rows. If it is in the large span, they all are."""
    theta = np.random.default_rng(0).normal(size=small.likelihood.coordinates.rank)
    if small.design_frame is small.frame:
        etas = {variant: eta[positions] for variant, eta in predictors_by_row(small, name, theta).items()}
    else:
        outside = NotNestedError(f'"{name} ~ {small.formulas[name]}" is not within the larger one')
        if (rows := large.design_frame_with(small.designs[name].columns)) is None:
            raise outside
        try:
            predictors = small.designs.predictors(Table(rows), {}, [name], large.designs.scopes)
        except UnknownLevelError:
            raise outside from None
        small.likelihood.coordinates.adopt(predictors)
        etas = {slot.variant: predictors.linear(slot, theta)[predictors.inverse] for slot in predictors.of(name)}
    # Across links the span must also hold curved functions of the predictor, as that of a factor does.
    return {variant: eta + other_link * np.sin(eta + 1) for variant, eta in etas.items()}


def predictors_by_row(model: BaseModel, name: str, theta: Array) -> Etas:
    """A parameter's linear predictor on the table's rows, for each variant that it has."""
    predictors = model.likelihood.predictors
    slots = predictors.of(name)
    return {slot.variant: predictors.linear(slot, theta)[predictors.inverse] for slot in slots}


def project_rows(model: BaseModel, name: str, etas: Etas, with_offsets: bool = True) -> Array:
    """Make a theta in which one parameter's predictors come nearest to values given on the table's rows."""
    likelihood, predictors = model.likelihood, model.likelihood.predictors
    wanted = [etas.get(slot.variant, next(iter(etas.values()))) for slot in predictors.of(name)]
    totals = np.where(likelihood.totals > 0, likelihood.totals, 1.0)
    means = [np.bincount(predictors.inverse, model.design_fish * eta, predictors.size) / totals for eta in wanted]
    theta = likelihood.centre.copy()
    offsets = [predictors.offset(slot) * with_offsets for slot in predictors.of(name)]
    theta[likelihood.blocks[name]] = likelihood.project(name, [a - b for a, b in zip(means, offsets, strict=True)])
    return theta


def _misses(model: BaseModel, name: str, etas: Etas, with_offsets: bool = True) -> Array:
    """Compute the residuals of some predictors after regression on a parameter's design, in the rows that have fish."""
    rows = (model.design_fish > 0) & model.designs.scopes.get(name, True)
    if name in model.designs.scopes:  # The design repeats its first such row outside its scope, and so must they.
        etas = {variant: np.where(rows, eta, eta[rows.argmax()]) for variant, eta in etas.items()}
    theta = project_rows(model, name, etas, with_offsets)
    reached = predictors_by_row(model, name, theta)
    if not with_offsets:
        reached = {
            variant: eta - predictors_by_row(model, name, 0 * theta)[variant] for variant, eta in reached.items()
        }
    pairs = [(a, b) for u, a in etas.items() for v, b in reached.items() if u == v or u is None or v is None]
    return np.concatenate([(a - b)[rows] for a, b in pairs])


def _spans(model: BaseModel, name: str, etas: Etas, with_offsets: bool = True) -> bool:
    return bool(np.abs(_misses(model, name, etas, with_offsets)).max() < 1e-6)


def _spans_but_for_level(model: BaseModel, name: str, etas: Etas) -> bool:
    """Whether a relative parameter's design would span some predictors, if it had an intercept."""
    if name not in model.designs:
        return False
    left = _misses(model, name, etas)
    level = _misses(model, name, {variant: np.ones_like(eta) for variant, eta in etas.items()}, with_offsets=False)
    return bool(np.abs(left - level * (left @ level) / max(level @ level, 1e-12)).max() < 1e-6)
