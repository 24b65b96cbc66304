"""The switch, its links and neighbours, its database and its view."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from pnni.aggregation import weights_of
from pnni.aggregation.interface import NUCLEUS, ComplexNode
from pnni.model.identifiers import NO_NODE, format_node, group_prefix, is_switch
from pnni.model.qos import Staircase
from pnni.model.units import to_bps
from pnni.routing.view import View, ViewNode
from pnni.switch import Switch
from pnni.wire.ptse import TYPE_NAMES

Document: TypeAlias = dict[str, Any]


def node(switch: Switch) -> Document:
    config, router = switch.config, switch._router
    return {
        "name": config.name,
        "group": config.groups[0].name,
        "id": format_node(config.node_id()),
        "address": config.address.hex(),
        "leader": router.hierarchy.representatives[0].leader == config.node_id(),
        "border": any(port.outside for port in router.ports.values()),
        "priority": config.priority,
        "routing": config.routing,
        "draining": switch._runtime.draining,
        "settled": switch.settled,
        "ptses": len(router.database),
        "database_bytes": router.database.bytes,
        "view_changed_us": round(router.hierarchy.topology.routes_changed_at * 1e6),
        "counters": dict(sorted(switch._runtime.counters.items())),
    }


def counter(switch: Switch, name: str) -> int:
    return switch._runtime.counters.get(name, 0)


def links(switch: Switch) -> list[Document]:
    """`state` is `up` once the databases are in step, and `connecting` on the way there."""
    rows = []
    for port, hello in switch._router.ports.items():
        peer = switch._router.peer_on(port)
        state = "up" if peer and peer.full else "connecting" if hello.connected else "down"
        rows.append(
            {
                "port": port,
                "neighbor": hello.neighbor.name if hello.neighbor else None,
                "state": state,
                "hello": hello.machine.state.value,
                "bandwidth_bps": hello.link.bandwidth_bps,
                "reserved_bps": switch._control.interfaces[port].ledger.reserved_bps,
                "delay_us": hello.link.delay_us,
                "jitter_us": hello.link.jitter_us,
                "loss_ratio": hello.link.loss_ratio,
                "fibres": hello.link.fibres,
                "wavelengths": hello.link.wavelengths,
                "lightpaths": switch._control.interfaces[port].spectrum.booked,
                "differences": [one._asdict() for one in switch._settings_check.differences(port)],
            }
        )
    return rows


def neighbors(switch: Switch) -> list[Document]:
    return [
        {
            "name": peer.name,
            "id": format_node(peer.node),
            "state": peer.machine.state.value,
            "ports": sorted(peer.ports),
            "common_group": next(g.name for g in switch.config.groups if g.id in peer.scopes),
        }
        for peer in sorted(switch._router.flooding.peers.values(), key=lambda peer: peer.name)
    ]


def hierarchy(switch: Switch) -> list[Document]:
    """One row for each group that the switch is in, its own first."""
    state, rows = switch._router.hierarchy, []
    for height, (group, representative) in enumerate(
        zip(switch.config.groups, state.representatives, strict=True)
    ):
        members = state.topology.reachable(group.id, representative.node)
        leader = members.get(representative.leader)
        local = state.local_nodes[height] if height < len(state.local_nodes) else None
        rows.append(
            {
                "group": group.name,
                "level": group.id[0],
                "id": str(group_prefix(group.id)),
                "node_id": None
                if representative.node == NO_NODE
                else format_node(representative.node),
                "leader": leader.name if leader else None,
                "election": local.election.machine.state.value if local else None,
                "scheme": group.aggregation.scheme,
                "weights": weights_of(group.aggregation),
                "members": sorted(member.name for member in members.values()),
            }
        )
    return rows


def database(switch: Switch) -> list[Document]:
    topology, now = switch._router.hierarchy.topology, switch._runtime.now
    rows = []
    for entry in sorted(switch._router.database, key=lambda entry: entry.key):
        originator = entry.key.originator
        member = topology.members(entry.group).get(originator)
        rows.append(
            {
                "originator": member.name if member else format_node(originator),
                "originator_id": format_node(originator),
                "level": entry.group[0],
                "id": entry.key.id,
                "type": TYPE_NAMES.get(entry.ptse.type, str(entry.ptse.type)),
                "sequence": entry.ptse.sequence,
                "lifetime_s": entry.lifetime(now),
                "bytes": entry.size,
            }
        )
    return rows


def topology(switch: Switch) -> Document:
    """The view that routes are computed on. A complex node's nucleus is `null`."""
    view = switch._router.view()
    nodes = sorted(view.nodes.values(), key=lambda node: (node.height, node.member.name))
    return {
        "nodes": [_view_node(view, one) for one in nodes],
        "links": [
            {
                "from": one.member.name,
                "to": view.name_of(edge.link.remote) or format_node(edge.link.remote),
                "from_switch": _vertex(view, edge.link.vertex),
                "to_switch": _vertex(view, edge.link.remote_vertex),
                "port": edge.link.port,
                **step,
            }
            for one in nodes
            for edge in one.edges
            for step in _steps(edge.link.steps)
        ],
    }


def _view_node(view: View, node: ViewNode) -> Document:
    member = node.member
    return {
        "name": member.name,
        "id": format_node(member.node),
        "kind": "switch" if is_switch(member.node) else "logical",
        "group": view.config.groups[node.height].name,
        "prefixes": [str(prefix) for prefix in member.prefixes],
        "complex_node": complex_node(member.reader.node, partial(_vertex, view)),
    }


def complex_node(node: ComplexNode, name: Callable[[int], str | None]) -> list[Document]:
    """One row per link and step. A source-oriented node's rows say whose `view` they are in."""
    return [
        {
            "from": name(pair[0]),
            "to": name(pair[1]),
            **step,
            "stretch_excess": node.stretch.get(pair),
            "view": name(view),
        }
        for view, links in [(NUCLEUS, node.links), *node.views.items()]
        for pair, steps in links.items()
        for step in _steps(steps)
    ]


def _vertex(view: View, vertex: int) -> str | None:
    return view.vertex_names.get(vertex, str(vertex)) if vertex else None


def _steps(steps: Staircase) -> list[Document]:
    return [
        {"bandwidth_bps": to_bps(step.bandwidth), "delay_us": step.delay, "jitter_us": step.jitter}
        for step in steps
    ]


def convergence(switch: Switch) -> Document:
    """What an observer needs to tell whether this switch agrees with its neighbours."""
    router = switch._router
    return {
        "settled": switch.settled,
        "generation": router.database.generation,
        "digests": {group.name: router.database.digest(group.id) for group in switch.config.groups},
        "links": [
            {
                "port": row["port"],
                "state": row["state"],
                "hellos": router.ports[row["port"]].digests,
                "packets": _packets(switch, row["port"]),
            }
            for row in links(switch)
        ],
    }


def _packets(switch: Switch, port: int) -> tuple[int, int]:
    """The unacknowledged kinds, sent and received: clustering packets and route updates."""
    organiser, vectors = switch._organiser, switch._router.vectors
    sent, received = organiser.exchanged(port) if organiser else (0, 0)
    session = vectors.sessions.get(port) if vectors else None
    return (sent + session.sent, received + session.received) if session else (sent, received)
