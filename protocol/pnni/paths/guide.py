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
_SOURCE = 0  # its number


class Shortcut(NamedTuple):
    """An optimistic arc: no real way from tail to head is wider or quicker."""

    tail: Hashable
    head: Hashable
    bandwidth: int
    delay: int


class Guide:
    """Gives the lower bounds for searches that start at `source`."""

    def __init__(self, source: Hashable, arcs: Iterable[Shortcut]) -> None:
        self._numbers: dict[Hashable, int] = {source: _SOURCE}
        numbered = [
            (self._number(tail), self._number(head), bandwidth, delay)
            for tail, head, bandwidth, delay in arcs
        ]
        self._leaving: list[list[tuple[int, int, int]]] = [[] for _ in self._numbers]
        self._entering: list[list[tuple[int, int, int]]] = [[] for _ in self._numbers]
        for tail, head, bandwidth, delay in numbered:
            self._leaving[tail].append((head, bandwidth, delay))
            self._entering[head].append((tail, bandwidth, delay))
        bandwidths = sorted(bandwidth for _, _, bandwidth, _ in numbered)
        stride = len(bandwidths) // _CLASSES + 1
        # The least bandwidth of each class.
        self._floors = sorted({0, *(bandwidth + 1 for bandwidth in bandwidths[::stride])})
        self._trees: dict[int, list[float]] = {}

    def _number(self, vertex: Hashable) -> int:
        return self._numbers.setdefault(vertex, len(self._numbers))

    def towards(self, goals: Iterable[Hashable], bandwidth: int) -> Callable[[Hashable], float]:
        """A function from a vertex to a lower bound on its delay to the nearest goal.

        The bound is consistent, and infinite where no goal can be reached.
        """
        floor = self._floors[bisect_right(self._floors, bandwidth) - 1]
        from_source = self._tree(floor)
        numbers, entering = self._numbers, self._entering
        known_goals = [numbers[goal] for goal in goals if goal in numbers]
        heap = sorted((from_source[goal], 0, goal) for goal in known_goals)
        to_goal: dict[int, int] = {}  # exact, for the settled vertices
        best = math.inf  # the delay of the best path, once the source is settled
        horizon = math.inf  # no path through an unsettled vertex is quicker
        while heap:
            estimate, remaining, vertex = heapq.heappop(heap)
            if estimate == math.inf:
                break
            if estimate > best:
                horizon = estimate
                break
            if vertex in to_goal:
                continue
            to_goal[vertex] = remaining
            if vertex == _SOURCE:
                best = estimate
            for tail, arc_bandwidth, delay in entering[vertex]:
                if arc_bandwidth >= bandwidth and tail not in to_goal:
                    from_tail = remaining + delay
                    heapq.heappush(heap, (from_tail + from_source[tail], from_tail, tail))

        def bound(vertex: Hashable) -> float:
            number = numbers.get(vertex)
            if number is None or from_source[number] == math.inf:
                return math.inf
            if number in to_goal:
                return to_goal[number]
            return max(horizon - from_source[number], 0)

        return bound

    def _tree(self, bandwidth: int) -> list[float]:
        """Dijkstra's distances from the source, over the arcs that have this bandwidth."""
        if bandwidth in self._trees:
            return self._trees[bandwidth]
        distances = [math.inf] * len(self._numbers)
        distances[_SOURCE] = 0
        heap = [(0, _SOURCE)]
        while heap:
            distance, vertex = heapq.heappop(heap)
            for head, arc_bandwidth, delay in self._leaving[vertex]:
                if arc_bandwidth >= bandwidth and distance + delay < distances[head]:
                    distances[head] = distance + delay
                    heapq.heappush(heap, (distance + delay, head))
        self._trees[bandwidth] = distances
        return distances
