"""The checks of a posterior: traces of its chains, and its predictive discrepancies."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from tagglm.bayes.nuts import diagnose
from tagglm.bayes.predictive import Discrepancies
from tagglm.core.data.errors import require_choice
from tagglm.core.data.table import column_list
from tagglm.plots.drawing import MOST_PANELS, PALETTE, group_label, label, label_panels, panels, scatter

_MOST_TRACES = 8


def plot_trace(natural: pd.DataFrame, coefficients: pd.DataFrame, names: Any) -> Figure:
    """Plot each chain's trace and density, from two tables that have a row for each chain and draw."""
    available, chains = natural.join(coefficients), natural.index.levshape[0]
    for name in column_list(names):
        require_choice(name, available.columns, "parameter or coefficient")
    shown = available[column_list(names)] if names is not None else natural.loc[:, natural.std() > 0]
    draws = shown.to_numpy().reshape(chains, -1, shown.shape[1])
    checks = diagnose(draws)
    picked = np.sort(np.argsort(checks["ess"])[: _MOST_TRACES if names is None else None])
    with panels(2 * len(picked), height=1.6, columns=2, sharey="row", width_ratios=[4, 1]) as (figure, axes):
        for k, trace, density in zip(picked, axes[::2], axes[1::2], strict=True):
            for chain, values in enumerate(draws[..., k]):
                colour = PALETTE[chain % len(PALETTE)]
                trace.plot(values, color=colour, linewidth=0.4, alpha=0.6)
                sns.kdeplot(y=values, color=colour, linewidth=1, cut=0, warn_singular=False, ax=density)
            diagnostics = f"R-hat {checks['r_hat'][k]:.3f}, {checks['ess'][k]:,.0f} effective draws"
            trace.set_title(f"{label(shown.columns[k], 60)}: {diagnostics}", loc="left")
            trace.margins(x=0)
            density.set(xlabel="", xticks=[])
        axes[-2].set_xlabel("Draw, with a colour for each chain")
        axes[-1].set_xlabel("Density")
    return figure


def plot_predictive(discrepancies: Discrepancies) -> Figure:
    """Plot simulated against realised discrepancies for each group, or for the twelve that fit worst."""
    pvalues = discrepancies.table()["pvalue"].to_numpy()
    shown = np.sort(np.argsort(pvalues, kind="stable")[:MOST_PANELS])
    with panels(len(shown), height=3.4) as (figure, axes):
        for ax, g in zip(axes, shown, strict=True):
            x, y = discrepancies.realised[g], discrepancies.simulated[g]
            scatter(ax, x, y, s=8, alpha=0.4, linewidth=0, color=PALETTE[0])
            ends = min(x.min(), y.min()), max(x.max(), y.max())
            ax.plot(ends, ends, color="0.3", linewidth=0.9)
            ax.set_title(f"{group_label(discrepancies.groups, g) or 'All fish'}: p = {pvalues[g]:.2f}")
        label_panels(figure, "Discrepancy of simulated data", "Freeman-Tukey discrepancy of the data")
        if len(shown) < len(pvalues):
            figure.suptitle(f"The {len(shown)} of {len(pvalues)} groups that fit worst", size="medium")
    return figure
