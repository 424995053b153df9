"""The checks of a posterior: traces of its chains, and its predictive discrepancies."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from tagglm.bayes.nuts import diagnose
from tagglm.bayes.predictive import Discrepancies
from tagglm.core.data.errors import require_choice
from tagglm.core.data.table import column_list
from tagglm.plots.layout import PALETTE, label, panels

_MOST_TRACES, _MOST_PANELS = 8, 12


def plot_trace(natural: pd.DataFrame, coefficients: pd.DataFrame, names: Any) -> Figure:
    """From two tables with a row for each chain and draw."""
    every, chains = natural.join(coefficients), natural.index.levshape[0]
    for name in column_list(names):
        require_choice(name, every.columns, "parameter or coefficient")
    shown = every[column_list(names)] if names is not None else natural.loc[:, natural.std() > 0]
    draws = shown.to_numpy().reshape(chains, -1, shown.shape[1])
    checks = diagnose(draws)
    picked = np.sort(np.argsort(checks["ess"])[: _MOST_TRACES if names is None else None])
    with panels(2 * len(picked), height=1.6, columns=2, sharey="row", width_ratios=[4, 1]) as (figure, axes):
        for k, trace, density in zip(picked, axes[::2], axes[1::2], strict=True):
            for chain, own in enumerate(draws[..., k]):
                colour = PALETTE[chain % len(PALETTE)]
                trace.plot(own, color=colour, linewidth=0.4, alpha=0.6)
                sns.kdeplot(y=own, color=colour, linewidth=1, cut=0, warn_singular=False, ax=density)
            worth = f"R-hat {checks['r_hat'][k]:.3f}, {checks['ess'][k]:,.0f} effective draws"
            trace.set_title(f"{label(shown.columns[k], 60)}: {worth}", loc="left")
            trace.margins(x=0)
            density.set(xlabel="", xticks=[])
        axes[-2].set_xlabel("Draw, with a colour for each chain")
        axes[-1].set_xlabel("Density")
    return figure


def plot_predictive(found: Discrepancies) -> Figure:
    """A panel for each group, or for the twelve that fit worst."""
    pvalues = found.table()["pvalue"].to_numpy()
    shown = np.sort(np.argsort(pvalues, kind="stable")[:_MOST_PANELS])
    with panels(len(shown), height=3.4) as (figure, axes):
        for ax, g in zip(axes, shown, strict=True):
            x, y = found.realised[g], found.simulated[g]
            sns.scatterplot(x=x, y=y, s=8, alpha=0.4, linewidth=0, color=PALETTE[0], ax=ax)
            ends = min(x.min(), y.min()), max(x.max(), y.max())
            ax.plot(ends, ends, color="0.3", linewidth=0.9)
            name = ", ".join(f"{label(key)} {label(found.groups[key].iloc[g])}" for key in found.groups) or "All fish"
            ax.set_title(f"{name}: p = {pvalues[g]:.2f}")
        figure.supxlabel("Freeman-Tukey discrepancy of the data", size="medium")
        figure.supylabel("Discrepancy of simulated data", size="medium")
        if len(shown) < len(pvalues):
            figure.suptitle(f"The {len(shown)} of {len(pvalues)} groups that fit worst", size="medium")
    return figure
