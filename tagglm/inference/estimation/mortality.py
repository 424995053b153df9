"""Yearly mortality, survival and the exploitation rate, from the rates that a model lays out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import combine, first_rows
from tagglm.core.data.errors import IdentifiabilityWarning, warn
from tagglm.core.data.table import Table, column_list
from tagglm.core.likelihoods.recoveries import STEP, earlier_rows
from tagglm.core.likelihoods.structure import UNIT
from tagglm.core.likelihoods.tape import Node, Tape
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.jet import TINY, mean_survival
from tagglm.core.parameters.links import LOG, LOGIT
from tagglm.core.parameters.quantities import Quantity
from tagglm.inference.estimation.estimates import beside
from tagglm.inference.estimation.intervals import (
    Interval,
    boundary_limits,
    delta_interval,
    profile_interval,
    uses_profile,
)
from tagglm.inference.estimation.prediction import Prediction
from tagglm.inference.estimation.profile import LikelihoodProfile
from tagglm.inference.estimation.targets import Coefficients, LinkEstimates, TargetValue, assess

#: What a table of mortality holds for each group, with the scale on which its interval is symmetric.
LINKS = {"capture": LOG, "fishing": LOG, "natural": LOG, "total": LOG, "survival": LOGIT, "exploitation": LOGIT}


def _sums(groups: Array, times: Any = 1.0) -> sparse.csr_array:
    return sparse.csr_array((times * np.ones(len(groups)), (groups, np.arange(len(groups)))))


class Mortality:
    """The mortality of mixed fish in groups by the columns `by`, as a function of a fit's coefficients.

    A *span* is one stock's calendar year. If `by` has no year and the stock has no whole one, it is all of the stock's
    time at liberty, shrunk to a year if it is longer. Where a group has several spans, their rates are averaged over
    the tagged fish that the fit expects to be alive at their start.
    """

    def __init__(self, fit: BaseResults, by: Any) -> None:
        by = list(dict.fromkeys(column_list(by)))
        self._fit, self._rows = fit, fit.model.mortality_rows(by)
        rows, table = self._rows, Table(self._rows.frame)
        names, by = by, [{"fishery": rows.fishery or name, "year": rows.year}.get(name, name) for name in by]
        every = Quantity(lambda values, inputs: 0.0, LOG, rows.parameters)
        located = Prediction(fit, rows.frame, rows.parameters[0], in_scope=True, quantity=every)
        self._predictors, self.is_conditional = located.predictors, located.is_conditional
        self._step = combine([rows.stock, rows.step], len(table))
        first = first_rows(self._step)
        year = table.groups([rows.year])
        stock_year, share = combine([rows.stock, year], len(table)), rows.length / np.bincount(self._step)[self._step]
        has_whole_year = np.bincount(rows.stock, np.bincount(stock_year, share)[stock_year] > 1 - 1e-9) > 0
        span = combine(
            [rows.stock, year * (has_whole_year[rows.stock] | bool({rows.year, "age"} & set(by)))], len(year)
        )
        shrink = 1 / np.maximum(np.bincount(span, share), 1)[span]
        self._length, self._share_of_step = rows.length * shrink, share * shrink
        self._span_of_step = span[first]
        position = np.arange(len(first)) - first_rows(self._span_of_step)[self._span_of_step]
        self._earlier = earlier_rows({UNIT: self._span_of_step, STEP: position})
        length = np.bincount(span, self._share_of_step)
        stock_group, group = table.groups([name for name in by if name != rows.fishery]), table.groups(by)
        self._stock_group = stock_group[first_rows(group)]
        # A span that covers less of the year than others in its group, as a release in the autumn does, is left out.
        of_span = stock_group[first_rows(span)]
        longest = pd.Series(length).groupby(of_span).transform("max").to_numpy()
        alive = self._alive(stock_year)
        weight = (alive[first_rows(span)] + 1e-200) * (length > longest - 1e-9)
        weight /= np.bincount(of_span, weight)[of_span]
        self._of_rows, self._of_spans = _sums(group, weight[span]), _sums(of_span, weight)
        unknown = np.bincount(stock_group, located.undetermined * weight[span] > 0) > 0
        self._unknown = np.tile(unknown[self._stock_group], len(LINKS))
        self._count = group.max() + 1
        labels = rows.frame[by].set_axis(names, axis=1).iloc[np.tile(first_rows(group), len(LINKS))]
        self._labels = beside(labels, pd.DataFrame({"parameter": np.repeat(list(LINKS), self._count)}))
        self._partial = np.tile(longest[span[first_rows(group)]] < 1 - 1e-9, len(LINKS))

    def _rates(self, tape: Tape) -> list[Node]:
        """Give each row's captures, deaths from fishing and natural deaths, as instantaneous rates over its step."""
        rows = self._rows
        shares = (self._length, self._length, self._share_of_step)
        return tape.from_rows(
            np.arange(len(rows.step)),
            rows.parameters,
            lambda values: [rate * share for rate, share in zip(rows.rates(values), shares, strict=True)],
        )

    @np.errstate(all="ignore")
    def _alive(self, stock_year: Array) -> Array:
        """For each row, the fish of its stock that are alive at the start of its year, or are released during it."""
        _, killed, natural = self._rates(Tape(self._predictors, self._fit.optimum.point, 0))
        survival, first = np.exp(-np.bincount(stock_year, killed.value + natural.value)), first_rows(stock_year)
        alive, stock = self._rows.released[first].astype(float), self._rows.stock[first]
        for k in np.flatnonzero(np.diff(stock) == 0):
            alive[k + 1] += alive[k] * survival[k]
        return alive[stock_year]

    @np.errstate(all="ignore")
    def _on_link_scale(self, tape: Tape) -> Node:
        captured, killed, natural = self._rates(tape)
        by_step, by_span = _sums(self._step), _sums(self._span_of_step)
        total = killed.plus(natural).mapped(by_step)
        (at_large,) = tape.apply(
            lambda z, before: [np.exp(-before) * mean_survival(z)], total, total.mapped(self._earlier)
        )
        (dying,) = tape.apply(lambda rate, alive: [rate * alive], killed, at_large.picked(self._step))
        total, natural = total.mapped(by_span), natural.mapped(by_span @ by_step)
        survival, deaths = tape.apply(lambda z: [np.exp(-z), -np.expm1(-z)], total)
        of_stock = [x.mapped(self._of_spans).picked(self._stock_group) for x in (natural, total, survival, deaths)]
        captured, killed, dying = (x.mapped(self._of_rows) for x in (captured, killed, dying))
        (logs,) = tape.apply(lambda x: [np.log(x + TINY)], tape.joined(captured, killed, *of_stock[:2]))
        (survival,) = tape.apply(lambda p, q: [np.log(p + TINY) - np.log(q + TINY)], *of_stock[2:])
        (dying,) = tape.apply(lambda p: [np.log(p + TINY) - np.log(np.maximum(1 - p, 0.0) + TINY)], dying)
        return tape.joined(logs, survival, dying)

    def _values(self, point: Array) -> Array:
        return np.where(self._unknown, np.nan, self._on_link_scale(Tape(self._predictors, point, 0)).value)

    def _assess(self, fit: Coefficients) -> LinkEstimates:
        node = self._on_link_scale(Tape(self._predictors, fit.optimum.point, 2))
        with np.errstate(invalid="ignore"):
            value, se, boundary = assess(fit, node.value, self._values(fit.optimum.centre), node.jacobian)
        known = np.where(self._unknown, np.nan, 1.0)
        return LinkEstimates(value * known, se * known, boundary & ~self._unknown)

    def _target(self, row: int, theta: Array, differentiate: bool = True) -> TargetValue:
        """Give one value as a function of theta. Any random effects that theta lacks are held at their estimates."""
        point = np.append(theta, self._fit.optimum.point[len(theta) :])
        tape = Tape(self._predictors, point, 2 * differentiate)
        node, size = self._on_link_scale(tape), len(theta)
        if differentiate:
            with np.errstate(all="ignore"):
                tape.differentiate(node, 1.0 * (np.arange(len(node.value)) == row))
        return TargetValue(float(node.value[row]), tape.gradient[:size], tape.hessian[:size, :size])

    def _parts(self) -> Iterator[tuple[slice, Quantity]]:
        for k, link in enumerate(LINKS.values()):
            yield slice(k * self._count, (k + 1) * self._count), Quantity(lambda values, inputs: 0.0, link, [])

    def at_each(self, points: Array) -> Array:
        """Evaluate every row of the table at each of some sets of coefficients."""
        values = np.array([self._values(point) for point in points])
        return np.hstack([quantity.natural(values[:, rows]) for rows, quantity in self._parts()])

    @property
    def predicted(self) -> Array:
        """The estimate of every row of the table."""
        value = self._assess(self._fit).value
        return np.concatenate([quantity.natural(value[rows]) for rows, quantity in self._parts()])

    @property
    def se(self) -> Array:
        """The standard error of every row of the table."""
        value, se, _ = self._assess(self._fit)
        return np.concatenate([quantity.natural_se(value[rows], se[rows]) for rows, quantity in self._parts()])

    def as_table(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Label columns that have a value for each row, and sort the rows by group."""
        table = self._labels.assign(**columns, partial=self._partial)
        return table.iloc[np.arange(len(table)).reshape(-1, self._count).T.ravel()].reset_index(drop=True)

    def _limits_of_boundaries(self, assessed: LinkEstimates, alpha: float) -> list[Array | None]:
        """Find the coefficients at which each parameter that is at a boundary, and each F of 0, reaches its limit."""
        fit, sparse_parameters = self._fit, self._fit.model.sparse_parameters
        limits = list(boundary_limits(fit, alpha, sparse_parameters)) if fit.at_boundary else []
        for row in (
            np.flatnonzero(assessed.boundary[self._count : 2 * self._count]) + self._count if sparse_parameters else ()
        ):
            profile = LikelihoodProfile(fit, partial(self._target, row), LOG, alpha)
            limit = profile.limit(-int(np.sign(assessed.value[row])))
            limits.append(limit.theta)
        return limits

    def intervals(self, alpha: float, method: str) -> Interval:
        """Estimate every row of the table, with its interval."""
        fit, assessed, parts = self._fit, self._assess(self._fit), []
        by_profile = uses_profile(method) and not self.is_conditional
        limits = [] if by_profile else self._limits_of_boundaries(assessed, alpha)
        for rows, quantity in self._parts():

            def part(estimates: LinkEstimates, rows: slice = rows) -> LinkEstimates:
                return LinkEstimates(*(column[rows] for column in estimates))

            if by_profile:
                targets = (partial(self._target, row) for row in range(rows.start, rows.stop))
                parts.append(profile_interval(fit, quantity, part(assessed), targets, alpha))
                continue
            elsewhere = (lambda other, part=part: part(self._assess(other))) if self.is_conditional else None
            evaluate = partial(lambda rows, point: self._values(point)[rows], rows)
            parts.append(delta_interval(fit, quantity, part(assessed), evaluate, alpha, elsewhere, limits))
        return Interval(*map(np.concatenate, zip(*parts, strict=True)))


def mortality(fit: BaseResults, by: Any, alpha: float, method: str) -> pd.DataFrame:
    """Tabulate mortality, survival and the exploitation rate, for `TagResults.mortality`."""
    rates = Mortality(fit, by)
    columns = rates.intervals(alpha, method)._asdict()
    del columns["at_boundary"]
    table = rates.as_table(columns)
    if not fit.converged:
        warn(*fit.problems()[0])
    if len(unknown := table.loc[table["estimate"].isna(), "parameter"]):
        reasons = " ".join(fit.model.explain_unidentified(set(fit.model.links)))
        what = f"{len(unknown)} of these {len(table)} values, for {', '.join(dict.fromkeys(unknown))}"
        warn(f"The data do not determine {what}, so they are NaN. {reasons}".strip(), IdentifiabilityWarning)
    if np.isinf(table["estimate"]).any():
        warn(
            "The data set no upper limit to some of these rates, which are infinite. That happens where few "
            "tagged fish are left. Use their lower limits, or a formula that shares a rate between years.",
            IdentifiabilityWarning,
        )
    return table
