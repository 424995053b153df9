"""Tag loss and reporting rates in the forms that Stock Synthesis and MULTIFAN-CL take.

The conventions are those of each program's source, and docs/assessment.md cites the files.
"""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed
from tagglm.core.data.errors import DataError, warn
from tagglm.core.data.table import as_frame
from tagglm.corrections.at_liberty import shedding_columns, weights_at_liberty
from tagglm.corrections.known_rates import KnownRates, read_rates
from tagglm.corrections.lookup import TAGS_COLUMN
from tagglm.corrections.published import RetentionByGroup, as_shedding
from tagglm.inference.estimation.estimates import beside, reference_grid

_POOR = 0.05
# Stock Synthesis: a logit that stands for 0 or 1, the bound beyond it, the normal prior's code, and a late phase.
_EXTREME, _BOUND, _NORMAL, _PHASE = 15.0, 20.0, 6, 4
_POINTS = 101
_LOSS_COLUMNS = ["initial_loss", "initial_loss_se", "rate", "rate_se", "worst_error", "worst_at"]


def hand_over(
    shedding: Any = None,
    reporting: Any = None,
    *,
    tags_per_fish: Any = TAGS_COLUMN,
    years: float = 5.0,
    groups: Any = None,
) -> HandOver:
    """Give values and priors of tag loss and reporting, for a stock assessment.

    Assessment models follow fish that still have a tag, so for double tags the loss is that of both. They take it as
    an immediate loss and a constant rate, and take one reporting rate for each fleet.

    Parameters
    ----------
    shedding, reporting
        In any form that `attrition` takes. Either may be left out.
    tags_per_fish : 1, 2 or str
        2 by default. A str is a column of `groups`.
    years : float
        The times at liberty over which the constant rate should match the curve: those of most of the returns.
    groups : table, optional
        A row for each tag group of the assessment, with the columns that shedding depends on. By default there is one
        for each combination of the fit's factors.

    Returns
    -------
    HandOver

    Warns
    -----
    TagglmWarning
        If the constant rate is over 5% from the curve at some time, or a fishery's mean from one of its rates.

    Examples
    --------
    >>> import tagglm as tg
    >>> values = hand_over(tg.Retention(0.9, 0.1), {"estimate": 0.5, "se": 0.05}, tags_per_fish=1)
    >>> values.tag_loss[["initial_loss", "rate", "worst_error"]].round(3)
       initial_loss  rate  worst_error
    0           0.1   0.1          0.0
    >>> values.multifan_cl()["reporting"][["target", "penalty"]].round(3)
       target  penalty
    0    50.0    200.0
    """
    if shedding is None and reporting is None:
        raise DataError("There is nothing to hand over. Give shedding=, reporting= or both.")
    if not (isinstance(years, Real) and 0 < float(years) < np.inf):
        raise DataError(f"years= must be a positive number, not {years!r}.")
    shedding = as_shedding(shedding)
    loss, errors = _constant_loss(shedding, _groups_of(shedding, groups), years, tags_per_fish)
    if (worst := loss["worst_error"].abs().max()) > _POOR:
        warn(
            f"A constant rate of loss misses the fish that still have a tag by up to {worst:.0%} within {years:g} "
            "years, and the returns that an assessment expects will be as far out. See the table `errors`."
        )
    rates = None if reporting is None else read_rates(reporting, ["fishery", "year"])
    fleets = _by_fishery(rates)
    if (worst := fleets["worst_error"].abs().max()) > _POOR:
        warn(f"One reporting rate for each fishery misses those of single years by up to {worst:.0%}.")
    return HandOver(loss.head(0) if shedding is None else loss, errors, fleets)


