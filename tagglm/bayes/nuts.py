"""Running nutpie's No-U-Turn sampler on a density, and judging its chains with ArviZ."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import joblib
import numpy as np

from tagglm.bayes.density import LogPosterior
from tagglm.bayes.standard import Standardised
from tagglm.core.data.arrays import Array
from tagglm.inference.resampling.parallel import progress, replicate


def library(name: str) -> Any:
    """Import nutpie or ArviZ, which are an optional extra because they are large."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version on import.
            return import_module(name)
    except ImportError as error:
        raise ImportError(
            f'Sampling needs {name}. Install tagglm with its extra: in a clone, pip install ".[bayes]".'
        ) from error


class SamplerOptions(NamedTuple):
    """The arguments of `TagResults.sample`, other than the priors."""

    draws: int
    chains: int
    seed: Any
    tune: int
    target_accept: float | None
    n_jobs: int


class Chains(NamedTuple):
    """What the sampler recorded, as arrays of chains by draws. `x` has a further axis for the coordinates."""

    x: Array
    diverging: Array
    log_density: Array
    steps: Array


def _chain(
    density: Standardised, options: dict[str, Any], tick: Callable[[], Any] | None, rng: np.random.Generator
) -> Chains:
    nutpie, size = library("nutpie"), density.size

    def kept(y: Array) -> dict[str, Array]:
        if tick is not None:
            tick()
        return {"y": np.array(y)}

    model = library("nutpie.compiled_pyfunc").from_pyfunc(
        size,
        lambda: density,
        lambda *_: kept,
        [np.dtype(float)],
        [(size,)],
        ["y"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    # Left to block, nutpie would answer Ctrl-C with a short chain and no error.
    sampler = nutpie.sample(
        model, chains=1, cores=1, seed=int(rng.integers(2**63)), progress_bar=False, blocking=False, **options
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    statistics = [trace.sample_stats[name].to_numpy()[0] for name in ("diverging", "logp", "n_steps")]
    return Chains(density.original(trace.posterior["y"].to_numpy()[0]), *statistics)


def run_chains(density: LogPosterior, sampler: SamplerOptions, rng: np.random.Generator) -> Chains:
    """Run the chains. Unless `target_accept` is given, chains that diverge are run again with smaller steps."""
    library("nutpie")
    draws, chains, _, tune, target_accept, n_jobs = sampler
    standardised = Standardised(density)
    in_this_process = joblib.effective_n_jobs(n_jobs) == 1
    for target in (0.8, 0.97) if target_accept is None else (target_accept,):
        with progress(chains * (tune + draws), "draws", in_this_process) as bar:
            options = {"draws": draws, "tune": tune, "target_accept": target, "maxdepth": 8}
            task = partial(_chain, standardised, options, bar.update if in_this_process else None)
            each = replicate(task, chains, rng, n_jobs, None if in_this_process else "chains")
        sampled = Chains(*map(np.array, zip(*each, strict=True)))
        if not sampled.diverging.any():
            break
    return sampled


def diagnose(draws: Array) -> dict[str, Array]:
    """Rank-normalised R-hat, and the effective sizes of the bulk and tails, of chains by draws by quantities."""
    arviz, checks = library("arviz"), np.full((3, draws.shape[2]), np.nan)
    halves = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    with np.errstate(all="ignore"):
        for k in np.flatnonzero(draws.max(axis=(0, 1)) > draws.min(axis=(0, 1))):
            tail = arviz.ess(draws[..., k], method="tail", prob=(0.05, 0.95))
            checks[:, k] = arviz.rhat(halves[..., k]), arviz.ess(draws[..., k], method="bulk"), tail
    return dict(zip(("r_hat", "ess", "ess_tail"), checks, strict=True))
