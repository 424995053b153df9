"""Pieces of a report that do not depend on one another, such as its figures, shared among the processors."""

from __future__ import annotations

import mmap
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Generic, TypeVar

import joblib

from tagglm.report.progress import Progress

T = TypeVar("T")
_MOST_PROCESSES = 4
# A larger process is not copied, since each copy may come to need as much memory again.
_MOST_BYTES = 500e6
# A worker that has not answered after so many seconds is stopped, and its tasks are run again in this process.
_PATIENCE = 300.0
_WORKERS: ContextVar[list[Any] | None] = ContextVar("workers", default=None)


@contextmanager
def on_all_processors() -> Iterator[None]:
    """Let the `Tasks` that are made within this block copy the process. No copy outlives the block."""
    token = _WORKERS.set(workers := list[Any]())
    try:
        yield
    finally:
        _WORKERS.reset(token)
        for worker in workers:
            worker.terminate()
            worker.join()


def _spare_processors() -> int:
    """Count the copies that may work beside this process. Copying is safe only on Linux, with no other thread."""
    if _WORKERS.get() is None or sys.platform != "linux":
        return 0
    if threading.active_count() > 1 or multiprocessing.current_process().daemon:
        return 0
    is_small = int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE < _MOST_BYTES
    return min(joblib.cpu_count(), _MOST_PROCESSES) - 1 if is_small else 0


class Tasks(Generic[T]):
    """Functions whose results are wanted later. Each must have no effect but its result, which must pickle.

    Under `on_all_processors`, copies of this process begin on them at once. Whatever is left when `results` is called
    runs in this process, and so does any task that failed in a copy, so errors are raised as usual. joblib's workers
    would not serve, since each spends longer importing the libraries than a report spends on these tasks.
    """

    def __init__(self, tasks: Sequence[Callable[[], T]]) -> None:
        self._tasks, self._done = tasks, dict[int, T]()
        self._workers: list[tuple[Any, Any]] = []
        with suppress(OSError):  # The system allows no more processes, or no shared memory.
            self._start(min(_spare_processors(), len(tasks)))

    def _start(self, count: int) -> None:
        if not count or (every := _WORKERS.get()) is None:
            return
        context = multiprocessing.get_context("fork")
        self._taken = context.Value("i", 0)
        for _ in range(count):
            receiver, sender = context.Pipe(duplex=False)
            worker = context.Process(target=self._work, args=(receiver, sender), daemon=True)
            with sender:
                worker.start()
            every.append(worker)
            self._workers.append((worker, receiver))

    def _untaken(self) -> Iterator[int]:
        """Yield the number of each task that no other process has taken."""
        while True:
            with self._taken.get_lock():
                k = self._taken.value
                self._taken.value += 1
            if k >= len(self._tasks):
                return
            yield k

    def _work(self, receiver: Any, sender: Any) -> None:
        receiver.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The first process answers Ctrl-C, and stops this one.
        with suppress(Exception):
            sender.send({k: self._tasks[k]() for k in self._untaken()})

    def results(self, progress: Progress | None = None, step: str = "") -> list[T]:
        """Finish the tasks, and give their results in order. `step` is what the user is told meanwhile."""

        def run(k: int) -> None:
            if progress is not None:
                progress(f"{step} ({k + 1} of {len(self._tasks)})")
            self._done[k] = self._tasks[k]()

        try:
            for k in self._untaken() if self._workers else ():
                run(k)
            while self._workers:
                worker, receiver = self._workers.pop()
                with receiver, suppress(EOFError, OSError):
                    self._done |= receiver.recv() if receiver.poll(_PATIENCE) else {}
                worker.terminate()
            for k in range(len(self._tasks)):
                if k not in self._done:
                    run(k)
        finally:
            if progress is not None:
                progress.clear()
        return [self._done[k] for k in range(len(self._tasks))]
