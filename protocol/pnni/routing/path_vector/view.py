"""The tables of path-vector routing: Fukushima et al., section 3.2.

They are read from the database. A cluster's own links give the intra-cluster table, its borders'
learned routes the inter-cluster table, and the directories of all clusters the mapping of nodes.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import NodeId, vertex_of
from pnni.model.qos import Capacity
from pnni.routing.database.topology import Topology
from pnni.routing.hierarchy.hierarchy import Representative
from pnni.routing.view import View, ViewNode
from pnni.wire.vectors import ClusterHop, Route


class InnerRoute(NamedTuple):
    """A route from this switch to another of its own cluster."""

    delay: int
    nodes: tuple[NodeId, ...]
    capacity: Capacity


def inner_routes(view: View) -> dict[NodeId, InnerRoute]:
    """To each switch of our own group: the quickest route, and the widest of those."""
    found: dict[NodeId, InnerRoute] = {}
    start = InnerRoute(0, (view.own_node,), Capacity())
    frontier = [(start.delay, _widest_first(start.capacity), start)]
    while frontier:
        _, _, route = heapq.heappop(frontier)
        node = route.nodes[-1]
        if node in found or node not in view.nodes:
            continue
        found[node] = route
        if not view.may_leave(node):
            continue
        for link, remote_height, _ in view.nodes[node].edges:
            if remote_height > 0 or link.remote in found or not link.steps:
                continue
            quickest = link.steps[0]
            longer = InnerRoute(
                route.delay + quickest.delay,
                (*route.nodes, link.remote),
                route.capacity.through(link.capacity),
            )
            heapq.heappush(frontier, (longer.delay, _widest_first(longer.capacity), longer))
    return found


def _widest_first(capacity: Capacity) -> tuple[int, int]:
    """A sort key that puts the greater capacity first."""
    return -capacity.lightpaths, -capacity.bandwidth


class VectorView(View):
    """The view of path-vector mode. Other clusters have no edges, and `routes` leads to them."""

    def __init__(
        self, config: SwitchConfig, topology: Topology, representatives: list[Representative]
    ) -> None:
        super().__init__(config, topology, representatives)
        self.routes = self._routes()
        top = config.groups[-1]
        clusters = topology.members(top.id)
        for cluster in self.routes.keys() & clusters.keys():
            self.nodes[cluster] = ViewNode(clusters[cluster], height=1, edges=[])
        self._unrouted = [member for node, member in clusters.items() if node not in self.routes]

    @property
    def without_route(self) -> list[str]:
        """The switches that are known only from clusters to which no route leads."""
        names = (name for cluster in self._unrouted for name in cluster.hosts)
        return [name for name in names if name not in self.directory]

    def _routes(self) -> dict[NodeId, list[Route]]:
        """For each destination, best first: the fewest cluster hops, and then the most capacity."""
        ranked = defaultdict(list)
        for border, inner in inner_routes(self).items():
            if not self.may_leave(border):
                continue
            for destination, route in self._routes_through(border, inner):
                rank = len(route.hops), _widest_first(route.capacity), inner.delay
                ranked[destination].append((rank, route))
        table = {}
        for destination, rows in sorted(ranked.items()):
            distinct: dict[tuple[ClusterHop, ...], Route] = {}  # parallel links repeat a route
            for _, route in sorted(rows):
                distinct.setdefault(route.hops, route)
            table[destination] = list(distinct.values())
        return table

    def _routes_through(self, border: NodeId, inner: InnerRoute) -> Iterator[tuple[NodeId, Route]]:
        """The routes that a border has learned, by destination, extended back to this switch."""
        member = self.nodes[border].member
        if not member.learned_routes:
            return
        _, own_cluster = self.ancestors
        here = vertex_of(self.config.address)
        uplinks = {link.port: link for link in member.uplinks}
        for learned in member.learned_routes:
            link = uplinks.get(learned.port)
            if link is None:
                continue
            first_hop = ClusterHop(here, own_cluster, link.vertex, link.token)
            exit_capacity = inner.capacity.through(link.capacity)
            for capacity, hops in learned.routes:
                if all(hop.cluster != own_cluster for hop in hops):
                    route = Route(exit_capacity.through(capacity), (first_hop, *hops))
                    yield learned.destination, route
