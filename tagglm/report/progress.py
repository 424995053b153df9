"""Telling the user what a long report is doing."""

import sys
import time

# Where no terminal can overwrite a line, nothing is said until the work has lasted so many seconds.
_PATIENCE = 20.0


class Progress:
    """Shows the current step on standard error. A terminal gets one line, which is cleared at the end."""

    def __init__(self, shown: bool = True) -> None:
        self._shown, self._start, self._width = shown, time.monotonic(), 0

    def __call__(self, step: str) -> None:
        if self._shown and sys.stderr.isatty():
            self.clear()
            print(f"{step}...", end="", file=sys.stderr, flush=True)
            self._width = len(step) + 3
        elif self._shown and time.monotonic() - self._start > _PATIENCE:
            print(f"{step}...", file=sys.stderr, flush=True)
            self._start = time.monotonic()

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
            self._width = 0
