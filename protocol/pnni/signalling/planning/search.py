"""Route selection for one call at one switch.

The source plans across its whole view. An entry border switch plans across the logical node
that it enters, leaving room in the bounds for the transits that follow.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from pnni.model.identifiers import NodeId, is_switch, vertex_of
from pnni.model.qos import Cost, Request, Staircase
from pnni.model.units import U32_MAX, format_duration, format_rate, to_cells
from pnni.paths.constrained import MAX_LABELS, Arc, Path, PathSearch
from pnni.paths.jaffe import JaffeSearch
from pnni.paths.staircase import chained, cheapest, widest
from pnni.routing.view import Edge, View, ViewNode
from pnni.signalling.messages import transit_lists
from pnni.signalling.messages.clearing import Cause, Clearing
from pnni.signalling.messages.setup import Setup
from pnni.signalling.messages.transit_lists import Hop
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.planning.stretch import doubtful_hop
from pnni.wire.elements import MAX_COSTS, BlockedLink, BlockedNode, Crankback, CrossingCosts

# Why one of this switch's own ports cannot send a call on, if it cannot.
Obstacle: TypeAlias = Callable[[int, Setup], Cause | None]

NEEDS_WAVELENGTHS = "a lightpath needs them on every link, and no route has that"

# In a view of fewer nodes, a search is over before a guide would have paid for itself.
GUIDED_FROM = 48
_MAX_CHOSEN = 256

_GOAL = None
_NOTHING = [Cost(0, 0)]


class Planner:
    """One search. With an empty stack in `setup`, this switch is the source."""

    def __init__(
        self, view: View, setup: Setup, exclusions: Exclusions, obstacle: Obstacle
    ) -> None:
        self._view = view
        self._setup = setup
        self._exclusions = exclusions
        self._obstacle = obstacle
        self._met: set[Cause] = set()
        self._own = view.ancestors[0]
        self._forward = to_cells(setup.request.bandwidth_bps)
        self._reverse = to_cells(setup.request.reverse_bandwidth_bps)
        self._mind_jitter = setup.request.max_jitter_us is not None
        self._entered = transit_lists.current(setup.stack) if setup.stack else None
        self._ahead = transit_lists.remainder(setup.stack)
        self.entered_height = (self._entered and view.config.height_of(self._entered.node)) or 0
        self._ceiling = self.entered_height or len(view.ancestors)
        self._owners: set[NodeId] = set()
        if not self._ahead:
            self._owners = view.owners(setup.called, self._ceiling, exclusions.nodes)
        self._doubted: set[tuple[NodeId, int, int]] = set()
        self._drained: list[str] = []
        self.work = 0

    def plan(self) -> Path[Hop] | Clearing:
        """The route of least delay that meets the bounds, or the reason why there is none.

        A source's first choice stands for as long as its view does, if its own port has room.
        """
        if self._entered or self._exclusions.last_cause is not None or self._exclusions.links:
            return self._search()
        chosen, key = self._view.chosen, (self._setup.called, self._setup.request)
        path: Path[Hop] | None = chosen.get(key)
        if path and not self._obstacle(path.hops[0].port, self._setup):
            return path
        outcome = self._search()
        if isinstance(outcome, Path) and not self._met:
            if len(chosen) >= _MAX_CHOSEN:
                chosen.clear()
            chosen[key] = outcome
        return outcome

    def _search(self) -> Path[Hop] | Clearing:
        if not self._ahead:
            if self._own in self._owners or self._setup.called == self._view.config.address:
                return Path(0, 0, (Hop(self._own, 0, 0, None),))
            if not self._owners:
                return self._refusal(Cause.DESTINATION_UNREACHABLE, None, "")
        request = self._setup.request
        too_dear: list[Cost] = []
        while self.work < MAX_LABELS:
            search = self._new_search()
            path, ahead, too_dear = self._first_within_bounds(search)
            self.work += search.labels
            if path is None:
                break
            if (
                doubted := doubtful_hop(self._view, request, self._exclusions, path, ahead)
            ) is None:
                return path
            self._doubted.add((doubted.node, doubted.vertex, doubted.port))
        if self._doubted:
            return self._refusal(
                Cause.QOS_UNAVAILABLE, [], "the stretch factors rule out every route"
            )
        if too_dear:
            if not isinstance(search, PathSearch):
                detail = "Jaffe's search found no route within the bounds"
            elif self._entered:
                quickest = format_duration(too_dear[0].delay)
                detail = f"the bounds leave too little for the way across, which takes {quickest}"
            else:
                detail = _shortfall(request, too_dear)
            return self._refusal(Cause.QOS_UNAVAILABLE, too_dear, detail)
        if self.work >= MAX_LABELS:
            return self._refusal(Cause.RESOURCE_UNAVAILABLE, [], "the path search hit its limit")
        if self._exclusions.last_cause is not None:
            return self._refusal(self._exclusions.last_cause, [], "no other route is left")
        if Cause.WAVELENGTH_UNAVAILABLE in self._met:
            return self._refusal(Cause.WAVELENGTH_UNAVAILABLE, [], "no route has one free")
        if Cause.NO_WAVELENGTHS in self._met and Cause.BANDWIDTH_UNAVAILABLE not in self._met:
            return self._refusal(Cause.NO_WAVELENGTHS, [], NEEDS_WAVELENGTHS)
        barred = f", and {self._drained[0]} is drained" if self._drained else ""
        return self._refusal(Cause.BANDWIDTH_UNAVAILABLE, [], no_room(request) + barred)

    def _new_search(self) -> PathSearch[Hop] | JaffeSearch[Hop]:
        config, request = self._view.config, self._setup.request
        start = self._own, vertex_of(config.address)
        delay, jitter = request.max_delay_us, request.max_jitter_us
        if config.path_selection.search == "jaffe" and delay is not None and jitter is not None:
            return JaffeSearch(self._arcs, start, _GOAL, delay, jitter)
        return PathSearch(
            self._arcs, start, _GOAL, mind_jitter=self._mind_jitter, bound=self._bound()
        )

    def _bound(self) -> Callable[[Any], float] | None:
        """What crankback has taught of a crossing may be better than what is advertised."""
        if len(self._view.nodes) < GUIDED_FROM or self._ahead or self._exclusions.crossings:
            return None
        left = self._view.guide.towards(self._owners, self._forward)
        return lambda state: 0 if state is _GOAL else left(state[0])

    def _first_within_bounds(
        self, paths: Iterable[Path[Hop]]
    ) -> tuple[Path[Hop] | None, Cost, list[Cost]]:
        """The path, what the call costs outside it, and the costs of the paths passed over."""
        request, so_far = self._setup.request, self._setup.trace
        too_dear: list[Cost] = []
        for path in paths:
            for more in self._cost_ahead(path.hops[-1]):
                outside = Cost(so_far.delay_us + more.delay, so_far.jitter_us + more.jitter)
                if request.allows(outside.delay + path.delay, outside.jitter + path.jitter):
                    return path, outside, too_dear
            too_dear.append(Cost(min(path.delay, U32_MAX), min(path.jitter, U32_MAX)))
            if not request.allows(so_far.delay_us + path.delay, 0):
                break
        return None, _NOTHING[0], too_dear

    def _refusal(self, cause: int, costs: list[Cost] | None, detail: str) -> Clearing:
        """`costs` narrows the blame from the whole node that we entered to this way across it."""
        if self._entered is None:
            return Clearing(cause, detail=detail)
        node, port = self._entered
        if self._ahead and not self._exit_is_open():
            if not any(self._exits()):
                cause, detail = Cause.NEXT_NODE_UNREACHABLE, "the route's way out is gone"
            link = BlockedLink(node, port, self._ahead[0].node)
            return Clearing(
                cause, Crankback(level=node[0], blocked=link, cause=cause), detail=detail
            )
        return Clearing(
            cause,
            Crankback(level=node[0], blocked=BlockedNode(node), cause=cause),
            None
            if costs is None
            else CrossingCosts(node=node, port=port, costs=tuple(costs[:MAX_COSTS])),
            detail=detail,
        )

    def _arcs(self, state: Any) -> Iterator[Arc[Hop]]:
        id, vertex = state
        if (node := self._view.nodes.get(id)) is None:
            return
        if id in self._owners:
            # What it costs inside a remote group is unknown until its entry switch tells us.
            for cost in self._exclusions.crossings.get((id, vertex, 0), _NOTHING):
                yield Arc(_GOAL, *cost, None, Hop(id, node.height, vertex, None))
            if len(self._owners) == 1:
                return
        if not self._view.may_leave(id):
            self._drained = [node.member.name]
            return
        for edge in node.edges:
            remote = edge.link.remote
            head: Any = remote, edge.link.remote_vertex
            if edge.remote_height >= self._ceiling:
                if not self._is_exit(edge):
                    continue
                head = _GOAL
            if remote in self._exclusions.nodes or (id, vertex, edge.link.port) in self._doubted:
                continue
            region = None if head is _GOAL or is_switch(remote) else remote
            for cost in self._costs(node, vertex, edge):
                yield Arc(head, *cost, region, Hop(id, node.height, vertex, edge, cost))

    def _is_exit(self, edge: Edge) -> bool:
        if not (self._entered and self._ahead and edge.remote_height >= self._ceiling):
            return False
        if self._entered.port:
            return edge.link.logical_port == self._entered.port
        return edge.link.remote == self._ahead[0].node

    def _exits(self) -> Iterator[tuple[ViewNode, Edge]]:
        for node in self._view.nodes.values():
            yield from ((node, edge) for edge in node.edges if self._is_exit(edge))

    def _exit_is_open(self) -> bool:
        return any(self._costs(node, edge.link.vertex, edge) for node, edge in self._exits())

    def _costs(self, node: ViewNode, vertex: int, edge: Edge) -> list[Cost]:
        """Of crossing `node` from `vertex` and then taking `edge`, for this call's rates."""
        link, member = edge.link, node.member
        if (
            edge.reverse_bandwidth < self._reverse
            or (member.node, link.port) in self._exclusions.links
        ):
            return []
        if member.node == self._own:  # here the truth is known, and beats the advertisement
            if cause := self._obstacle(link.port, self._setup):
                self._met.add(cause)
            return [] if cause else self._usable(link.steps, 0)
        if self._setup.request.lightpath and not link.capacity.lightpaths:
            self._met.add(Cause.NO_WAVELENGTHS)
            return []
        if (
            learned := self._exclusions.crossings.get((member.node, vertex, link.port))
        ) is not None:
            return learned
        leaving = self._usable(link.steps, self._forward)
        if vertex == link.vertex or not leaving:
            return leaving
        if self._reverse:
            # The widest way back may not be the way forward reversed, so this is only a bound.
            back = member.reader.crossings(link.vertex).get(vertex)
            if back is not None and widest(back) < self._reverse:
                return []
        across = member.reader.crossings(vertex).get(link.vertex, ())
        return chained(self._usable(across, self._forward), leaving)

    def _usable(self, steps: Staircase, bandwidth: int) -> list[Cost]:
        costs = [Cost(step.delay, step.jitter) for step in steps if step.bandwidth >= bandwidth]
        return cheapest(costs) if self._mind_jitter else costs[:1]

    def _cost_ahead(self, last: Hop) -> list[Cost]:
        """Of the transits after this node. A part that we cannot see is hoped to be free."""
        known = {(one.node, one.port): list(one.costs) for one in self._setup.known}
        total = _NOTHING
        edge = last.edge
        for id, port in self._ahead:
            node = self._view.nodes.get(id)
            onward = next((e for e in node.edges if e.link.port == port), None) if node else None
            costs = known.get((id, port))
            if not costs and node and edge and onward:
                costs = self._costs(node, edge.link.remote_vertex, onward)
            total = chained(total, costs or _NOTHING)[:MAX_COSTS]
            edge = onward
        return total


def no_room(request: Request) -> str:
    rates = format_rate(request.bandwidth_bps)
    if request.reverse_bandwidth_bps:
        rates += f" out and {format_rate(request.reverse_bandwidth_bps)} back"
    return f"no route has {rates} free"


def _shortfall(request: Request, costs: list[Cost]) -> str:
    in_time = [cost.jitter for cost in costs if request.allows(cost.delay, 0)]
    if in_time:
        return (
            f"routes within the delay bound have {format_duration(min(in_time))} of jitter or more"
        )
    return f"routes with enough bandwidth take {format_duration(costs[0].delay)} or more"
