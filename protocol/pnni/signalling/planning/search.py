"""The search over a view for the route of least delay that meets a call's bounds.

It knows nothing of roles: a `Goal` says where to end. A state of the search is a node with the
vertex at which it was entered.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from typing import Any, NamedTuple

from pnni.model.identifiers import NodeId, is_switch, vertex_of
from pnni.model.qos import Cost
from pnni.model.records import record
from pnni.model.units import U32_MAX
from pnni.paths.constrained import MAX_LABELS, Arc, Path, PathSearch
from pnni.paths.jaffe import JaffeSearch
from pnni.routing.view import Edge, View
from pnni.signalling.messages.clearing import Cause
from pnni.signalling.messages.setup import Setup
from pnni.signalling.messages.transit_lists import Crossing, Hop
from pnni.signalling.planning.costs import NO_COST, CallCosts, Obstacle
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.planning.plan import Route
from pnni.signalling.planning.stretch import doubtful_hop
from pnni.wire.elements import Transit

# In a view of fewer nodes, a search is over before a guide would have paid for itself.
GUIDED_FROM = 48

_END = None  # the state in which every route ends


@record
class Goal:
    """Where a route ends: in one of the `owners`, or at an exit towards the transits `ahead`."""

    ceiling: int  # the route's nodes are all lower than this
    owners: Set[NodeId] = frozenset()  # the nodes that may have the destination
    exit_port: int = 0  # the logical port to leave by; 0 is any that leads to the next transit
    ahead: Sequence[Transit] = ()

    def is_exit(self, edge: Edge) -> bool:
        if not self.ahead or edge.remote_height < self.ceiling:
            return False
        if self.exit_port:
            return edge.link.logical_port == self.exit_port
        return edge.link.remote == self.ahead[0].node


@record
class SearchResult:
    """The route if there is one, and what stood in the way."""

    route: Route | None
    work: int = 0  # in search labels
    no_destination: bool = False  # no node within reach has the called address
    doubted: bool = False  # the stretch factors ruled out a route that met the bounds
    over_bound: Sequence[Cost] = ()  # of the routes that break a bound, the quickest first
    exact: bool = True  # Jaffe's search is not, and can miss a route
    obstacles: Set[Cause] = frozenset()
    drained: str | None = None  # the last node met that allows no transit


class _Candidate(NamedTuple):
    """A route that meets the bounds, and what the call costs before and after it."""

    route: Route
    outside: Cost


def find_route(
    view: View, setup: Setup, exclusions: Exclusions, obstacle: Obstacle, goal: Goal
) -> SearchResult:
    """Search from this switch to `goal`."""
    if not goal.ahead:
        own = view.own_node
        if own in goal.owners or setup.called == view.config.address:
            return SearchResult(Path(0, 0, (Hop(own, 0, 0, None),)))
        if not goal.owners:
            return SearchResult(None, no_destination=True)
    return _Search(view, setup, exclusions, obstacle, goal).run()


class _Search:
    """Presents a view to `pnni.paths` as one call may use it, and judges the paths that come."""

    def __init__(
        self, view: View, setup: Setup, exclusions: Exclusions, obstacle: Obstacle, goal: Goal
    ) -> None:
        self._view = view
        self._setup = setup
        self._exclusions = exclusions
        self._goal = goal
        self._costs = CallCosts(view, setup, exclusions, obstacle)
        self._doubted: set[Crossing] = set()
        self._drained: str | None = None

    def run(self) -> SearchResult:
        """Search, and search again without each crossing that the stretch factors doubt."""
        route, work = None, 0
        while route is None and work < MAX_LABELS:
            paths = self._new_path_search()
            candidate, over_bound = self._first_within_bounds(paths)
            work += paths.labels
            if candidate is None:
                break
            doubted = doubtful_hop(self._view, self._setup.request, self._exclusions, *candidate)
            if doubted is None:
                route = candidate.route
            else:
                self._doubted.add(doubted.crossing)
        return SearchResult(
            route,
            work,
            doubted=bool(self._doubted),
            over_bound=over_bound,
            exact=isinstance(paths, PathSearch),
            obstacles=self._costs.obstacles,
            drained=self._drained,
        )

    def _new_path_search(self) -> PathSearch[Hop] | JaffeSearch[Hop]:
        config, request = self._view.config, self._setup.request
        start = self._view.own_node, vertex_of(config.address)
        delay, jitter = request.max_delay_us, request.max_jitter_us
        if config.path_selection.search == "jaffe" and delay is not None and jitter is not None:
            return JaffeSearch(self._arcs, start, _END, delay, jitter)
        return PathSearch(
            self._arcs, start, _END, mind_jitter=self._costs.mind_jitter, bound=self._lower_bound()
        )

    def _lower_bound(self) -> Callable[[Any], float] | None:
        """The least delay from a state to the destination, by the view's guide, if that applies.

        It does not once crankback has reported a crossing, which may beat what is advertised.
        """
        if len(self._view.nodes) < GUIDED_FROM or self._goal.ahead or self._exclusions.crossings:
            return None
        delay_from = self._view.guide.towards(self._goal.owners, self._costs.forward_cells)

        def bound(state: Any) -> float:
            if state is _END:
                return 0
            node, _ = state
            return delay_from(node)

        return bound

    def _first_within_bounds(self, routes: Iterable[Route]) -> tuple[_Candidate | None, list[Cost]]:
        """The first route that meets the bounds, and the costs of those that were passed over."""
        request, so_far = self._setup.request, self._setup.trace
        over_bound: list[Cost] = []
        for route in routes:
            for after in self._costs.of_transits(route.hops[-1], self._goal.ahead):
                outside = Cost(so_far.delay_us + after.delay, so_far.jitter_us + after.jitter)
                if request.allows(outside.delay + route.delay, outside.jitter + route.jitter):
                    return _Candidate(route, outside), over_bound
            over_bound.append(Cost(min(route.delay, U32_MAX), min(route.jitter, U32_MAX)))
            if not request.allows(so_far.delay_us + route.delay, 0):
                break  # the routes that follow are slower still
        return None, over_bound

    def _arcs(self, state: Any) -> Iterator[Arc[Hop]]:
        """The ways on from a state: one for each cost of each edge that the call may take."""
        id, vertex = state
        goal, exclusions = self._goal, self._exclusions
        node = self._view.nodes.get(id)
        if node is None:
            return
        if id in goal.owners:
            # What it costs inside a remote group is unknown until its entry switch tells us.
            for cost in exclusions.crossings.get((id, vertex, 0), NO_COST):
                yield Arc(_END, *cost, None, Hop(id, node.height, vertex, None))
            if len(goal.owners) == 1:
                return
        if not self._view.may_leave(id):
            self._drained = node.member.name
            return
        for edge in node.edges:
            remote = edge.link.remote
            if remote in exclusions.nodes or (id, vertex, edge.link.port) in self._doubted:
                continue
            head: tuple[NodeId, int] | None
            if edge.remote_height < goal.ceiling:
                head = remote, edge.link.remote_vertex
                region = None if is_switch(remote) else remote  # a route enters a group once
            elif goal.is_exit(edge):
                head, region = _END, None
            else:
                continue
            for cost in self._costs.of_hop(node, vertex, edge):
                yield Arc(head, *cost, region, Hop(id, node.height, vertex, edge, cost))
