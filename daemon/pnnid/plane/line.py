"""Holds bytes back for as long as a link's length would."""

import asyncio
from collections import deque
from collections.abc import Callable


class DelayLine:
    """Nothing overtakes: what is due early waits for what was sent before it."""

    def __init__(self, deliver: Callable[[bytes], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._deliver = deliver
        self._queue: deque[tuple[float, bytes]] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self.held_bytes = 0

    def __len__(self) -> int:
        return len(self._queue)

    def send(self, data: bytes, delay: float) -> None:
        if not (delay or self._queue):
            self._deliver(data)
            return
        self._queue.append((self._loop.time() + delay, data))
        self.held_bytes += len(data)
        if self._timer is None:
            self._timer = self._loop.call_at(self._queue[0][0], self._release)

    def clear(self) -> None:
        self._queue.clear()
        self.held_bytes = 0
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _release(self) -> None:
        queue, now = self._queue, self._loop.time()
        while queue and queue[0][0] <= now:
            data = queue.popleft()[1]
            self.held_bytes -= len(data)
            self._deliver(data)
        self._timer = self._loop.call_at(queue[0][0], self._release) if queue else None
