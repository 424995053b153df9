"""Long runs: through joblib, with a progress bar on a terminal, and with one answer for one seed."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from tagglm.core.data.errors import require_whole

T = TypeVar("T")
# Each batch sends its task to a worker, which builds the model again. A few for each are enough for the bar.
_BATCHES, _LARGEST_BATCH = 5, 200
_QUIET_SECONDS = 1.0


class _Bar(tqdm):
    monitor_interval = 0  # Otherwise the first bar starts a thread that never ends.


def progress(total: int, unit: str, shown: bool = True) -> Any:
    """A bar that appears only on a terminal, after a moment, and leaves nothing behind."""
    return _Bar(total=total, unit=f" {unit}", disable=None if shown else True, delay=_QUIET_SECONDS, leave=False)


def run_each(task: Callable[[Any], T], items: Sequence[Any], n_jobs: int, unit: str | None) -> list[T]:
    """A task's result for each item, on joblib's current backend. Ctrl-C stops the workers too.

    Without a `unit` to count in, there is no bar.
    """
    jobs, results = joblib.effective_n_jobs(n_jobs), list[T]()
    size = 1 if jobs == 1 else min(max(-(-len(items) // (_BATCHES * jobs)), 1), _LARGEST_BATCH)
    batches = (joblib.delayed(_run)(task, items[start : start + size]) for start in range(0, len(items), size))
    with (
        progress(len(items), unit or "", unit is not None) as bar,
        closing(joblib.Parallel(n_jobs, return_as="generator", batch_size=1)(batches)) as finished,
    ):
        for batch in finished:
            results += batch
            bar.update(len(batch))
    return results


def _run(task: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    return [task(item) for item in items]


def replicate(
    task: Callable[[np.random.Generator], T], n: int, seed: Any, n_jobs: int, unit: str | None = "replicates"
) -> list[T]:
    """Run a task n times, each with a random stream of its own, so that `n_jobs` cannot change the answer."""
    return run_each(task, np.random.default_rng(seed).spawn(require_whole(n, "The number of replicates")), n_jobs, unit)
