"""What the parts of one switch share: the time they were last told, timers, and the outbox."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable

from pnni.model.config import SwitchConfig
from pnni.model.outputs import Event, Output, Severity


class Timer:
    """Calls back once when due. A delay of zero batches work until the next tick."""

    __slots__ = ("_callback", "_queued", "_runtime", "due", "lasting")

    def __init__(self, runtime: "Runtime", callback: Callable[[], None], lasting: bool) -> None:
        self._runtime = runtime
        self.lasting = lasting
        self._callback = callback
        self._queued = math.inf
        self.due = math.inf

    @property
    def running(self) -> bool:
        return self.due != math.inf

    def start(self, delay: float) -> None:
        self.start_at(self._runtime.now + delay)

    def start_at(self, due: float) -> None:
        self.due = due
        # Putting a timer off, as every received frame does, leaves the heap alone: the old
        # entry is queued again when it reaches the top.
        if due < self._queued:
            self._queued = due
            heapq.heappush(self._runtime._heap, (due, next(self._runtime._order), self))

    def start_by(self, due: float) -> None:
        """Fire at `due`, or sooner if already set to."""
        if due < self.due:
            self.start_at(due)

    def soon(self) -> None:
        self.start_by(self._runtime.now)

    def stop(self) -> None:
        self.due = math.inf

    def retire(self) -> None:
        """For good. The heap may hold the timer for long yet, and must not hold its owner."""
        self.due, self._callback = math.inf, _nothing


def _nothing() -> None:
    pass


class Runtime:
    def __init__(self, config: SwitchConfig, now: float) -> None:
        self.config = config
        self.timers = config.timers
        self.now = self._began = now
        self.draining = False
        self.outputs: list[Output] = []
        self.counters: Counter[str] = Counter()
        self._heap: list[tuple[float, int, Timer]] = []
        self._order = itertools.count()

    def timer(self, callback: Callable[[], None]) -> Timer:
        return Timer(self, callback, lasting=False)

    def lasting_timer(self, callback: Callable[[], None]) -> Timer:
        """For the parts that go on when the switch changes its groups: calls and clustering."""
        return Timer(self, callback, lasting=True)

    def configure(self, config: SwitchConfig) -> None:
        self.config, self.timers = config, config.timers

    def regroup(self, config: SwitchConfig) -> None:
        """Routing starts anew. Its old parts are never called again, as their timers stop.

        The timers leave the heap at once. The one that ages PTSEs would otherwise keep the old
        router and its database in memory for a PTSE's whole lifetime.
        """
        self.configure(config)
        for _, _, timer in self._heap:
            if not timer.lasting:
                timer._queued = timer.due = math.inf
        self._heap = [entry for entry in self._heap if entry[2].lasting]
        heapq.heapify(self._heap)

    def next_beat(self, period: float) -> float:
        """Periodic work that keeps to these times wakes the switch once for all its ports.

        What is out of step comes a fifth of a period early until it is in step.
        """
        beat = self._began + ((self.now - self._began) / period + 1.001) // 1 * period
        return max(beat, self.now + 0.8 * period)

    def log(self, severity: Severity, name: str, /, **fields: object) -> None:
        self.outputs.append(Event(name, severity, fields))

    def next_deadline(self) -> float:
        while self._heap:
            queued, _, timer = self._heap[0]
            if queued == timer._queued == timer.due:
                return queued
            heapq.heappop(self._heap)
            if queued == timer._queued:
                timer._queued = math.inf
                timer.start_at(timer.due)
        return math.inf

    def run_due(self) -> None:
        while self.next_deadline() <= self.now:
            timer = heapq.heappop(self._heap)[2]
            timer._queued = timer.due = math.inf
            timer._callback()
