"""Lower bounds on the delay that is left, which steer a search straight to its goal.

The source never changes, so its shortest-path trees can be kept: one for each of a few classes of
bandwidth. They steer a search backwards from the goal (A*), over the links that are wide enough.
That settles little more than the best path, and bounds the way from every other vertex.
"""

import heapq
import math
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

_CLASSES = 16


class Shortcut(NamedTuple):
    """No real way from tail to head is wider or quicker."""

    tail: Hashable
    head: Hashable
    bandwidth: int
    delay: int


class Guide:
    def __init__(self, source: Hashable, arcs: Iterable[Shortcut]) -> None:
        self._numbers: dict[Hashable, int] = {source: 0}
        numbered = [
            (self._number(tail), self._number(head), bandwidth, delay)
            for tail, head, bandwidth, delay in arcs
        ]
        self._leaving: list[list[tuple[int, int, int]]] = [[] for _ in self._numbers]
        self._entering: list[list[tuple[int, int, int]]] = [[] for _ in self._numbers]
        for tail, head, bandwidth, delay in numbered:
            self._leaving[tail].append((head, bandwidth, delay))
            self._entering[head].append((tail, bandwidth, delay))
        widths = sorted(arc[2] for arc in numbered)
        self._floors = sorted({0, *(1 + one for one in widths[:: len(widths) // _CLASSES + 1])})
        self._trees: dict[int, list[float]] = {}

    def _number(self, vertex: Hashable) -> int:
        return self._numbers.setdefault(vertex, len(self._numbers))

    def towards(self, goals: Iterable[Hashable], bandwidth: int) -> Callable[[Hashable], float]:
        """The bound for each vertex: consistent, and infinite where no goal can be reached."""
        behind = self._tree(self._floors[bisect_right(self._floors, bandwidth) - 1])
        numbers, entering = self._numbers, self._entering
        heap = sorted((behind[numbers[one]], 0, numbers[one]) for one in goals if one in numbers)
        exact: dict[int, int] = {}
        best = horizon = math.inf
        while heap and heap[0][0] < math.inf:
            total, left, vertex = heapq.heappop(heap)
            if total > best:
                horizon = total
                break
            if vertex not in exact:
                exact[vertex] = left
                best = total if vertex == 0 else best
                for tail, wide, delay in entering[vertex]:
                    if wide >= bandwidth and tail not in exact:
                        heapq.heappush(heap, (left + delay + behind[tail], left + delay, tail))

        def bound(vertex: Hashable) -> float:
            if (number := numbers.get(vertex)) is None or behind[number] == math.inf:
                return math.inf
            return exact[number] if number in exact else max(horizon - behind[number], 0)

        return bound

    def _tree(self, bandwidth: int) -> list[float]:
        """Dijkstra's distances from the source."""
        if bandwidth not in self._trees:
            distances = self._trees[bandwidth] = [0] + [math.inf] * (len(self._numbers) - 1)
            heap = [(0, 0)]
            while heap:
                distance, vertex = heapq.heappop(heap)
                for head, wide, delay in self._leaving[vertex]:
                    if wide >= bandwidth and distance + delay < distances[head]:
                        distances[head] = distance + delay
                        heapq.heappush(heap, (distance + delay, head))
        return self._trees[bandwidth]
