"""An event loop whose timers are finer than a millisecond.

epoll rounds every wait up to a whole millisecond, which would add that much to each emulated
link. `select` counts in microseconds, and can wait on the epoll descriptor itself.
"""

import asyncio
import select
import selectors
from typing import Any

_FD_SETSIZE = 1024


class _Selector(selectors.EpollSelector):
    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout and timeout > 0 and self.fileno() < _FD_SETSIZE:
            readable, _, _ = select.select([self], [], [], timeout)
            return super().select(0) if readable else []
        return super().select(timeout)


def precise_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_Selector())
