"""Progress on standard error: in place on a terminal, and a line now and then elsewhere."""

import sys
import time


class Progress:
    """Call it with the count done so far. It prints nothing during the first second."""

    def __init__(self, what: str, total: int) -> None:
        self._what = what
        self._total = total
        self._terminal = sys.stderr.isatty()
        self._interval = 0.2 if self._terminal else 10
        self._next_print = time.monotonic() + 1
        self._shown = False

    def __call__(self, done: int) -> None:
        now = time.monotonic()
        if now >= self._next_print:
            self._next_print = now + self._interval
            self._shown = True
            self._print(done, end="" if self._terminal else "\n")

    def finish(self, always: bool = False) -> None:
        """Print the final count, if any was printed before or if `always`."""
        if self._shown or always:
            self._print(self._total, end="\n")

    def _print(self, done: int, end: str) -> None:
        start = "\r" if self._terminal else ""
        print(f"{start}{self._what}: {done} of {self._total}", end=end, file=sys.stderr, flush=True)
