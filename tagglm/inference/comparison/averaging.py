"""Averaging estimates over several models, with errors that allow for not knowing which is right."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed, prints_whole
from tagglm.core.data.errors import DataError, IdentifiabilityWarning, quoted, warn
from tagglm.core.data.table import Table, as_frame, column_list
from tagglm.core.model.results import BaseResults, check_alpha
from tagglm.core.parameters.jet import Jet
from tagglm.core.parameters.links import Link
from tagglm.inference.comparison.compare import compare
from tagglm.inference.comparison.nesting import match_rows
from tagglm.inference.estimation.estimates import reference_grid, stacked
from tagglm.inference.estimation.mortality import LINKS, mortality
from tagglm.inference.estimation.prediction import Prediction

_COLUMNS = ["estimate", "se", "lower", "upper"]
# A fit with less weight than this is left out of a value that it cannot estimate.
_NEGLIGIBLE = 1e-3


def average(fits: Mapping[str, BaseResults], scale: float | None = 1) -> Average:
    """Average fits to the same rows, each with its Akaike weight (Burnham and Anderson 2002). They need not be nested.

    Parameters
    ----------
    fits : dict
        Fits by name.
    scale : float
        The overdispersion of the largest model. The weights are from AICc, or with a scale other than 1 from QAICc,
        and the scale multiplies the variances of any fit that has none of its own. None takes the scale of the fits.

    Returns
    -------
    Average
        With `weights`, `estimates`, `predict` and `mortality`.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish, counts = {"tagger": ["x", "y"], "both": [81, 30], "one": [18, 15]}, {"both": "both", "one": "one"}
    >>> fits = {f: tg.DoubleTagModel.from_formula(f"initial ~ {f}", fish, counts=counts).fit() for f in ("1", "tagger")}
    >>> tg.average(fits).estimates()[["tagger", "estimate", "se"]].round(3)
      tagger  estimate     se
    0      x     0.891  0.027
    1      y     0.820  0.055
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError('average takes a dict of fits by name, such as {"pooled": pooled, "by tagger": fit}.')
    return Average(fits, scale)


