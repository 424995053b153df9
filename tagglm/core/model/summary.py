"""The printed summary of a fit."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from tagglm.core.data.display import WIDTH
from tagglm.core.data.errors import listed, rows_phrase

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
    room = WIDTH - 8 - max(map(len, left)) - max(map(len, right)) - max(map(len, right.values()))
    sides = [
        [
            ["" if k else f"{title}:", line]
            for title, text in side.items()
            for k, line in enumerate(textwrap.wrap(str(text), room) or [""])
        ]
        for side in (left, right)
    ]
    height = max(map(len, sides))
    sides = [lines + [["", ""]] * (height - len(lines)) for lines in sides]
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
            if np.isnan(fit.tvalues[name]):
                rows[-1][2:4] = "", ""
    summary = Summary()
    summary.tables.append(head)
    if rows:
        headers = ["coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        style = {"data_aligns": "r", "data_fmts": ["%s"], "header_align": "r", "colsep": "  "}
        summary.tables.append(SimpleTable(rows, headers, list(xname or fit.params.index), txt_fmt=style))
    summary.add_extra_txt([line for note in _notes(fit) for line in textwrap.wrap(note, WIDTH, subsequent_indent="  ")])
    return summary


def _notes(fit: BaseResults) -> Iterator[str]:
    model = fit.model
    yield f"Formula: {model.formula}"
    if model.designs:
        links = ", ".join(f"{name} {model.links[name].name}" for name in model.designs)
        yield f"Coefficients are on the link scale ({links}); estimates() gives the natural scale."
    method = "adaptive quadrature" if fit.optimum.likelihood.random.is_exact else "Laplace's approximation"
    for name, sd_name in model.designs.random.sd_names.items():
        sd = fit.predict(model.design_frame.head(1), sd_name).item()
        yield (
            f"Between groups, the {model.links[name].name} of {name} has standard deviation {sd:.4g} (variance "
            f"{sd**2:.4g}), by {method}. tagglm.anova tests it, and random_effects() has each group."
        )
    yield from (estimate.describe() for estimate in model.outside_estimates)
    for column, rows in model.filled_in.items():
        yield f'"{column}" is missing in {rows_phrase(model.frame.index[rows])}, where the likelihood does not use it.'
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
