"""The network as one switch sees it: its own group in full, and ever coarser nodes around it."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pnni.model.config import SwitchConfig
from pnni.model.errors import UsageError
from pnni.model.identifiers import NO_NODE, Address, NodeId, logical_id, parse_address, vertex_of
from pnni.model.units import U32_MAX
from pnni.paths.guide import Guide, Shortcut
from pnni.paths.staircase import widest
from pnni.routing.database.members import Link, Member
from pnni.routing.database.topology import Topology
from pnni.routing.hierarchy.hierarchy import Representative


class Edge(NamedTuple):
    link: Link
    remote_height: int
    reverse_bandwidth: int


@dataclass(frozen=True, slots=True)
class ViewNode:
    member: Member
    height: int
    edges: list[Edge]


class View:
    """Edges lead sideways or up, never down. So no route re-enters a group that we are in."""

    def __init__(
        self, config: SwitchConfig, topology: Topology, representatives: list[Representative]
    ) -> None:
        self.config = config
        # While a group has no leader, any ID that names the group will do in a transit list.
        self.ancestors = [
            config.node_id(),
            *(
                standing.node
                if standing.node != NO_NODE
                else logical_id(parent.id, child.id, bytes(20))
                for standing, parent, child in zip(
                    representatives[1:], config.groups[1:], config.groups, strict=False
                )
            ),
        ]
        self.nodes: dict[NodeId, ViewNode] = {}
        self.chosen: dict[Any, Any] = {}  # the planner's routes, which go with the view
        heights = {group.id: height for height, group in enumerate(config.groups)}
        frontier = [(self.ancestors[0], 0)]
        while frontier:
            node, height = frontier.pop()
            group = config.groups[height].id
            if node in self.nodes or (member := topology.members(group).get(node)) is None:
                continue
            edges = [
                Edge(link, height, max(widest(one.steps) for one in back))
                for link, back in topology.two_way_links(group, member)
            ]
            for link in member.uplinks:
                if (above := heights.get(link.common_group or b"", 0)) > height:
                    edges.append(Edge(link, above, widest(link.reverse)))
            edges = [edge for edge in edges if edge.link.remote not in self.ancestors[1:]]
            edges.sort(key=lambda edge: edge.link.port)
            self.nodes[node] = ViewNode(member, height, edges)
            frontier += ((edge.link.remote, edge.remote_height) for edge in edges)

    @cached_property
    def directory(self) -> dict[str, Address]:
        """Every switch that can be reached, by name. The nearest wins if two share one."""
        nodes = sorted(self.nodes.values(), key=lambda node: -node.height)
        hosts = {name: address for node in nodes for name, address in node.member.hosts.items()}
        return hosts | {self.config.name: self.config.address}

    def resolve(self, destination: str) -> Address | None:
        """The address of a switch's name, or an address written out."""
        try:
            return self.directory.get(destination) or parse_address(destination)
        except UsageError:
            return None

    def lists(self, destination: str) -> bool:
        """Whether a directory has this name or address, and not just a prefix that covers it."""
        return self.resolve(destination) in self._homes

    @cached_property
    def vertex_names(self) -> dict[int, str]:
        return {vertex_of(address): name for name, address in self.directory.items()}

    @cached_property
    def guide(self) -> Guide:
        """Crossing a logical node counts as free. Our own links are judged by the truth, later."""
        own = self.ancestors[0]
        return Guide(
            own,
            (
                Shortcut(id, edge.link.remote, U32_MAX if id == own else step.bandwidth, step.delay)
                for id, node in self.nodes.items()
                for edge in node.edges
                for step in edge.link.steps
            ),
        )

    @cached_property
    def _homes(self) -> dict[Address, list[NodeId]]:
        homes: dict[Address, list[NodeId]] = {}
        for id, node in self.nodes.items():
            for address in node.member.hosts.values():
                homes.setdefault(address, []).append(id)
        return homes

    def owners(self, address: Address, below: int, excluded: Container[NodeId]) -> set[NodeId]:
        """The nodes lower than `below` in which calls to `address` may end.

        The parts of a partitioned group all advertise the group's prefix. A switch's own address
        is therefore looked up in the directories first. Any other goes by the longest prefix,
        and crankback rules out the parts that turn out not to have it.
        """
        listed = self._homes.get(address)
        candidates = [
            id
            for id in listed or self.nodes
            if self.nodes[id].height < below and id not in excluded
        ]
        if listed:
            return set(candidates)
        matches = [
            (prefix.bits, id)
            for id in candidates
            for prefix in self.nodes[id].member.prefixes
            if prefix.covers(address)
        ]
        longest = max(matches, default=(0, NO_NODE))[0]
        return {id for bits, id in matches if bits == longest}

    def may_leave(self, node: NodeId) -> bool:
        """Whether a route from this switch may go on from `node`."""
        return node == self.ancestors[0] or self.nodes[node].member.allows_transit

    def name_of(self, node: NodeId) -> str | None:
        if node in self.nodes:
            return self.nodes[node].member.name
        return self.config.name_of(node)
