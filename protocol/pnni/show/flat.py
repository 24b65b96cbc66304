"""The view as one flat graph, for those who know nothing of complex nodes.

Another group becomes a node for its nucleus and one for each of its borders. Every step of a
staircase becomes a link of its own, beside the others.
"""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from pnni.aggregation.interface import NUCLEUS, RADIUS
from pnni.model.identifiers import NodeId, digest, is_switch, logical_port
from pnni.model.qos import Staircase
from pnni.model.units import U32_MAX, to_bps
from pnni.paths.staircase import FREE, Links
from pnni.routing.database.members import Link, Member
from pnni.routing.view import View
from pnni.show.routing import Document
from pnni.switch import Switch


def graph(switch: Switch) -> Document:
    """The view as a flat graph. Do not alter it: it is the same object until the view changes."""
    routing = switch.inspect().routing
    return _graph(routing.view())


@lru_cache(maxsize=1)
def _graph(view: View) -> Document:
    return _Flattening(view).document()


def _inner_links(member: Member) -> Links:
    """The links inside a logical node. Source views contradict each other, so are read out."""
    node = member.reader.node
    if node.source_views:
        return {
            (source, target): steps
            for source in member.vertices
            for target, steps in member.reader.crossings(source).items()
            if steps != FREE
        }
    radius = node.links.get(RADIUS, ())
    spokes = {}
    for border in member.vertices:
        spokes[border, NUCLEUS] = spokes[NUCLEUS, border] = radius
    return {ends: steps for ends, steps in {**spokes, **node.links}.items() if ends != RADIUS}


class _End(NamedTuple):
    """One end of a link in the flat graph."""

    node: str
    port: int


class _Flattening:
    """Builds the graph of one view. A border becomes a node when a link first ends at it."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._nodes: dict[str, Document] = {}
        self._nuclei: dict[NodeId, str] = {}

    def document(self) -> Document:
        view = self._view
        parts = Counter[str]()
        for id, node in sorted(view.nodes.items()):
            name = node.member.name
            if is_switch(id):
                self._nuclei[id] = self._add(name, name, "switch", view.config.groups[0].name, id)
            else:  # the parts of a partitioned group share a name, and no name has a line break
                self._nuclei[id] = self._add(f"{name}\n{parts[name]}", name, "nucleus", name, id)
                parts[name] += 1
        links = [row for id in sorted(view.nodes) for row in self._links_of(id)]
        return {"nodes": list(self._nodes.values()), "links": links}

    def _add(self, key: str, name: str, kind: str, group: str, owner: NodeId) -> str:
        """Add a node once, and return its ID, which for a switch is the same in every graph."""
        id = f"{digest(key.encode(), 6):012x}"
        transit = self._view.nodes[owner].member.allows_transit
        row = {"id": id, "name": name, "kind": kind, "group": group, "transit": transit}
        self._nodes.setdefault(id, row)
        return id

    def _node_at(self, node: NodeId, vertex: int) -> str:
        """The ID of the graph's node for a vertex of one of the view's nodes."""
        if is_switch(node) or vertex == NUCLEUS:
            return self._nuclei[node]
        name = self._view.vertex_names.get(vertex, str(vertex))
        return self._add(name, name, "border", self._view.nodes[node].member.name, node)

    def _links_of(self, id: NodeId) -> Iterator[Document]:
        node = self._view.nodes[id]
        if not is_switch(id):
            for (tail, head), steps in _inner_links(node.member).items():
                near = _End(self._node_at(id, tail), logical_port(tail, head, 0))
                far = _End(self._node_at(id, head), logical_port(head, tail, 0))
                yield from _rows(near, far, steps, U32_MAX, node.member.name)
        for edge in node.edges:
            link = edge.link
            if link.remote not in self._nuclei:
                continue
            near = _End(self._node_at(id, link.vertex), link.port)
            far = _End(self._node_at(link.remote, link.remote_vertex), _far_port(link))
            yield from _rows(near, far, link.steps, link.capacity.bandwidth)
            # Nobody whom we hear advertises the way back along an uplink, so the uplink tells it.
            yield from _rows(far, near, link.reverse, U32_MAX)


def _far_port(link: Link) -> int:
    if is_switch(link.remote):
        return link.remote_port
    return logical_port(link.remote_vertex, link.vertex, link.token)


def _rows(
    near: _End, far: _End, steps: Staircase, capacity: int, across: str | None = None
) -> Iterator[Document]:
    """One link for each step, on ports that count up. `across` names the group that it is in."""
    for number, step in enumerate(steps):
        yield {
            "from": near.node,
            "to": far.node,
            "port": (near.port + number) & U32_MAX,
            "remote_port": (far.port + number) & U32_MAX,
            "across": across,
            "capacity_bps": None if capacity == U32_MAX else to_bps(capacity),
            "bandwidth_bps": to_bps(step.bandwidth),
            "delay_us": step.delay,
            "jitter_us": step.jitter,
        }
