"""From a fit to its posterior, with a warning for anything that should not be trusted."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.bayes.density import LogPosterior
from tagglm.bayes.nuts import Chains, SamplerOptions, diagnose, run_chains
from tagglm.bayes.priors import Priors
from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, IdentifiabilityWarning, listed, require_whole, warn
from tagglm.core.model.results import BaseResults

# The limits at which Stan's interface for R warns.
_WORST_R_HAT, _LEAST_ESS_PER_CHAIN = 1.05, 100


class Sample(NamedTuple):
    """A sampler's draws, as chains by draws by theta and any random effects, with any reasons to distrust them."""

    points: Array
    chains: Chains
    priors: pd.DataFrame
    problems: list[str]


def draw_sample(fit: BaseResults, priors: Any, options: SamplerOptions) -> Sample:
    """Sample the posterior of a fit, and warn if the draws are not reliable."""
    for name, least in (("draws", 8), ("chains", 1), ("tune", 20)):
        require_whole(getattr(options, name), name, least)
    if options.target_accept is not None and not 0 < options.target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {options.target_accept!r}.")
    if fit.cov_type != "nonrobust":
        raise ValueError(
            f'A posterior takes the fish as independent, which cov_type="{fit.cov_type}" says they are not. '
            "Fit with a random effect or scale= instead."
        )
    if not len(fit.optimum.point):
        raise DataError("Every parameter is fixed, so there is nothing to sample.")
    chosen, rng = Priors(fit.model, priors), np.random.default_rng(options.seed)
    density = LogPosterior(fit, chosen)
    sampled = run_chains(density, options, rng)
    points = density.points(sampled.x.reshape(options.chains * options.draws, -1))
    if fit.inherited.size:  # Another fit's errors move the whole posterior, as they move the maximum.
        moves = fit.optimum.cov_root @ fit.inherited
        points[:, : len(moves)] += rng.standard_normal((len(points), moves.shape[1])) @ moves.T

    aliased = dict(zip(fit.params.index, fit.optimum.likelihood.coordinates.aliased, strict=True))
    if unknown := [name for name in fit.unidentified if not aliased[name]]:
        warn(f"The data cannot estimate {listed(unknown)}, so there the priors decide.", IdentifiabilityWarning)
    if problems := _problems(sampled):
        warn(f"The posterior is not reliable. {' '.join(problems)}", ConvergenceWarning)
    return Sample(points.reshape(options.chains, options.draws, -1), sampled, chosen.table(), problems)


def _problems(chains: Chains) -> list[str]:
    checks, problems = diagnose(chains.x), []
    r_hat, ess = checks["r_hat"].max(), min(checks["ess"].min(), checks["ess_tail"].min())
    if not r_hat <= _WORST_R_HAT:
        problems.append(f"The chains disagree (R-hat {r_hat:.2f}): take more draws, or simplify the model.")
    if not ess >= _LEAST_ESS_PER_CHAIN * len(chains.x):
        problems.append(f"The draws are worth only {ess:.0f} independent ones: take more.")
    if diverged := int(chains.diverging.sum()):
        problems.append(
            f"{diverged:,} of {chains.diverging.size:,} draws diverged, so part of it may be missed: try "
            "target_accept=0.99, or narrower priors."
        )
    return problems
