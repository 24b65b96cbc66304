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

# A link is damped under its view, which is None for a scheme that has no views, and its ends.
_Damped = tuple[int | None, Pair]


class LogicalNode:
    def __init__(
        self,
        runtime: Runtime,
        topology: Topology,
        originator: Originator,
        views: SourceViewPublisher,
        height: int,
    ) -> None:
        self._runtime = runtime
        self._topology = topology
        self._originator = originator
        self._child = runtime.config.groups[height - 1]
        self._group = runtime.config.groups[height].id
        self._members: Mapping[NodeId, Member] = {}
        self._borders: tuple[int, ...] = ()
        self._graph: GroupGraph | None = None
        self._views = views
        self._node = ComplexNode()
        self._computing = False
        self._rewired = False
        self._outdated = False
        self._held_until = -math.inf
        self._stopped = False
        self._damper: Damper[_Damped] = Damper(runtime, self._advertise_complex_node)
        self._timer = runtime.timer(self._aggregate)

    @property
    def pending(self) -> bool:
        return self._computing or self._outdated or self._damper.pending or self._views.pending

    def stop(self) -> None:
        self._stopped = True
        self._timer.stop()
        self._damper.clear()
        self._views.publish({}, 0)

    def reconfigure(self) -> None:
        child = next(one for one in self._runtime.config.groups if one.id == self._child.id)
        if child != self._child:
            self._child, self._graph, self._outdated = child, None, True
            self._timer.start_by(self._held_until)

    def watch_parent(self, members: Mapping[NodeId, Member]) -> None:
        if self._views.active:
            self._views.watch(
                {(node, link.port) for node, one in members.items() for link in one.links}
            )

    def update(self, members: Mapping[NodeId, Member]) -> None:
        """Advertise the reachable part of the child group."""
        if members is self._members:
            return
        self._members = members
        publish = self._originator.publish
        links = summary.merge_uplinks(members.values())
        horizontal, uplinks = summary.link_records(
            ((link, wire.Steps(steps=link.steps)) for link in links), self._group
        )
        publish(wire.HorizontalLink, horizontal)
        publish(wire.Uplink, uplinks)
        summary.publish_contents(self._originator, members.values(), self._child.id)
        self._borders = tuple(sorted({link.vertex for link in links if link.vertex}))
        self._outdated = True
        self._timer.start_by(self._held_until)

    def _aggregate(self) -> None:
        if self._computing or not self._outdated:
            return
        self._outdated = False
        if (graph := self._group_graph()) != self._graph:
            self._rewired = self._graph is None or graph.links.keys() != self._graph.links.keys()
            self._graph = graph
            self._computing = True
            job = partial(aggregate_anyway, graph, self._child.aggregation)
            self._runtime.outputs.append(Compute(job, self._aggregated))

    def _aggregated(self, node: ComplexNode) -> None:
        if self._stopped:
            return
        self._computing = False
        self._runtime.counters["aggregations"] += 1
        if node.notes and not self._node.notes:
            for note in node.notes:
                self._runtime.log("warning", "aggregation", group=self._child.name, note=note)
        before, self._node = self._node, node
        parts = [(None, node.links), *node.views.items()]
        # Damping is for the comings and goings of calls. A link that fails is always news.
        (self._damper.force_all if self._rewired else self._damper.offer_all)(
            {(view, pair): steps for view, links in parts for pair, steps in links.items()}
        )
        if (node.reading, node.stretch) != (before.reading, before.stretch):
            self._advertise_complex_node()
        self._held_until = self._runtime.now + self._runtime.timers.hold_down
        self._timer.start_by(self._held_until)

    def _group_graph(self) -> GroupGraph:
        """The group as links among switches: all of them, or the borders of its logical nodes."""
        offers: dict[Pair, list[Step]] = defaultdict(list)
        open_members = {node: one for node, one in self._members.items() if one.allows_transit}
        for member in open_members.values():
            for link, _ in self._topology.two_way_links(self._child.id, member):
                if link.remote in open_members:
                    offers[link.vertex, link.remote_vertex] += link.steps
            if not is_switch(member.node):
                for vertex in member.vertices:
                    for other, steps in member.reader.crossings(vertex).items():
                        offers[vertex, other] += steps
        links = {
            ends: front(steps) for ends, steps in sorted(offers.items()) if all(ends) and steps
        }
        return GroupGraph(self._borders, links)

    def _advertise_complex_node(self) -> None:
        parts: dict[int | None, dict[Pair, Staircase]] = defaultdict(dict)
        for (view, pair), steps in self._damper.advertised.items():
            parts[view][pair] = steps
        views = {view: links for view, links in parts.items() if view is not None}
        node = replace(self._node, links=parts[None], views=views)
        self._originator.publish(wire.NodalState, link_pages(node))
        self._views.publish(source_view_pages(node), node.keep)