def _by_fishery(rates: KnownRates | None) -> pd.DataFrame:
    numbers = ["estimate", "se", "rates", "worst_error"]
    if rates is None:
        return pd.DataFrame(columns=["fishery", *numbers]).astype(dict.fromkeys(numbers, float))
    names = ["all" if name is None else name for name in rates.keys.get("fishery", [None] * len(rates.se))]
    rows = []
    for name in dict.fromkeys(names):
        estimate, se = (values[[fishery == name for fishery in names]] for values in (rates.estimate, rates.se))
        errors = estimate.mean() / estimate - 1
        variance = max(np.mean(se**2), estimate.var(ddof=1) if len(se) > 1 else 0.0) / len(se)
        rows.append((name, estimate.mean(), round(np.sqrt(variance), 12), len(se), errors[np.abs(errors).argmax()]))
    return pd.DataFrame(rows, columns=["fishery", *numbers])


class HandOver(Displayed):
    """Tag loss and reporting rates for a stock assessment, as `hand_over` returns them.

    Attributes
    ----------
    tag_loss : DataFrame
        For each group, the share of fish that lose every tag at once (`initial_loss`) and their instantaneous `rate`
        per year after that, with standard errors. `worst_error` is the largest relative error that this makes in the
        fish that still have a tag, and `worst_at` its time.
    errors : DataFrame
        For each group and time in `years`: that share by the `curve` and by the `constant` rate, and the `error`.
    reporting : DataFrame
        For each fishery, the number of its `rates`, their mean `estimate`, and its `se`, from theirs or their scatter,
        whichever is larger. `worst_error` is the largest relative error of using that mean for one of them.
    """

    def __init__(self, tag_loss: pd.DataFrame, errors: pd.DataFrame, reporting: pd.DataFrame) -> None:
        self.tag_loss, self.errors, self.reporting = tag_loss, errors, reporting

    def stock_synthesis(self) -> pd.DataFrame:
        """Return parameter lines for the control file of Stock Synthesis 3.30, which takes all three as logits.

        Each has a normal prior, by the delta method. One with no standard error, or at 0 or 1, is fixed.

        Returns
        -------
        DataFrame
            The 14 columns of a long parameter line, and its `label`, in which groups and fleets are numbered as in
            `tag_loss` and `reporting`.
        """
        loss, reporting = self.tag_loss, self.reporting
        if (loss["rate"] >= 1).any():
            raise DataError("Stock Synthesis takes a chronic loss of under 1 a year, and this curve has more.")
        parts = {
            "TG_loss_init_": (loss["initial_loss"], loss["initial_loss_se"]),
            "TG_loss_chronic_": (loss["rate"], loss["rate_se"]),
            "TG_report_fleet:_": (reporting["estimate"], reporting["se"]),
        }
        labels = [f"{name}{i + 1}" for name, (values, _) in parts.items() for i in range(len(values))]
        values, se = (np.concatenate(column) for column in zip(*parts.values(), strict=True))
        return _logit_lines(values, se).assign(label=labels)

    def stock_synthesis_lines(self) -> str:
        """Return the parameter lines for Stock Synthesis as text, to paste into its control file.

        The lines for overdispersion go between those of chronic loss and reporting, and those for decay after that.
        """
        rows = self.stock_synthesis().itertuples(index=False)
        return "".join(" ".join(f"{x:.6g}" for x in numbers) + f" # {label}\n" for *numbers, label in rows)

    def multifan_cl(self, periods_per_year: int = 4) -> dict[str, pd.DataFrame]:
        """Return values for the .ini file of MULTIFAN-CL, whose model has `periods_per_year` fishing periods.

        Returns
        -------
        dict
            "tag_loss" has each group's `tag_shed_rate` per period, and the `release_multiplier` by which to scale its
            releases for immediate loss. "reporting" has each fishery's starting `rate`, whether it is `active`, and
            its prior's `target` in percent and `penalty`, 1 / (2 se²).
        """
        if not (isinstance(periods_per_year, Real) and periods_per_year >= 1):
            raise DataError(f"periods_per_year= must be 1 or more, not {periods_per_year!r}.")
        loss, rates = self.tag_loss, self.reporting
        return {
            "tag_loss": loss.drop(columns=_LOSS_COLUMNS).assign(
                tag_shed_rate=loss["rate"] / periods_per_year, release_multiplier=1 - loss["initial_loss"]
            ),
            "reporting": rates[["fishery"]].assign(
                rate=rates["estimate"],
                active=(rates["se"] > 0).astype(int),
                target=100 * rates["estimate"],
                penalty=0.5 / rates["se"].replace(0.0, np.inf) ** 2,
            ),
        }

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        for title, table in (("Tag loss, a year:", self.tag_loss), ("Reporting:", self.reporting)):
            yield from (title, table.reset_index(drop=True)) if len(table) else ()


