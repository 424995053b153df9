"""The printed summary of a fit."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from tagglm.core.data.errors import listed

if TYPE_CHECKING:
    from tagglm.core.model.results import BaseResults


def summarise(
    fit: BaseResults, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> Summary:
    """Two tables and some notes, as a statsmodels `Summary`."""
    model = fit.model
    left = {"Response": yname or model.endog_names, **model.details(), "Covariance": fit.cov_type}
    if (grouping := model.designs.grouping) is not None:
        left |= {"Random groups": f"{len(grouping):,} of {model.designs.random.name}"}
    left |= {"Converged": "yes" if fit.converged else "NO"}
    right = {"Fish": f"{fit.nobs:,}", "Df model": f"{round(fit.df_model, 2):g}", "Log-likelihood": f"{fit.llf:.4f}"}
    right |= {"AIC": f"{fit.aic:.3f}", "BIC": f"{fit.bic:.3f}"}
    height = max(len(left), len(right))
    sides = [[[f"{k}:", v] for k, v in side.items()] + [["", ""]] * (height - len(side)) for side in (left, right)]
    head = SimpleTable(
        [[*a, "  ", *b] for a, b in zip(*sides, strict=True)],
        title=title or f"{type(model).__name__} results",
        txt_fmt={"data_aligns": "llllr", "data_fmts": ["%s"]},
    )

    limits = fit.conf_int(alpha)
    rows = []
    for name, value in fit.params.items():
        if name in fit.boundary or np.isnan(value):
            rows.append(["boundary" if name in fit.boundary else "not estimable", *[""] * 5])
        else:
            numbers = [value, fit.bse[name], fit.tvalues[name], fit.pvalues[name], *limits.loc[name]]
            rows.append(
                [format(x, f) for x, f in zip(numbers, ["#.5g", "#.4g", ".3f", ".3f", "#.4g", "#.4g"], strict=True)]
            )
            if name.partition(":")[0] in model.designs.random.sd_names.values():
                rows[-1][2:4] = "", ""  # This z would test a standard deviation of 1, and be read as a test of 0.
    summary = Summary()
    summary.tables.append(head)
    if rows:
        headers = ["coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        style = {"data_aligns": "r", "data_fmts": ["%s"], "header_align": "r", "colsep": "  "}
        summary.tables.append(SimpleTable(rows, headers, list(xname or fit.params.index), txt_fmt=style))
    summary.add_extra_txt([line for note in _notes(fit) for line in textwrap.wrap(note, 100, subsequent_indent="  ")])
    return summary


def _notes(fit: BaseResults) -> Iterator[str]:
    model = fit.model
    yield f"Formula: {model.formula}"
    if model.designs:
        links = ", ".join(f"{name} {model.links[name].name}" for name in model.designs)
        yield f"Coefficients are on the link scale ({links}); estimates() gives the natural scale."
    for name, sd_name in model.designs.random.sd_names.items():
        sd = fit.predict(model.design_frame.head(1), sd_name).item()
        yield (
            f"Between groups, the {model.links[name].name} of {name} has standard deviation {sd:.4g} (variance "
            f"{sd**2:.4g}), by Laplace's approximation. tagglm.anova tests it, and random_effects() has each group."
        )
    yield from (estimate.describe() for estimate in model.outside_estimates)
    yield from model.notes()
    if fit.inherited.size:
        yield f"Standard errors include the uncertainty of {model.inherits_from}."
    if fit.scale != 1:
        yield f"Standard errors allow for a dispersion of {fit.scale:.4g}."
    if fit.cov_type == "cluster":
        yield f"Standard errors allow for dependence within {fit.covariance_choice.clusters(model):,} clusters."
    if fit.boundary:
        yield (
            f"At a boundary, with no finite value or standard error on the link scale: {listed(fit.boundary)}. "
            "estimates() gives the limit and a one-sided interval."
        )
    for message, _ in fit.problems():
        yield f"Warning: {message}"
