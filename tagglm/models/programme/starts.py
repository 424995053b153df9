"""Starting values from the returns in each step, which spare most of Newton's steps on the whole likelihood."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.parameters.jet import as_jet
from tagglm.models.programme.reports import Reports

if TYPE_CHECKING:
    from tagglm.models.programme.likelihood import Study

#: The rate at which tagged fish are first supposed to be lost, to fishing, natural death and shedding together.
ROUGH_LOSS = 0.55


def start_from_counts(likelihood: Likelihood, study: Study, group: Array, reports: Reports, fish: Array) -> Array:
    """Start from the centre, with `capture` and `let_go` from Poisson regressions of some distinct reports.

    A season or a fishery with no returns thus starts at its boundary, which saves a long ascent.
    """
    classes, theta, predictors = study.fish, likelihood.centre.copy(), likelihood.predictors
    shape = (len(classes.tags), classes.timeline.periods, len(classes.fisheries))
    of_row = (classes.row_class, classes.row_step // classes.timeline.steps_in_period, classes.row_fishery)
    cell, years = np.ravel_multi_index(of_row, shape), classes.years_at_liberty(ROUGH_LOSS)
    share = years / np.maximum(np.bincount(cell, years)[cell], 1e-300)

    def by_row(used: Array) -> Array:
        used = used & (reports.period >= 0) & (reports.fishery >= 0)
        cells = np.ravel_multi_index(
            (classes.group_class[group[used]], reports.period[used], reports.fishery[used]), shape
        )
        return np.bincount(cells, fish[used], np.prod(shape))[cell] * share

    def regress(name: str, counts: Array, exposure: Array) -> None:
        if name in likelihood.blocks and likelihood.links[name].name in ("log", "logit") and counts.any():
            merged = (np.bincount(predictors.inverse, x, predictors.size) for x in (counts, exposure))
            theta[likelihood.blocks[name]] = _poisson(likelihood, name, *merged)

    let_go, kept = by_row(reports.let_go == 1), by_row(reports.let_go == 0)
    regress("let_go", let_go, kept + 0.05 * let_go)
    if "capture" in likelihood.blocks and (returns := by_row(np.ones(len(fish), dtype=bool))).any():
        values = predictors.values_at(theta, False)
        reported = as_jet(study.processes.rates(values, predictors.chosen, np.zeros(1))[0] / values["capture"]).value
        exposure = 0.85 * years * np.nan_to_num(reported)[predictors.inverse] / classes.tags[classes.row_class]
        # A row's returns are of any fate, so its exposure is shared among the fates too.
        exposure = np.bincount(cell, exposure)[cell] * share
        regress("capture", returns * fish.sum() / returns.sum(), exposure)
    return theta


def _poisson(likelihood: Likelihood, name: str, counts: Array, exposure: Array) -> Array:
    """Regress counts on a parameter's design by Newton's method, with the rows that share a predictor added up."""
    predictors, (slot,) = likelihood.predictors, likelihood.predictors.of(name)
    theta = likelihood.centre[slot.block].copy()
    probe = predictors.times(slot, np.sqrt(np.arange(len(theta)) + np.pi))
    codes = np.unique(probe.round(9), return_inverse=True)[1]
    design = predictors.dense(slot, first_rows(codes))
    counts, exposure = np.bincount(codes, counts), np.bincount(codes, exposure * np.exp(predictors.offset(slot)))
    start, ridge = design @ theta, 1e-13 * counts.sum() * np.eye(len(theta))
    for _ in range(45):
        fitted = exposure * np.exp(design @ theta)
        step = np.linalg.solve(design.T @ (fitted[:, None] * design) + ridge, (counts - fitted) @ design)
        moves = design @ step
        theta += step / max(1.0, moves.max(initial=0) / 1.5)
        if np.abs(moves).max(initial=0) < 1e-3:
            break
    # Late in a long study the supposed fish can be far fewer than the real ones, and such a start is no help.
    return theta if (design @ theta - start).max(initial=0) < 7 else likelihood.centre[slot.block]
