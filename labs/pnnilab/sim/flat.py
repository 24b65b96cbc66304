"""The whole network as one graph, and searches on it that know its true state.

Nodes are numbers. Link n has the arcs 2n, from its first end, and 2n + 1.
"""

import heapq
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import networkx as nx

from pnni.model.qos import Request
from pnni.paths.constrained import Arc, PathSearch
from pnnilab.model.lab import Lab

Fits: TypeAlias = Callable[[int], bool]  # whether the call at hand can use an arc


class FlatGraph:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.names = list(lab.nodes)
        self.number = {name: number for number, name in enumerate(self.names)}
        self.heads = [self.number[end] for link in lab.links for end in link.ends[::-1]]
        self.ways = [way for link in lab.links for way in (link.forward, link.reverse)]
        self.leaving: list[list[int]] = [[] for _ in self.names]
        for arc in range(len(self.heads)):
            self.leaving[self.heads[arc ^ 1]].append(arc)

    def neighbors(self, alive: Fits = lambda arc: True) -> list[list[int]]:
        heads = self.heads
        return [sorted({heads[arc] for arc in arcs if alive(arc)}) for arcs in self.leaving]

    def delay(self, arcs: Iterable[int]) -> int:
        return sum(self.ways[arc].delay_us for arc in arcs)

    def jitter(self, arcs: Iterable[int]) -> int:
        return sum(self.ways[arc].jitter_us for arc in arcs)

    def least_delay(self, source: str, destination: str) -> int | None:
        arcs = self.quickest(self.number[source], self.number[destination], lambda arc: True)
        return None if arcs is None else self.delay(arcs)

    def fewest_hops(self, source: int, destination: int) -> int:
        return len(nx.bidirectional_shortest_path(self._simple, source, destination)) - 1

    @cached_property
    def _simple(self) -> "nx.Graph[int]":
        graph: nx.Graph[int] = nx.empty_graph(len(self.names))
        graph.add_edges_from(zip(self.heads[::2], self.heads[1::2], strict=True))
        return graph

    def quickest(self, source: int, destination: int, fits: Fits) -> list[int] | None:
        """Dijkstra's search from both ends, which sees little of a large graph.

        networkx has one, but it cannot say which of two parallel links it took.
        """
        scale = len(self.names)  # so that hops only break ties
        best: tuple[dict[int, tuple[int, int]], ...] = {source: (0, -1)}, {destination: (0, -1)}
        heaps = [(0, source)], [(0, destination)]
        found = (0, source) if source == destination else None
        while all(heaps) and not (found and heaps[0][0][0] + heaps[1][0][0] >= found[0]):
            back = len(heaps[1]) < len(heaps[0])
            near, far = best[back], best[not back]
            cost, node = heapq.heappop(heaps[back])
            for arc in self.leaving[node] if cost == near[node][0] else ():
                head, used = self.heads[arc], arc ^ back
                total = cost + self.ways[used].delay_us * scale + 1
                if (head not in near or total < near[head][0]) and fits(used):
                    near[head] = total, used
                    heapq.heappush(heaps[back], (total, head))
                    if head in far and not (found and total + far[head][0] >= found[0]):
                        found = total + far[head][0], head
        if found is None:
            return None
        halves: tuple[list[int], list[int]] = [], []
        for back in (False, True):
            node = found[1]
            while (arc := best[back][node][1]) >= 0:
                halves[back].append(arc)
                node = self.heads[arc ^ (not back)]
        return halves[0][::-1] + halves[1]

    def feasible(
        self, source: int, destination: int, request: Request, fits: Fits
    ) -> list[int] | None:
        """The quickest path that meets the request, if there is one."""
        arcs = self.quickest(source, destination, fits)
        if arcs is None or not request.allows(self.delay(arcs), 0):
            return None
        if request.allows(0, self.jitter(arcs)):
            return arcs

        def onward(node: int) -> Iterator[Arc[int]]:
            return (self.step(arc, self.heads[arc]) for arc in self.leaving[node] if fits(arc))

        return first_allowed(onward, source, destination, request)

    def step(self, arc: int, head: Hashable, region: Hashable | None = None) -> Arc[int]:
        return Arc(head, self.ways[arc].delay_us, self.ways[arc].jitter_us, region, arc)


def first_allowed(
    onward: Callable[[Any], Iterable[Arc[int]]], start: Hashable, goal: Hashable, request: Request
) -> list[int] | None:
    """Steps whose hop is negative are the search's own, and no part of the path."""
    for path in PathSearch(onward, start, goal, mind_jitter=request.max_jitter_us is not None):
        if not request.allows(path.delay, 0):
            break
        if request.allows(path.delay, path.jitter):
            return [arc for arc in path.hops if arc >= 0]
    return None
