"""The logical node that a leader runs for its group, one level up."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from pnni.aggregation import ComplexNode, GroupGraph, aggregate
from pnni.model.identifiers import NodeId
from pnni.model.outputs import Compute
from pnni.model.qos import Step
from pnni.model.runtime import Runtime
from pnni.paths.staircase import front
from pnni.routing import summary
from pnni.routing.damping import Damper
from pnni.routing.members import Member
from pnni.routing.origination import Originator
from pnni.routing.topology import Topology
from pnni.wire import topology as wire
from pnni.wire.tlv import Item

# With one more link of the longest staircase, a PTSE of this size still fits in a packet.
_PTSE_BYTES = 32_000


class LogicalNode:
    def __init__(
        self, runtime: Runtime, topology: Topology, originator: Originator, height: int
    ) -> None:
        self._runtime = runtime
        self._topology = topology
        self._originator = originator
        self._child = runtime.config.groups[height - 1]
        self._group = runtime.config.groups[height].id
        self._members: Mapping[NodeId, Member] = {}
        self._borders: tuple[int, ...] = ()
        self._graph: GroupGraph | None = None
        self._direct = False
        self._computing = False
        self._outdated = False
        self._held_until = -math.inf
        self._stopped = False
        self._damper: Damper[tuple[int, int]] = Damper(runtime, self._advertise_complex_node)
        self._timer = runtime.timer(self._aggregate)

    @property
    def pending(self) -> bool:
        return self._computing or self._outdated or self._damper.pending

    def stop(self) -> None:
        self._stopped = True
        self._timer.stop()
        self._damper.clear()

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
        prefixes = (prefix for member in members.values() for prefix in member.prefixes)
        summarised = summary.summarise(prefixes, self._child.id)
        publish(wire.ReachableAddresses, summary.address_records(summarised))
        hosts = {name: at for member in members.values() for name, at in member.hosts.items()}
        publish(wire.Directory, summary.directory_records(hosts))
        self._borders = tuple(sorted({link.vertex for link in links if link.vertex}))
        self._outdated = True
        self._timer.start_by(self._held_until)

    def _aggregate(self) -> None:
        if self._computing or not self._outdated:
            return
        self._outdated = False
        if (graph := self._group_graph()) != self._graph:
            self._graph = graph
            self._computing = True
            job = partial(aggregate, graph, self._child.aggregation)
            self._runtime.outputs.append(Compute(job, self._aggregated))

    def _aggregated(self, node: ComplexNode) -> None:
        if self._stopped:
            return
        self._computing = False
        self._runtime.counters["aggregations"] += 1
        self._direct = node.direct
        self._damper.offer_all(node.links)
        self._held_until = self._runtime.now + self._runtime.timers.hold_down
        self._timer.start_by(self._held_until)

    def _group_graph(self) -> GroupGraph:
        """The group as links among switches: all of them, or the borders of its logical nodes."""
        offers: dict[tuple[int, int], list[Step]] = defaultdict(list)
        for member in self._members.values():
            for link, _ in self._topology.two_way(self._child.id, member):
                offers[link.vertex, link.remote_vertex] += link.steps
            vertices = sorted({link.vertex for link in member.links + member.uplinks})
            for vertex in vertices:
                for other, steps in member.crossings(vertex).items():
                    offers[vertex, other] += steps
        links = {
            ends: front(steps) for ends, steps in sorted(offers.items()) if all(ends) and steps
        }
        return GroupGraph(self._borders, links)

    def _advertise_complex_node(self) -> None:
        """One PTSE for the links that leave each vertex, so that a change resends few."""
        pages: dict[tuple[int, int], list[Item]] = defaultdict(list)
        sizes: dict[int, int] = defaultdict(int)
        for (vertex, other), steps in sorted(self._damper.advertised.items()):
            pages[vertex, sizes[vertex] // _PTSE_BYTES].append(
                wire.NodalState(
                    flags=wire.DIRECT if self._direct else 0,
                    input_port=vertex,
                    output_port=other,
                    groups=(wire.Steps(steps=steps),),
                )
            )
            sizes[vertex] += 20 + 12 * len(steps)
        self._originator.publish(wire.NodalState, {at: tuple(page) for at, page in pages.items()})
