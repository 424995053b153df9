"""The tables that describe a fit's random effects."""

import numpy as np
import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.core.data.table import Table
from tagglm.core.formulas.random_terms import Grouping
from tagglm.core.model.results import BaseResults
from tagglm.inference.estimation.estimates import reference_grid, stacked
from tagglm.inference.estimation.prediction import Prediction


def _grouping(fit: BaseResults) -> Grouping:
    if fit.model.designs.grouping is None:
        raise DataError('This fit has no random effects. Add a term to a formula, as in "rate ~ (1 | tagger)".')
    return fit.model.designs.grouping


def random_effects(fit: BaseResults, alpha: float) -> pd.DataFrame:
    """Tabulate each group's shrunken estimates, for `TagResults.random_effects`."""
    model, grouping, effects = fit.model, _grouping(fit), fit.optimum.effects
    values = effects.values.reshape(-1, len(grouping))
    errors = np.linalg.norm(effects.joint_cov_root(fit.cov_root)[len(fit.cov_root) :], axis=1).reshape(values.shape)
    parts = []
    for name, value, error in zip(model.designs.random.parameters, values, errors, strict=True):
        if f"{name}_sd:Intercept" in fit.boundary:
            value, error = 0 * value, np.nan * error
        grid = reference_grid(model, [name], grouping.columns)
        table = Prediction(fit, grid.rows, name, in_scope=True).summary_frame(alpha)
        group = grouping.encode(Table(grid.rows))[table.index]
        table = table.assign(parameter=name, fish=grid.fish[table.index], effect=value[group], effect_se=error[group])
        parts.append((grid.rows.loc[table.index], table))
    return stacked(parts)


def variance_components(fit: BaseResults, alpha: float) -> pd.DataFrame:
    """Tabulate the variance and standard deviation between groups, for `TagResults.variance_components`."""
    random, count, rows = fit.model.designs.random, len(_grouping(fit)), []
    for name, sd_name in random.sd_names.items():
        sd = Prediction(fit, fit.model.design_frame.head(1), sd_name, "profile").summary_frame(alpha).iloc[0]
        row = {"parameter": name, "group": random.name, "groups": count}
        for title, power in (("variance", 2), ("sd", 1)):
            row |= {title: sd["estimate"] ** power} | {f"{title}_{end}": sd[end] ** power for end in ("lower", "upper")}
        rows.append(row | {"at_boundary": sd["at_boundary"]})
    return pd.DataFrame(rows)