def _logit_lines(values: Array, se: Array) -> pd.DataFrame:
    logits = np.clip(special.logit(values), -_EXTREME, _EXTREME)
    free = (np.abs(logits) < _EXTREME) & (se > 0)
    sd = np.divide(se, values * (1 - values), out=np.ones(len(se)), where=free)
    line = {"LO": -_BOUND, "HI": _BOUND, "INIT": logits, "PRIOR": logits, "PR_SD": sd, "PR_type": free * _NORMAL}
    unused = dict.fromkeys(["env_var", "dev_link", "dev_minyr", "dev_maxyr", "dev_PH", "Block", "Block_Fxn"], 0)
    return pd.DataFrame(line | {"PHASE": np.where(free, _PHASE, -_PHASE)} | unused)


def _groups_of(shedding: Any, groups: Any) -> pd.DataFrame:
    """Return the given groups, or else each that the shedding tells apart, with numeric covariates at their mean."""
    if groups is not None:
        return as_frame(groups).reset_index(drop=True)
    if isinstance(shedding, RetentionByGroup):
        return pd.DataFrame({shedding.by: list(shedding.curves)})
    if not (columns := shedding_columns(shedding)):
        return pd.DataFrame(index=[0])
    model = shedding.model
    if model.has_stages or model.conditions:
        raise DataError(f"Give groups=, a table of {', '.join(map(str, columns))} for each group of releases.")
    rows = reference_grid(model, list(model.designs), list(model.designs.random.columns)).rows
    return rows[[name for name in rows if name in columns]]


def _constant_loss(shedding: Any, groups: pd.DataFrame, years: float, tags_per_fish: Any) -> tuple[pd.DataFrame, ...]:
    """Find the immediate loss and constant rate nearest to a curve, as the `tag_loss` and `errors` of a `HandOver`.

    They are the least-squares line of log W on time. The immediate loss is never less than the curve's own.
    """
    times = np.linspace(0, years, _POINTS)
    rows = groups.iloc[np.arange(len(groups)).repeat(_POINTS)]
    weights = weights_at_liberty(shedding, rows, np.tile(times, len(groups)), tags_per_fish)
    log_w = np.log(weights.values).reshape(len(groups), _POINTS)
    cov_root = (weights.cov_root / weights.values[:, None]).reshape(*log_w.shape, weights.cov_root.shape[1])

    design, at_zero = np.column_stack([np.ones(_POINTS), times]), np.eye(_POINTS)[0]
    free = np.linalg.pinv(design)
    anchored = np.array([at_zero, (times - times.sum() * at_zero) / (times @ times)])
    projection: Array = np.where((log_w @ free[0] > log_w[:, 0] + 1e-9)[:, None, None], free, anchored)
    fitted = np.einsum("gkt,gt->gk", projection, log_w)
    fitted[np.abs(fitted) < 1e-12] = 0.0
    se = np.linalg.norm(projection @ cov_root, axis=2).round(12)
    error = np.expm1(log_w - fitted @ design.T).round(12) + 0.0
    worst = np.abs(error).argmax(axis=1)
    initial = np.exp(-fitted[:, 0])
    losses = (1 - initial, initial * se[:, 0], fitted[:, 1], se[:, 1])
    values = dict(zip(_LOSS_COLUMNS, (*losses, error[np.arange(len(groups)), worst], times[worst]), strict=True))
    curves = {"years": np.tile(times, len(groups)), "curve": np.exp(-log_w).ravel()}
    curves |= {"constant": np.exp(-fitted @ design.T).ravel(), "error": error.ravel()}
    return beside(groups, pd.DataFrame(values)), beside(rows, pd.DataFrame(curves))
