"""The tables of path-vector routing: Fukushima et al., section 3.2.

They are read from the database. A cluster's own links give the intra-cluster table, its borders'
learned routes the inter-cluster table, and the directories of all clusters the mapping of nodes.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import NodeId, vertex_of
from pnni.model.qos import Capacity
from pnni.routing.database.topology import Topology
from pnni.routing.hierarchy.hierarchy import Representative
from pnni.routing.view import View, ViewNode
from pnni.wire.vectors import ClusterHop, Route


class InnerRoute(NamedTuple):
    delay: int
    nodes: tuple[NodeId, ...]
    capacity: Capacity


def inner_routes(view: View) -> dict[NodeId, InnerRoute]:
    """To each switch of our own group: the quickest route, and the widest of those."""
    found: dict[NodeId, InnerRoute] = {}
    frontier = [(0, (0, 0), InnerRoute(0, (view.ancestors[0],), Capacity()))]
    while frontier:
        route = heapq.heappop(frontier)[2]
        if (node := route.nodes[-1]) in found or node not in view.nodes:
            continue
        found[node] = route
        for link, height, _ in view.nodes[node].edges if view.may_leave(node) else ():
            if height == 0 and link.remote not in found and link.steps:
                delay = route.delay + link.steps[0].delay
                longer = InnerRoute(
                    delay, (*route.nodes, link.remote), route.capacity.through(link.capacity)
                )
                heapq.heappush(frontier, (delay, _widest_first(longer.capacity), longer))
    return found


def _widest_first(capacity: Capacity) -> tuple[int, int]:
    return -capacity.lightpaths, -capacity.bandwidth


class VectorView(View):
    """Other clusters are nodes with no edges. Only `routes` says how to get to them."""

    def __init__(
        self, config: SwitchConfig, topology: Topology, representatives: list[Representative]
    ) -> None:
        super().__init__(config, topology, representatives)
        self.routes = self._routes()
        clusters = topology.members(config.groups[1].id)
        for cluster in self.routes.keys() & clusters.keys():
            self.nodes[cluster] = ViewNode(clusters[cluster], 1, [])
        self._unrouted = [member for node, member in clusters.items() if node not in self.routes]

    @property
    def without_route(self) -> list[str]:
        """The switches that are known only from clusters to which no route leads."""
        names = (name for cluster in self._unrouted for name in cluster.hosts)
        return [name for name in names if name not in self.directory]

    def _routes(self) -> dict[NodeId, list[Route]]:
        """For each destination, best first: the fewest cluster hops, and then the most capacity."""
        own, here = self.ancestors[1], vertex_of(self.config.address)
        ranked = defaultdict(list)
        for border, inner in inner_routes(self).items():
            member = self.nodes[border].member
            uplinks = {link.port: link for link in member.uplinks}
            for learned in member.learned_routes if self.may_leave(border) else ():
                if (link := uplinks.get(learned.port)) is None:
                    continue
                first = ClusterHop(here, own, link.vertex, link.token)
                out = inner.capacity.through(link.capacity)
                for capacity, hops in learned.routes:
                    if all(hop.cluster != own for hop in hops):
                        route = Route(out.through(capacity), (first, *hops))
                        rank = len(hops), _widest_first(route.capacity), inner.delay
                        ranked[learned.destination].append((rank, route))
        table = {}
        for destination, rows in sorted(ranked.items()):
            distinct: dict[tuple[ClusterHop, ...], Route] = {}  # parallel links repeat a route
            for _, route in sorted(rows):
                distinct.setdefault(route.hops, route)
            table[destination] = list(distinct.values())
        return table
