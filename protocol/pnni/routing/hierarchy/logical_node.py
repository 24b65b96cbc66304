"""The logical node that a leader runs for its group, one level up."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from pnni.aggregation import ComplexNode, GroupGraph, aggregate_anyway
from pnni.aggregation.interface import Pair
from pnni.model.identifiers import NodeId, is_switch
from pnni.model.outputs import Compute
from pnni.model.qos import Staircase, Step
from pnni.model.runtime import Runtime
from pnni.paths.staircase import front
from pnni.routing.database.complex_records import link_pages, source_view_pages
from pnni.routing.database.members import Member
from pnni.routing.database.topology import Topology
from pnni.routing.flooding.damping import Damper
from pnni.routing.flooding.origination import Originator
from pnni.routing.flooding.source_view_publisher import SourceViewPublisher
from pnni.routing.hierarchy import summary
from pnni.wire import topology as wire

# The damper's key for a link of the complex node: the border whose source view the link is in, or
# None if it is in none, and the link's ends.
_Damped = tuple[int | None, Pair]


def _damped_links(node: ComplexNode) -> dict[_Damped, Staircase]:
    damped: dict[_Damped, Staircase] = {(None, pair): steps for pair, steps in node.links.items()}
    for border, links in node.source_views.items():
        for pair, steps in links.items():
            damped[border, pair] = steps
    return damped


class LogicalNode:
    """Advertises a child group as one node: its links, addresses, names and complex node.

    The driver computes the complex node, one at a time and at most once in each hold-down.
    """

    def __init__(
        self,
        runtime: Runtime,
        topology: Topology,
        originator: Originator,
        source_views: SourceViewPublisher,
        height: int,
    ) -> None:
        self._runtime = runtime
        self._topology = topology
        self._originator = originator
        self._child = runtime.config.groups[height - 1]
        self._group = runtime.config.groups[height].id
        self._child_members: Mapping[NodeId, Member] = {}
        self._borders: tuple[int, ...] = ()
        self._graph: GroupGraph | None = None
        self._source_views = source_views
        self._complex_node = ComplexNode()
        self._computing = False
        self._rewired = False  # whether `_graph` has other links than the one before
        self._outdated = False  # whether the group may have changed since `_graph` was taken
        self._held_until = -math.inf
        self._stopped = False
        self._damper: Damper[_Damped] = Damper(runtime, self._advertise_complex_node)
        self._timer = runtime.timer(self._aggregate)

    @property
    def pending(self) -> bool:
        return (
            self._computing or self._outdated or self._damper.pending or self._source_views.pending
        )

    def stop(self) -> None:
        self._stopped = True
        self._timer.stop()
        self._damper.clear()
        self._source_views.publish({}, keep=0)

    def reconfigure(self) -> None:
        """Aggregate again if the child group's settings have changed."""
        child = next(group for group in self._runtime.config.groups if group.id == self._child.id)
        if child != self._child:
            self._child = child
            self._graph = None
            self._aggregate_soon()

    def watch_parent(self, members: Mapping[NodeId, Member]) -> None:
        """Tell the source views, if there are any, which links the logical node's own group has."""
        if self._source_views.active:
            self._source_views.watch(
                {(node, link.port) for node, member in members.items() for link in member.links}
            )

    def update(self, members: Mapping[NodeId, Member]) -> None:
        """Advertise the reachable part of the child group."""
        if members is self._child_members:
            return
        self._child_members = members
        links = summary.merge_uplinks(members.values())
        with_resources = [(link, wire.Steps(steps=link.steps)) for link in links]
        summary.publish_links(self._originator, with_resources, self._group)
        summary.publish_contents(self._originator, members.values(), self._child.id)
        self._borders = tuple(sorted({link.vertex for link in links if link.vertex}))
        self._aggregate_soon()

    def _aggregate_soon(self) -> None:
        self._outdated = True
        self._timer.start_by(self._held_until)

    def _aggregate(self) -> None:
        """Ask the driver to compute the complex node, if the group's graph has changed."""
        if self._computing or not self._outdated:
            return
        self._outdated = False
        graph = self._group_graph()
        if graph == self._graph:
            return
        self._rewired = self._graph is None or graph.links.keys() != self._graph.links.keys()
        self._graph = graph
        self._computing = True
        job = partial(aggregate_anyway, graph, self._child.aggregation)
        self._runtime.outputs.append(Compute(job, self._aggregated))

    def _aggregated(self, node: ComplexNode) -> None:
        """Take the computed complex node, and advertise what has changed enough."""
        if self._stopped:
            return
        self._computing = False
        self._runtime.counters["aggregations"] += 1
        if node.notes and not self._complex_node.notes:
            for note in node.notes:
                self._runtime.log("warning", "aggregation", group=self._child.name, note=note)
        before = self._complex_node
        self._complex_node = node
        # Damping is for the comings and goings of calls. A link that fails is always news.
        if self._rewired:
            self._damper.force_all(_damped_links(node))
        else:
            self._damper.offer_all(_damped_links(node))
        if (node.reading, node.stretch) != (before.reading, before.stretch):
            self._advertise_complex_node()
        self._held_until = self._runtime.now + self._runtime.timers.hold_down
        self._timer.start_by(self._held_until)

    def _group_graph(self) -> GroupGraph:
        """The group as links among switches: all of them, or the borders of its logical nodes."""
        offers: dict[Pair, list[Step]] = defaultdict(list)
        transit_members = {
            node: member for node, member in self._child_members.items() if member.allows_transit
        }
        for member in transit_members.values():
            for link, _ in self._topology.two_way_links(self._child.id, member):
                if link.remote in transit_members:
                    offers[link.vertex, link.remote_vertex] += link.steps
            if not is_switch(member.node):
                for vertex in member.vertices:
                    for other, steps in member.reader.crossings(vertex).items():
                        offers[vertex, other] += steps
        links = {}
        for ends, offered in sorted(offers.items()):
            touches_nucleus = 0 in ends  # vertex 0 is no switch
            if offered and not touches_nucleus:
                links[ends] = front(offered)
        return GroupGraph(self._borders, links)

    def _advertise_complex_node(self) -> None:
        """Publish the complex node, with its links as the damper has let them through."""
        links: dict[Pair, Staircase] = {}
        source_views: dict[int, dict[Pair, Staircase]] = {}
        for (border, pair), steps in self._damper.advertised.items():
            if border is None:
                links[pair] = steps
            else:
                source_views.setdefault(border, {})[pair] = steps
        node = replace(self._complex_node, links=links, source_views=source_views)
        self._originator.publish(wire.NodalState, link_pages(node))
        self._source_views.publish(source_view_pages(node), node.keep)
