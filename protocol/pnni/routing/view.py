"""The network as one switch sees it: its own group in full, and ever coarser nodes around it."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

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
    """A link of the view. `reverse_bandwidth` is the most that its other direction offers."""

    link: Link
    remote_height: int
    reverse_bandwidth: int


@dataclass(frozen=True, slots=True)
class ViewNode:
    """A member, the height of its group above our own, and the edges that leave it."""

    member: Member
    height: int
    edges: list[Edge]


def _ancestors(config: SwitchConfig, representatives: list[Representative]) -> list[NodeId]:
    """The node that stands for this switch in each of its groups, starting with the switch."""
    ancestors = [config.node_id()]
    for height, (child, parent) in enumerate(pairwise(config.groups), start=1):
        node = representatives[height].node
        if node == NO_NODE:
            # While a group has no leader, any ID that names the group will do in a transit list.
            node = logical_id(parent.id, child.id, leader=bytes(20))
        ancestors.append(node)
    return ancestors


class View:
    """The graph that a switch routes on: every node that it can reach, in each of its groups.

    Edges lead sideways or up, never down. So no route re-enters a group that we are in.
    """

    def __init__(
        self, config: SwitchConfig, topology: Topology, representatives: list[Representative]
    ) -> None:
        self.config = config
        self.ancestors = _ancestors(config, representatives)
        self.own_node = config.node_id()
        self.nodes: dict[NodeId, ViewNode] = {}
        self._heights = {group.id: height for height, group in enumerate(config.groups)}
        self._add_reachable_nodes(topology)

    def _add_reachable_nodes(self, topology: Topology) -> None:
        frontier = [(self.own_node, 0)]
        while frontier:
            node, height = frontier.pop()
            if node in self.nodes:
                continue
            group = self.config.groups[height].id
            member = topology.members(group).get(node)
            if member is None:
                continue
            edges = self._edges(topology, member, height)
            self.nodes[node] = ViewNode(member, height, edges)
            frontier += ((edge.link.remote, edge.remote_height) for edge in edges)

    def _edges(self, topology: Topology, member: Member, height: int) -> list[Edge]:
        """A member's two-way links and its uplinks, by port. None leads to an ancestor of ours."""
        group = self.config.groups[height].id
        edges = []
        for link, links_back in topology.two_way_links(group, member):
            reverse_bandwidth = max(widest(back.steps) for back in links_back)
            edges.append(Edge(link, height, reverse_bandwidth))
        for link in member.uplinks:
            if link.common_group not in self._heights:
                continue
            remote_height = self._heights[link.common_group]
            if remote_height > height:
                edges.append(Edge(link, remote_height, widest(link.reverse)))
        logical_ancestors = self.ancestors[1:]
        edges = [edge for edge in edges if edge.link.remote not in logical_ancestors]
        edges.sort(key=lambda edge: edge.link.port)
        return edges

    @cached_property
    def directory(self) -> dict[str, Address]:
        """Every switch that can be reached, by name. The nearest wins if two share one."""
        nodes = sorted(self.nodes.values(), key=lambda node: -node.height)
        hosts = {name: address for node in nodes for name, address in node.member.hosts.items()}
        return hosts | {self.config.name: self.config.address}

    def resolve(self, destination: str) -> Address | None:
        """The address of a switch's name, or an address written out."""
        if address := self.directory.get(destination):
            return address
        try:
            return parse_address(destination)
        except UsageError:
            return None

    def lists(self, destination: str) -> bool:
        """Whether a directory has this name or address, and not just a prefix that covers it."""
        return self.resolve(destination) in self._nodes_by_address

    @cached_property
    def vertex_names(self) -> dict[int, str]:
        return {vertex_of(address): name for name, address in self.directory.items()}

    @cached_property
    def guide(self) -> Guide:
        """Lower bounds on delay, which steer the search for a route.

        Crossing a logical node counts as free. Our own links count as unlimited, since the planner
        checks them against their true state.
        """
        shortcuts = []
        for id, node in self.nodes.items():
            for edge in node.edges:
                for step in edge.link.steps:
                    bandwidth = U32_MAX if id == self.own_node else step.bandwidth
                    shortcuts.append(Shortcut(id, edge.link.remote, bandwidth, step.delay))
        return Guide(self.own_node, shortcuts)

    @cached_property
    def _nodes_by_address(self) -> dict[Address, list[NodeId]]:
        """For each switch's address, the nodes whose directories list it."""
        nodes: dict[Address, list[NodeId]] = {}
        for id, node in self.nodes.items():
            for address in node.member.hosts.values():
                nodes.setdefault(address, []).append(id)
        return nodes

    def owners(self, address: Address, below: int, excluded: Container[NodeId]) -> set[NodeId]:
        """The nodes lower than `below` in which calls to `address` may end.

        The parts of a partitioned group all advertise the group's prefix. A switch's own address
        is therefore looked up in the directories first. Any other goes by the longest prefix,
        and crankback rules out the parts that turn out not to have it.
        """
        listed = self._nodes_by_address.get(address)
        nodes = self.nodes if listed is None else listed
        candidates = [id for id in nodes if self.nodes[id].height < below and id not in excluded]
        if listed:
            return set(candidates)
        matches = [
            (prefix.bits, id)
            for id in candidates
            for prefix in self.nodes[id].member.prefixes
            if prefix.covers(address)
        ]
        longest = max((bits for bits, _ in matches), default=0)
        return {id for bits, id in matches if bits == longest}

    def may_leave(self, node: NodeId) -> bool:
        """Whether a route from this switch may go on from `node`."""
        return node == self.own_node or self.nodes[node].member.allows_transit

    def name_of(self, node: NodeId) -> str | None:
        if node in self.nodes:
            return self.nodes[node].member.name
        return self.config.name_of(node)