class Average(Displayed):
    """What `tagglm.average` returns.

    An estimate is the weighted mean of the fits' estimates. Its unconditional standard error is the root of the
    weighted mean of each fit's variance plus its squared departure from that estimate. Intervals are symmetric on the
    link scale.

    Attributes
    ----------
    weights : Series
        Each fit's weight, by name, in the order given.
    table : DataFrame
        Each fit's `llf`, `df`, `aicc` (QAICc with a scale), `delta` and `weight`.
    """

    def __init__(self, fits: Mapping[str, BaseResults], scale: float | None) -> None:
        own_scales = {fit.scale for fit in fits.values() if isinstance(fit, BaseResults)} - {1.0}
        table = compare(fits, None if scale == 1 and own_scales else scale).loc[list(fits)]
        self._fits, self.scale = dict(fits), scale if scale not in (1, None) else max(own_scales, default=1.0)
        if any(fit.cov_type != "nonrobust" for fit in fits.values()):
            warn("The weights take the fish as independent, which a fit's cov_type says they are not. Give scale=.")
        size = table["df"] + (self.scale != 1)
        room = next(iter(fits.values())).nobs - size - 1
        if (room <= 0).all():
            raise DataError("There are too few fish for AICc: every model has about as many coefficients.")
        aicc = (table["qaic"] + 2 * size * (size + 1) / room).where(room > 0, np.inf)
        support = np.exp((aicc.min() - aicc) / 2)
        self.weights = (support / support.sum()).rename("weight")
        self.table = table[["llf", "df"]].assign(aicc=aicc, delta=aicc - aicc.min(), weight=self.weights)

    def _averaged(self, tables: Sequence[pd.DataFrame], link: Link, alpha: float) -> dict[str, Array]:
        """Average tables of estimates that have the same rows, one from each fit."""
        z = check_alpha(alpha)
        estimate, se, lower, upper = (np.array([table[name] for table in tables], dtype=float) for name in _COLUMNS)
        # An estimate at a boundary has no standard error, and its one-sided interval stands in.
        se = np.where(np.isnan(se), np.fmax(upper - estimate, estimate - lower) / z, se)
        has_own = np.array([fit.scale != 1 or fit.cov_type != "nonrobust" for fit in self._fits.values()])
        weights = np.where(np.isfinite(estimate), self.weights.to_numpy()[:, None], 0.0)
        total = weights.sum(axis=0)
        weights /= np.where(total > 1 - _NEGLIGIBLE, total, np.nan)

        def mean(values: Array) -> Array:
            return np.sum(np.where(weights == 0, 0.0, values) * weights, axis=0)

        with np.errstate(all="ignore"):
            centre = np.clip(mean(estimate), *link.bounds)
            error = np.sqrt(mean(se**2 * np.where(has_own, 1.0, self.scale)[:, None] + (estimate - centre) ** 2))
            linear = link.forward(centre)
            margin = z * error / link.jet(Jet(linear, {0: 1.0})).first[0]
            # Near a boundary the link stretches such an interval over the whole range, and a plain one is better.
            plain = np.clip([centre - z * error, centre + z * error], *link.bounds)
            limits = np.where(
                margin < 3 * link.fold, link.backward(np.array([linear - margin, linear + margin])), plain
            )
        if np.isnan(centre).any():
            count = int(np.isnan(centre).sum())
            warn(
                f"{count} averages are NaN, since a model with some weight has no finite estimate there.",
                IdentifiabilityWarning,
            )
        return dict(zip(_COLUMNS, [centre, error, *limits], strict=True))

    def _require_one_unit(self) -> None:
        if len(units := {fit.model.time_unit for fit in self._fits.values()} - {None}) > 1:
            raise DataError(f"The fits measure time in {quoted(sorted(units))}. Fit them all in one unit.")

    def _of_predictions(self, predict: Callable[[BaseResults], Prediction], alpha: float) -> pd.DataFrame:
        self._require_one_unit()
        predictions = [predict(fit) for fit in self._fits.values()]
        if len(names := {prediction.which for prediction in predictions}) > 1:
            raise DataError(f"By default these fits predict {quoted(sorted(names))}. Name one with which=.")
        tables = [prediction.summary_frame(alpha) for prediction in predictions]
        longest = max(tables, key=len)  # Where only some fits tell tags A and B apart, the others serve for both.
        tables = [table.iloc[np.arange(len(table)).repeat(len(longest) // len(table))] for table in tables]
        averaged = self._averaged(tables, predictions[0].link, alpha)
        return longest.drop(columns="at_boundary").assign(**averaged)

    @prints_whole
    def predict(self, data: Any = None, which: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Average anything that every fit predicts, for the rows of `data` or for the fitted rows.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, indexed like the rows.
        """
        if data is None:
            data = self._rows([name for fit in self._fits.values() for name in fit.model.design_frame])
        return self._of_predictions(lambda fit: Prediction(fit, data, which, warn_new_groups=True), alpha)

    def _rows(self, columns: Sequence[Any]) -> pd.DataFrame:
        """Give rows that the fits were made on, with some columns that any of them has."""
        models, columns = [fit.model for fit in self._fits.values()], list(dict.fromkeys(columns))
        if models[0].design_frame is models[0].frame:
            rows = models[0].frame
            for model in models[1:]:
                places = match_rows(model, models[0])
                rows = rows.assign(**{x: model.frame[x].array.take(places) for x in model.frame if x not in rows})
            return rows[columns]
        frames = [model.design_frame_with(columns) for model in models]
        if (rows := next((frame for frame in frames if frame is not None), None)) is not None:
            return rows[columns]
        parts = [m.design_frame[[x for x in columns if x in m.design_frame]].drop_duplicates() for m in models]
        return reduce(lambda a, b: a.merge(b, "inner" if set(a) & set(b) else "cross"), parts)

    def _grid(self, name: str) -> pd.DataFrame:
        """Make a row for each combination of the factors that any fit gives a parameter."""
        models = [fit.model for fit in self._fits.values()]
        grids = [reference_grid(model, [name]) for model in models]
        labels = list(dict.fromkeys(column for grid in grids for column in grid.labels))
        means = {x: grid.rows[x].iloc[0] for grid in grids for x in grid.rows if x not in labels}
        if not labels:
            return pd.DataFrame(means, [0])
        rows = self._rows(labels)
        if models[0].design_frame is models[0].frame:
            rows = rows[grids[0].groups >= 0]
        else:  # Only the levels that the parameter applies to, such as the lower rewards, have estimates.
            for grid in grids:
                for column in grid.labels:
                    rows = rows[rows[column].isin(grid.rows[column])] if name in models[0].designs.scopes else rows
        groups = Table(rows).groups(labels)
        return rows.iloc[np.unique(groups, return_index=True)[1]].reset_index(drop=True).assign(**means)

    @prints_whole
    def estimates(self, data: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Average the parameters that every fit has, on their natural scale.

        By default each has a row for every combination of the factors that any fit gives it. The parameters of
        different retention curves mean different things, and are left out: average the "retention" with `predict`.

        Returns
        -------
        DataFrame
            `parameter`, the covariates, `estimate`, `se`, `lower` and `upper`.
        """
        models = [fit.model for fit in self._fits.values()]
        curves = [getattr(model, "shedding", None) for model in models]
        unlike = (
            {p.name for c in curves if c for p in c.parameters} if len({c and c.name for c in curves}) > 1 else set()
        )
        parts = []
        for parameter in models[0].parameters:
            name = parameter.name
            if parameter.scales or name in unlike or not all(name in model.links for model in models):
                continue
            if all(model.formulas[name] == parameter.default for model in models):
                continue
            rows = self._grid(name) if data is None else as_frame(data).reset_index(drop=True)
            table = self._of_predictions(partial(Prediction, data=rows, which=name, in_scope=data is None), alpha)
            shown = [column for column in rows if any(column in model.covariates for model in models)]
            parts.append((rows.loc[table.index, shown], table.assign(parameter=name)))
        if not parts:
            raise DataError(
                'These fits share no parameter. Average what they predict, as in predict(rows, "retention").'
            )
        return stacked(parts, _COLUMNS)

    @prints_whole
    def mortality(self, by: Any = "year", alpha: float = 0.05) -> pd.DataFrame:
        """Average the fits' tables of `TagResults.mortality`, in the years and groups that they all have."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IdentifiabilityWarning)  # What matters of it is said of the average.
            tables = [mortality(fit, by, alpha, "delta") for fit in self._fits.values()]
        keys = [name for name in tables[0] if name not in _COLUMNS]
        labels = reduce(pd.merge, (table[keys] for table in tables))
        if len(labels) < max(map(len, tables)):
            warn(f"The fits do not all cover the same {quoted(column_list(by))}. Only what they share is averaged.")
        tables, parts = [labels.merge(table, "left", keys) for table in tables], []
        for name, link in LINKS.items():
            rows = labels["parameter"] == name
            parts.append(labels[rows].assign(**self._averaged([table[rows] for table in tables], link, alpha)))
        return pd.concat(parts).sort_index()[[*tables[0].columns.drop("partial"), "partial"]]

    @prints_whole
    def summary(self, data: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The table of `estimates`."""
        return self.estimates(data, alpha)

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        yield self.table
