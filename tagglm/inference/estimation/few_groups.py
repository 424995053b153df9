"""How much further a profile must fall when the spread of a random effect is estimated from few groups.

Maximum likelihood makes that spread too small. For groups that are observed equally well the
signed root of the deviance has an exact distribution, which gives the cut-offs here. Groups that are not equal count
as fewer that are (Satterthwaite).
"""

import numpy as np
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import is_within
from tagglm.core.model.results import BaseResults, check_alpha, once_per_fit

# Where the spread is estimated as less than this, the groups are weighed as they would be at this.
_MODERATE_SD = 0.5


@once_per_fit
def _cutoffs(fit: BaseResults, alpha: float) -> dict[str, float]:
    """Give the signed root of the deviance at the upper limit of each standard deviation that is estimated."""
    likelihood, names, theta = fit.optimum.likelihood, fit.model.designs.random.sd_names, fit.optimum.theta.copy()
    estimated = [sd_name for sd_name in names.values() if sd_name in likelihood.blocks]
    for sd_name in estimated:
        unit = likelihood.predictors.of(sd_name)[0].loadings[0, 0, 0]
        block = likelihood.blocks[sd_name]
        theta[block] = np.maximum(theta[block] * unit, np.log(_MODERATE_SD)) / unit
    cutoffs = {}
    for (name, sd_name), learned in zip(names.items(), likelihood.random.learned(theta), strict=True):
        if sd_name in estimated and learned.any() and np.isfinite(learned).all():
            means = _between_groups(fit, name)
            groups = max(learned.sum() ** 2 / np.sum(learned**2), means + 1.0)
            spread = stats.chi2.ppf(alpha / 2, groups - means)
            cutoffs[sd_name] = float(np.sqrt(spread - groups - groups * np.log(spread / groups)))
    return cutoffs


def _between_groups(fit: BaseResults, name: str) -> int:
    """Count the coefficients of a parameter that only the differences between its groups can estimate."""
    designs = fit.model.designs
    if name not in designs or designs.grouping is None or designs.varies([name]):
        return 1
    design, encoded, groups, count = designs[name], designs.encode(name), designs.grouping.codes + 1, 0
    for term in design.estimated:
        columns = [encoded[factor.code].reshape(len(groups), -1)[:, 0] for factor in term.factors]
        count += len(design.term_names.get(term.name(), ())) * all(is_within(groups, column) for column in columns)
    return max(count, 1)


def cutoff(fit: BaseResults, alpha: float, gradient: Array, direction: int) -> float:
    """Give the signed root of the deviance at one limit of a target, which has this `gradient` at a moderate theta.

    It is the normal quantile, except at a limit that a wider spread would move further out.
    """
    likelihood, cutoffs = fit.optimum.likelihood, _cutoffs(fit, alpha)
    slopes = {name: gradient[likelihood.blocks[name]] @ likelihood.project(name, [1.0]) for name in cutoffs}
    return max([check_alpha(alpha), *(cutoffs[name] for name, slope in slopes.items() if direction * slope > 1e-9)])
