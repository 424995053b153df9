"""Saying, in words, what a fit could not determine."""

from collections.abc import Iterator, Sequence

import numpy as np

from tagglm.core.data.errors import CalibrationWarning, IdentifiabilityWarning, TagglmWarning, listed
from tagglm.core.model.base import BaseModel
from tagglm.core.model.covariance import FEW_CLUSTERS, CovarianceChoice
from tagglm.core.model.known import conflicts
from tagglm.core.optimise.optimum import Optimum

POOR_APPROXIMATION = (
    "The random effects cannot be integrated out accurately: the groups have too few lost tags, or too few kept, for "
    "so wide a spread. "
    'Put the random effect on fewer parameters, leave out immediate loss, or assume a spread, as in "rate_sd = 0.5".'
)


def find_problems(
    model: BaseModel, optimum: Optimum, choice: CovarianceChoice, unidentified: Sequence[str]
) -> list[tuple[str, type[Warning]]]:
    """A message and a category for each reason to doubt a fit that converged."""
    problems: list[tuple[str, type[Warning]]] = []
    if unidentified:
        message = (
            f"The data cannot estimate {listed(unidentified, 30 if len(unidentified) <= 10 else 5)}. "
            f"{'It is' if len(unidentified) == 1 else 'They are'} NaN, and what is not estimated costs no degree "
            f"of freedom. {' '.join(_causes(model, unidentified))}"
        )
        problems.append((message, IdentifiabilityWarning))
    if optimum.laplace_diagnostics.poor:
        problems.append((POOR_APPROXIMATION, TagglmWarning))
    if choice.groups is not None:
        clusters = choice.clusters(model)
        ratios = np.linalg.svd(np.linalg.pinv(optimum.cov_root) @ choice.root(model, optimum), compute_uv=False)
        if clusters < FEW_CLUSTERS or ratios.min(initial=1) < 1e-4:
            message = (
                f"The {clusters} clusters are too few, or a coefficient rests on a single one, so the standard "
                "errors may be far too small. Use more clusters or fewer terms, or fit(scale=...)."
            )
            problems.append((message, TagglmWarning))
    allows_for_dispersion = choice.kind != "nonrobust" or choice.scale != 1
    problems += [
        item for item in model.explain_doubts(optimum) if not (allows_for_dispersion and item[1] is CalibrationWarning)
    ]
    problems += [(message, TagglmWarning) for message in conflicts(model, optimum)]
    predictors = optimum.likelihood.predictors
    for parameter in model.parameters:
        low, high = parameter.link.bounds
        link = model.links[parameter.name]
        if link.bounds != (low, high):
            slots = predictors.of(parameter.name)
            fitted = np.array([link.backward(predictors.linear(s, optimum.theta)) for s in slots])
            if ((fitted < low) | (fitted > high)).any():
                message = (
                    f"With the {link.name} link, {parameter.name} is estimated outside its range of {low:g} to "
                    f"{high:g} for some fish. The {parameter.link.name} link keeps it inside."
                )
                problems.append((message, TagglmWarning))
    return problems


def _causes(model: BaseModel, unidentified: Sequence[str]) -> Iterator[str]:
    coordinates = model.likelihood.coordinates
    names = np.array(model.exog_names)
    empty = []
    for name, null in zip(names[coordinates.aliased], coordinates.null.T, strict=True):
        others = [other for other in names[null != 0] if other != name]
        if others:
            yield f"{name} is aliased with {listed(others, 4)}: remove one of those terms."
        else:
            empty.append(name)
    if empty:
        yield f"No fish bears on {listed(empty)}: remove the empty level or the term."
    rest = {name.partition(":")[0] for name in set(unidentified) - set(names[coordinates.aliased])}
    if explained := list(model.explain_unidentified(rest)):
        yield from explained
    elif rest:
        yield model.explain_ridge()
