"""Exact search for paths under delay and jitter that enter each region at most once.

Bandwidth is a filter on arcs, and is left to whoever supplies them. Carrying the set of entered
regions in every label would make the search exponential, so it starts by carrying none, and
starts again with one more whenever the best path re-enters a region (decremental state-space
relaxation). Most searches never restart.
"""

import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

T = TypeVar("T")

# A search gives up after this many labels, which bounds how long it can hold up a switch.
MAX_LABELS = 100_000


class Arc(NamedTuple, Generic[T]):
    head: Hashable
    delay: int
    jitter: int
    region: Hashable | None  # the region that this arc enters, if that must happen only once
    hop: T


@dataclass(frozen=True, slots=True)
class Path(Generic[T]):
    delay: int
    jitter: int
    hops: tuple[T, ...]


class PathSearch(Generic[T]):
    """Iterating gives the Pareto-best paths by rising delay, the fewest hops breaking ties.

    Unless `mind_jitter` is set there is only one such path. `bound` gives, for a vertex, a delay
    that no way from there beats. If it is consistent, it changes only the work (A*).
    """

    def __init__(
        self,
        arcs: Callable[[Any], Iterable[Arc[T]]],
        start: Hashable,
        goal: Hashable,
        *,
        mind_jitter: bool,
        bound: Callable[[Any], float] | None = None,
    ) -> None:
        self._bound = bound
        self._arcs = arcs
        self._start = start
        self._goal = goal
        self._mind_jitter = mind_jitter
        self.labels = 0

    def __iter__(self) -> Iterator[Path[T]]:
        watched: dict[Hashable, int] = {}
        calmest: int | None = None
        while True:
            for arcs in self._relaxed(watched):
                if repeated := _repeated([arc.region for arc in arcs if arc.region is not None]):
                    for region in repeated:
                        watched[region] = 1 << len(watched)
                    break
                jitter = sum(arc.jitter for arc in arcs)
                if calmest is None or jitter < calmest:  # or else it was given before a restart
                    calmest = jitter
                    yield Path(sum(arc.delay for arc in arcs), jitter, tuple(a.hop for a in arcs))
                if not self._mind_jitter:
                    return
            else:
                return

    def _relaxed(self, watched: dict[Hashable, int]) -> Iterator[list[Arc[T]]]:
        settled: dict[Hashable, list[tuple[int, int]]] = {}
        known: dict[Hashable, list[Arc[T]]] = {}
        bound, goal, mind_jitter = self._bound, self._goal, self._mind_jitter
        # least delay in all, jitter, hops, arrival order, delay, vertex, regions entered, way back
        heap: list[tuple[float, int, int, int, int, Hashable, int, Any]] = [
            (0, 0, 0, 0, 0, self._start, 0, None)
        ]
        while heap and self.labels < MAX_LABELS:
            _, jitter, hops, _, delay, vertex, entered, back = heapq.heappop(heap)
            if vertex == goal:
                entered = 0
            if vertex in settled and _beaten(settled[vertex], jitter, entered):
                continue
            settled.setdefault(vertex, []).append((jitter, entered))
            if vertex == goal:
                yield _unwind(back)
                continue
            if vertex not in known:
                known[vertex] = list(self._arcs(vertex))
            for arc in known[vertex]:
                self.labels += 1
                head, bit = arc.head, watched.get(arc.region, 0)
                total = jitter + arc.jitter if mind_jitter else 0
                regions, later = entered | bit, delay + arc.delay
                if bit & entered or (head in settled and _beaten(settled[head], total, regions)):
                    continue
                if (least := later + bound(head) if bound else later) < math.inf:
                    label = least, total, hops + 1, self.labels, later, head, regions, (arc, back)
                    heapq.heappush(heap, label)


def _beaten(settled: Iterable[tuple[int, int]], jitter: int, entered: int) -> bool:
    """Whether a label settled earlier, and so with no more delay, makes this one pointless."""
    return any(calm <= jitter and not regions & ~entered for calm, regions in settled)


def _repeated(regions: list[Hashable]) -> list[Hashable]:
    if len(set(regions)) == len(regions):
        return []
    return [region for region in dict.fromkeys(regions) if regions.count(region) > 1]


def _unwind(back: Any) -> list[Arc[Any]]:
    arcs = []
    while back:
        arc, back = back
        arcs.append(arc)
    return arcs[::-1]
