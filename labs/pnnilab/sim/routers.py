"""How the flow simulator finds a call its path. A router is a class and a line in `ROUTERS`."""

from collections.abc import Hashable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from pnni.model.identifiers import group_ancestry
from pnni.model.qos import Request
from pnni.paths.constrained import Arc
from pnni.paths.tree import TreeRouting
from pnnilab.sim.flat import Fits, FlatGraph, first_allowed


class Flat:
    """Every node knows everything: the best that any routing could do for one call."""

    def __init__(self, graph: FlatGraph) -> None:
        self._graph = graph

    def rewire(self, alive: Fits) -> None:
        """Links have failed or come back."""

    def route(self, source: int, goal: int, request: Request, fits: Fits) -> list[int] | None:
        return self._graph.feasible(source, goal, request, fits)


class Hierarchical(Flat):
    """The daemon's routing, if every view were exact and fresh.

    A call makes for the nearest entry of each group that holds its destination. If that breaks a
    bound, crankback is taken to find the best path that enters no group twice.
    """

    def __init__(self, graph: FlatGraph) -> None:
        super().__init__(graph)
        ancestry = cache(group_ancestry)
        self._groups = [ancestry(node.group) for node in graph.lab.nodes.values()]

    def route(self, source: int, goal: int, request: Request, fits: Fits) -> list[int] | None:
        graph = self._graph
        if graph.feasible(source, goal, request, fits) is None:
            return None
        arcs: list[int] = []
        here, within = source, None
        for target in (*self._groups[goal], None):
            if target not in self._groups[here]:
                leg = self._search(here, goal, request, fits, target, within)
                if leg is None:
                    break
                arcs += leg
                here = graph.heads[arcs[-1]] if arcs else here
                within = target
        if here == goal and request.allows(graph.delay(arcs), graph.jitter(arcs)):
            return arcs
        return self._search(source, goal, request, fits, None, None)

    def _search(
        self,
        source: int,
        goal: int,
        request: Request,
        fits: Fits,
        target: str | None,
        within: str | None,
    ) -> list[int] | None:
        """To any node of `target`, or else to the goal, without leaving `within`."""
        graph, groups = self._graph, self._groups
        left_for_good = set(groups[source])

        def arrive(node: int, entered: tuple[str, ...]) -> Hashable:
            """One link can enter several nested groups, and a step only one."""
            if entered:
                return node, entered
            return "goal" if target in groups[node] or node == goal else node

        def onward(vertex: Any) -> Iterator[Arc[int]]:
            if isinstance(vertex, tuple):
                node, entered = vertex
                yield Arc(arrive(node, entered[1:]), 0, 0, entered[0], -1)
                return
            for arc in graph.leaving[vertex]:
                head = graph.heads[arc]
                entered = tuple(group for group in groups[head] if group not in groups[vertex])
                allowed = within is None or within in groups[head]
                if allowed and left_for_good.isdisjoint(entered) and fits(arc):
                    yield graph.step(arc, arrive(head, entered))

        return first_allowed(onward, arrive(source, ()), "goal", request)


class Trees(Flat):
    """Huang's algorithmic routing. A call has one path, and is blocked if that will not do."""

    def __init__(self, graph: FlatGraph, **options: Any) -> None:
        super().__init__(graph)
        self._options = options
        self.routing = TreeRouting(graph.neighbors(), **options)

    def rewire(self, alive: Fits) -> None:
        self.routing = TreeRouting(self._graph.neighbors(alive), **self._options)

    def route(self, source: int, goal: int, request: Request, fits: Fits) -> list[int] | None:
        graph, arcs = self._graph, []
        if (nodes := self.routing.path(source, goal)) is None:
            return None
        for tail, head in pairwise(nodes):
            if len(graph.leaving[tail]) <= len(graph.leaving[head]):
                parallel = [arc for arc in graph.leaving[tail] if graph.heads[arc] == head]
            else:
                parallel = [arc ^ 1 for arc in graph.leaving[head] if graph.heads[arc] == tail]
            if not (usable := list(filter(fits, parallel))):
                return None
            arcs.append(min(usable, key=lambda arc: graph.ways[arc].delay_us))
        return arcs if request.allows(graph.delay(arcs), graph.jitter(arcs)) else None


ROUTERS: dict[str, type[Flat]] = {"flat": Flat, "hierarchical": Hierarchical, "tree": Trees}
