"""Comparing fits by information criteria."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tagglm.core.data.display import prints_whole
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.nesting import match_rows, require_converged


@prints_whole
def compare(fits: Mapping[str, BaseResults], scale: float | None = None) -> pd.DataFrame:
    """Rank fits to the same rows, best first. They need not be nested.

    Parameters
    ----------
    fits : dict
        Fits by name.
    scale : float, optional
        The overdispersion for QAIC, which must be one number for all fits. By default it is the `scale`
        that they were fitted with.

    Returns
    -------
    DataFrame
        `llf`, `df`, `aic`, `aicc`, `qaic`, and `delta` and `weight` from `qaic`. With a scale of 1 QAIC is
        AIC; otherwise the scale counts as one more parameter.

    Raises
    ------
    ValueError
        If the fits differ in their rows or outcomes, or one did not converge.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"tagger": ["x", "y"], "both": [81, 30], "one": [18, 15]}
    >>> counts = {"both": "both", "one": "one"}
    >>> fits = {f: tg.DoubleTagModel.from_formula(f"initial ~ {f}", fish, counts=counts).fit() for f in ("1", "tagger")}
    >>> tg.compare(fits)[["df", "delta", "weight"]].round(3)
            df  delta  weight
    tagger   2  0.000   0.717
    1        1  1.855   0.283
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError('compare takes a dict of fits by name, such as {"pooled": pooled, "by tagger": fit}.')
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        require_converged(fit, f'"{name}"')
        try:
            match_rows(first.model, fit.model)
        except ValueError as error:
            raise ValueError(f'Cannot compare "{next(iter(fits))}" with "{name}". {error}') from None
    if scale is None:
        scales = {fit.scale for fit in fits.values()} - {1.0}
        if len(scales) > 1:
            raise ValueError("The fits have different scales, and QAIC needs one. Pass the largest model's as scale=.")
        scale = scales.pop() if scales else 1.0
    if not 0 < scale < np.inf:
        raise ValueError(f"scale must be a positive number, not {scale!r}.")
    table = pd.DataFrame([(f.llf, f.df_model, f.aic) for f in fits.values()], list(fits), ["llf", "df", "aic"])
    room = first.nobs - table["df"] - 1
    table["aicc"] = (table["aic"] + 2 * table["df"] * (table["df"] + 1) / room).where(room > 0, np.inf)
    table["qaic"] = -2 * table["llf"] / scale + 2 * (table["df"] + (scale != 1))
    table["delta"] = table["qaic"] - table["qaic"].min()
    support = np.exp(-table["delta"] / 2)
    table["weight"] = support / support.sum()
    return table.sort_values("delta", kind="stable")
