"""Everything that a report states, computed once."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tagglm.core.expressions import reference
from tagglm.inference.compare import compare
from tagglm.inference.estimates import beside, reference_grid
from tagglm.inference.prediction import Prediction
from tagglm.report.checks import check_fit
from tagglm.report.request import Recaptures, split_names
from tagglm.report.selection import Search, Term
from tagglm.tables.recognise import find_covariates

# Profiles refit the model for every limit. Beyond so many rows times coefficients they take minutes.
_PROFILE_BUDGET = 200_000


class Analysis:
    """The chosen model of a table of recaptures, with its estimates and checks."""

    def __init__(self, data: Recaptures) -> None:
        self.data = data
        request, frame = data.request, data.frame
        wanted = None if request.covariates is None else split_names(request.covariates, frame)
        if request.formula is not None:
            given = data.fit()
            frame, wanted = given.model.frame, given.model.covariates
        self.covariates = find_covariates(frame, data.layout, wanted)
        search = Search(frame, data.arguments)
        terms = self._terms(frame)
        self.selection = search.choose(terms, data.shape) if request.formula is None else search.given(given, terms)
        self.fit = fit = self.selection.fit
        self.comparison = compare(self.selection.rivals)
        affordable = fit.optimum.likelihood.predictors.size * fit.df_model <= _PROFILE_BUDGET
        self.method = "profile" if affordable else "wald"
        self.estimates = fit.estimates(method=self.method)
        self.lost = fit.fish_lost(method=self.method)
        self.checks = check_fit(fit, self.covariates.numeric, self.lost)
        self.grid = reference_grid(fit.model, list(fit.model.designs))
        self.times = self._times()
        self.shed = self._shed()

    def _terms(self, frame: pd.DataFrame) -> list[Term]:
        terms = [Term(name, reference(name), name) for name in self.covariates.numeric]
        terms += [Term(name, f"C({reference(name)})", name) for name in self.covariates.factors]
        if self.data.layout.told_apart:
            terms = [term for term in terms if term.name != "tag"]
            terms += [] if "tag" in frame else [Term("which tag it is", "tag", None)]
        return terms

    def _times(self) -> list[float]:
        """Round times within the data: about the median, the upper decile and the longest."""
        model = self.fit.model
        if "time" not in model.inputs or model.curve.name == "constant":
            return []
        order = np.argsort(model.input_values["time"])
        share = np.cumsum(model.fish[order]) / model.fish.sum()
        times = model.input_values["time"][order][np.searchsorted(share, [0.5, 0.9, 1 - 1e-9])]
        return sorted({_round_down(time) for time in times if time > 0})

    def _shed(self) -> pd.DataFrame:
        """The share of tags shed, for each group at each of `times`."""
        rows, fish = self.grid.rows, self.grid.fish.repeat(len(self.times) or 1)
        if self.times:
            rows = rows.loc[rows.index.repeat(len(self.times))].reset_index(drop=True)
            rows[self.fit.model.inputs["time"]] = self.times * len(self.grid.rows)
        method = "profile" if self.method == "profile" and len(rows) <= 60 else "delta"
        kept = Prediction(self.fit, rows, "retention", method, quiet=True).summary_frame()
        shed = kept.assign(estimate=1 - kept["estimate"], lower=1 - kept["upper"], upper=1 - kept["lower"])
        return beside(rows.loc[kept.index], shed.drop(columns=["se", "at_boundary"]).assign(fish=fish[kept.index]))


def _round_down(value: float) -> float:
    """To 1, 2, 3 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(f"{max(step for step in (1, 2, 3, 5) if step * power <= value * (1 + 1e-9)) * power:.6g}")
