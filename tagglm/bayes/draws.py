"""From a fit to its posterior, with a warning for anything that should not be trusted."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tagglm.bayes.density import Density
from tagglm.bayes.nuts import Chains, diagnose, run_chains
from tagglm.bayes.priors import Priors
from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, IdentifiabilityWarning, listed, warn
from tagglm.core.model.results import BaseResults

# The limits at which Stan's interface for R warns.
_WORST_R_HAT, _LEAST_ESS_A_CHAIN = 1.05, 100


class SamplerOptions(NamedTuple):
    """The arguments of `TagResults.sample`, but for the priors."""

    draws: int
    chains: int
    seed: Any
    tune: int
    target_accept: float | None
    n_jobs: int


class Sample(NamedTuple):
    """`points` are chains by draws by theta and any random effects. `problems` say why they may be wrong."""

    points: Array
    chains: Chains
    priors: pd.DataFrame
    problems: list[str]


def draw_sample(fit: BaseResults, priors: Any, settings: SamplerOptions) -> Sample:
    """See `TagResults.sample`."""
    for name, least in (("draws", 8), ("chains", 1), ("tune", 20)):
        if not isinstance(value := getattr(settings, name), int | np.integer) or value < least:
            raise ValueError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    if settings.target_accept is not None and not 0 < settings.target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {settings.target_accept!r}.")
    if fit.cov_type != "nonrobust":
        raise ValueError(
            f'A posterior takes the fish as independent, which cov_type="{fit.cov_type}" says they are not. '
            "Fit with a random effect or scale= instead."
        )
    if not len(fit.optimum.point):
        raise DataError("Every parameter is fixed, so there is nothing to sample.")
    chosen, rng = Priors(fit.model, priors), np.random.default_rng(settings.seed)
    density = Density(fit, chosen)
    draws, chains, _, tune, target_accept, n_jobs = settings
    found = run_chains(density, draws, tune, chains, target_accept, rng, n_jobs)
    points = density.points(found.x.reshape(chains * draws, -1))
    if fit.inherited.size:  # Another fit's errors move the whole posterior, as they move the maximum.
        moves = fit.optimum.cov_root @ fit.inherited
        points[:, : len(moves)] += rng.standard_normal((len(points), moves.shape[1])) @ moves.T

    aliased = dict(zip(fit.params.index, fit.optimum.likelihood.coordinates.aliased, strict=True))
    if unknown := [name for name in fit.unidentified if not aliased[name]]:
        warn(f"The data cannot estimate {listed(unknown)}, so there the priors decide.", IdentifiabilityWarning)
    if problems := _problems(found):
        warn(f"The posterior is not reliable. {' '.join(problems)}", ConvergenceWarning)
    return Sample(points.reshape(chains, draws, -1), found, chosen.table(), problems)


def _problems(found: Chains) -> list[str]:
    checks, problems = diagnose(found.x), []
    r_hat, ess = checks["r_hat"].max(), min(checks["ess"].min(), checks["ess_tail"].min())
    if not r_hat <= _WORST_R_HAT:
        problems.append(f"The chains disagree (R-hat {r_hat:.2f}): take more draws, or simplify the model.")
    if not ess >= _LEAST_ESS_A_CHAIN * len(found.x):
        problems.append(f"The draws are worth only {ess:.0f} independent ones: take more.")
    if diverged := int(found.diverging.sum()):
        problems.append(
            f"{diverged:,} of {found.diverging.size:,} draws diverged, so part of it may be missed: try "
            "target_accept=0.99, or narrower priors."
        )
    return problems
