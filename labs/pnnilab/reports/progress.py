"""Progress on standard error: in place on a terminal, and a line now and then elsewhere."""

import sys
import time


class Progress:
    def __init__(self, what: str, total: int) -> None:
        self._what = what
        self._total = total
        self._terminal = sys.stderr.isatty()
        self._next = time.monotonic() + 1
        self._shown = False

    def __call__(self, done: int) -> None:
        if (now := time.monotonic()) >= self._next:
            self._next, self._shown = now + (0.2 if self._terminal else 10), True
            self._print(done, "" if self._terminal else "\n")

    def finish(self, always: bool = False) -> None:
        if self._shown or always:
            self._print(self._total, "\n")

    def _print(self, done: int, end: str) -> None:
        line = f"{chr(13) * self._terminal}{self._what}: {done} of {self._total}"
        print(line, end=end, file=sys.stderr, flush=True)
