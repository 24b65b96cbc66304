"""Route selection at the source, in path-vector mode.

The source takes the best route of its table that crankback has not ruled out, and plans the way
to that route's egress. The route becomes the top transit list, so from there on the call is
signalled like any other.
"""

from dataclasses import replace
from itertools import pairwise

from pnni.model.identifiers import logical_port
from pnni.model.units import to_cells
from pnni.paths.constrained import Path
from pnni.routing.database.members import Link
from pnni.routing.path_vector.view import VectorView
from pnni.routing.view import Edge, View
from pnni.signalling.messages.clearing import Cause, Clearing
from pnni.signalling.messages.setup import Setup
from pnni.signalling.messages.transit_lists import Hop
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.planning.search import NEEDS_WAVELENGTHS, Obstacle, Planner, no_room
from pnni.wire.elements import Transit, TransitList
from pnni.wire.vectors import Route


class VectorPlanner:
    entered_height = 0

    def __init__(
        self, view: VectorView, setup: Setup, exclusions: Exclusions, obstacle: Obstacle
    ) -> None:
        self._view = view
        self._setup = setup
        self._exclusions = exclusions
        self._obstacle = obstacle
        self.work = 0

    def plan(self) -> Path[Hop] | Clearing:
        view, request = self._view, self._setup.request
        owners = view.owners(self._setup.called, 2, self._exclusions.nodes)
        if not owners or any(view.nodes[owner].height == 0 for owner in owners):
            return self._inside(self._setup)
        routes = [route for owner in sorted(owners) for route in view.routes.get(owner, ())]
        if not routes:
            return Clearing(Cause.DESTINATION_UNREACHABLE, detail="no route has been advertised")
        if request.lightpath and not (routes := [r for r in routes if r.capacity.lightpaths]):
            return Clearing(Cause.NO_WAVELENGTHS, detail=NEEDS_WAVELENGTHS)
        refusal = Clearing(Cause.BANDWIDTH_UNAVAILABLE, detail=no_room(request))
        for route in routes:
            own, *beyond = _hops(route)
            wide = route.capacity.bandwidth >= to_cells(request.bandwidth_bps)
            if not wide or any(map(self._exclusions.rules_out, beyond)):
                continue
            transits = tuple(Transit(hop.node, hop.port) for hop in (own, *beyond))
            known = self._exclusions.known_on(tuple(beyond))
            way = self._inside(
                replace(self._setup, stack=(TransitList(transits=transits),), known=known)
            )
            if not isinstance(way, Clearing):
                return Path(way.delay, way.jitter, (*way.hops, *beyond))
            refusal = Clearing(way.cause, detail="no advertised route can be used")
        if self._exclusions.last_cause is not None:
            return Clearing(self._exclusions.last_cause, detail="no other route is left")
        return refusal

    def _inside(self, setup: Setup) -> Path[Hop] | Clearing:
        planner = Planner(self._view, setup, self._exclusions, self._obstacle)
        outcome = planner.plan()
        self.work += planner.work
        return outcome


def _hops(route: Route) -> list[Hop]:
    hops = []
    for here, there in pairwise(route.hops):
        port = logical_port(here.egress, there.ingress, here.token)
        link = Link(port, here.egress, there.cluster, there.ingress, here.token, ())
        hops.append(Hop(here.cluster, 1, here.ingress, Edge(link, 1, 0)))
    return [*hops, Hop(route.hops[-1].cluster, 1, route.hops[-1].ingress, None)]


def planner_for(
    view: View, setup: Setup, exclusions: Exclusions, obstacle: Obstacle
) -> Planner | VectorPlanner:
    if isinstance(view, VectorView) and not setup.stack:
        return VectorPlanner(view, setup, exclusions, obstacle)
    return Planner(view, setup, exclusions, obstacle)
