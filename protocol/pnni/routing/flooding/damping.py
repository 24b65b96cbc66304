"""Significant change: which new values are advertised at once, and which can wait.

Crankback corrects an advertisement that promises too much, but nothing corrects one that
promises too little. So any gain is significant, while a loss must pass a threshold. A small
loss still gets out, once the value has stopped moving.

So does a small gain that comes of a failure elsewhere. The calls that left are about to come back,
and what is still advertised has room for them; a flood from every link of theirs would delay them.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Generic, TypeVar

from pnni.model.qos import Staircase, Step
from pnni.model.runtime import Runtime
from pnni.model.timers import Thresholds
from pnni.paths.staircase import dominates, widest

K = TypeVar("K", bound=Hashable)


def significant(old: Staircase, new: Staircase, thresholds: Thresholds, capacity: int = 0) -> bool:
    if any(not any(dominates(before, after) for before in old) for after in new):
        return True
    return any(
        not any(_close(before, after, thresholds, capacity) for after in new) for before in old
    )


def _close(before: Step, after: Step, thresholds: Thresholds, capacity: int) -> bool:
    allowed = max(
        before.bandwidth * thresholds.bandwidth_percent, capacity * thresholds.minimum_percent
    )
    lost = before.bandwidth - after.bandwidth
    return (
        (lost <= 0 or (after.bandwidth > 0 and 100 * lost < allowed))
        and 100 * (after.delay - before.delay) <= before.delay * thresholds.delay_percent
        and 100 * (after.jitter - before.jitter) <= before.jitter * thresholds.jitter_percent
    )


def _small_gain(old: Staircase, new: Staircase, thresholds: Thresholds) -> bool:
    gain = widest(new) - widest(old)
    return 0 < 100 * gain <= widest(old) * thresholds.bandwidth_percent


class Damper(Generic[K]):
    """Holds the advertised staircase of each link. A link with no steps is not advertised.

    With a `period`, nothing is significant, and all changes go out at multiples of it.
    """

    def __init__(self, runtime: Runtime, on_change: Callable[[], None], period: float = 0) -> None:
        self.period = period
        self._runtime = runtime
        self._on_change = on_change
        self.advertised: dict[K, Staircase] = {}
        self._waiting: dict[K, tuple[Staircase, float]] = {}
        self._timer = runtime.timer(self._release)

    @property
    def pending(self) -> bool:
        return bool(self._waiting)

    def offer(self, key: K, steps: Staircase, capacity: int = 0, lasting: bool = True) -> None:
        if self._consider(key, steps, capacity, lasting):
            self._on_change()

    def offer_all(self, links: Mapping[K, Staircase]) -> None:
        changed = [
            self._consider(key, links.get(key, ()), 0) for key in {**self.advertised, **links}
        ]
        if any(changed):
            self._on_change()

    def force_all(self, links: Mapping[K, Staircase]) -> None:
        self._waiting.clear()
        if (wanted := {key: steps for key, steps in links.items() if steps}) != self.advertised:
            self.advertised = wanted
            self._on_change()

    def force(self, key: K, steps: Staircase) -> None:
        self._waiting.pop(key, None)
        self.advertised[key] = steps
        self._on_change()

    def forget(self, key: K) -> None:
        self._waiting.pop(key, None)
        del self.advertised[key]

    def clear(self) -> None:
        self.advertised.clear()
        self._waiting.clear()

    def _consider(self, key: K, steps: Staircase, capacity: int, lasting: bool = True) -> bool:
        old = self.advertised.get(key, ())
        waiting = self._waiting.pop(key, None)
        if steps == old:
            return False
        if self.period and old:
            due = waiting[1] if waiting else (self._runtime.now // self.period + 1) * self.period
            self._waiting[key] = steps, due
            self._timer.start_by(due)
            return False
        thresholds = self._runtime.config.thresholds
        passing = not lasting and _small_gain(old, steps, thresholds)
        if passing or not significant(old, steps, thresholds, capacity):
            if not waiting or waiting[0] != steps:
                waiting = steps, self._runtime.now + self._runtime.timers.settle
            self._waiting[key] = waiting
            self._timer.start_by(waiting[1])
            return False
        if steps:
            self.advertised[key] = steps
        else:
            del self.advertised[key]
        return True

    def _release(self) -> None:
        changed = False
        for key, (steps, due) in list(self._waiting.items()):
            if due <= self._runtime.now:
                del self._waiting[key]
                self.advertised[key] = steps
                changed = True
            else:
                self._timer.start_by(due)
        if changed:
            self._on_change()
