"""A switch's state as plain data. These are the documents that the HTTP API serves."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, TypeAlias

from pnni.aggregation.interface import NUCLEUS, ComplexNode
from pnni.model.identifiers import NO_NODE, format_node, group_prefix, is_switch
from pnni.model.qos import Request, Staircase
from pnni.model.units import to_bps
from pnni.routing.view import View, ViewNode
from pnni.signalling import transit_lists
from pnni.signalling.call import Call
from pnni.signalling.clearing import Clearing
from pnni.signalling.leg import Leg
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
        "leader": router.hierarchy.standings[0].leader == config.node_id(),
        "border": any(port.outside for port in router.ports.values()),
        "settled": switch.settled,
        "ptses": len(router.database),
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
    for height, (group, standing) in enumerate(
        zip(switch.config.groups, state.standings, strict=True)
    ):
        members = state.topology.reachable(group.id, standing.node)
        leader = members.get(standing.leader)
        seat = state.seats[height] if height < len(state.seats) else None
        rows.append(
            {
                "group": group.name,
                "level": group.id[0],
                "id": str(group_prefix(group.id)),
                "node_id": None if standing.node == NO_NODE else format_node(standing.node),
                "leader": leader.name if leader else None,
                "election": seat.election.machine.state.value if seat else None,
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


def calls(switch: Switch) -> list[Document]:
    return [_call(one) for one in switch._control.calls.values()]


def call(switch: Switch, id: str) -> Document:
    return _call(switch._control.find(id))


def _fields(record: Any) -> Document:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _call(call: Call) -> Document:
    trace = call.trace
    return {
        "id": call.id,
        "destination": call.destination,
        "state": call.state.value,
        "path": list(trace.names) if trace else [],
        "delay_us": trace.delay_us if trace else None,
        "jitter_us": trace.jitter_us if trace else None,
        "wavelength": call.wavelength,
        "crankbacks": call.crankbacks,
        "reroutes": call.reroutes,
        "retries": call.retries,
        "cause": str(call.clearing) if call.clearing else None,
        "cause_code": int(call.clearing.cause) if call.clearing else None,
        **_fields(call.request),
        "attempts": [_fields(attempt) for attempt in call.planning.attempts],
    }


def cross_connects(switch: Switch) -> list[Document]:
    """A call that starts here has no `in` side, and one that ends here no `out` side."""
    return [
        {
            "call": one.id,
            "state": "connected" if one.connected else "connecting",
            **_side("in", one.upstream),
            **_side("out", one.downstream),
            **_channel(one.downstream),
            "bandwidth_bps": one.setup.request.bandwidth_bps,
            "reverse_bandwidth_bps": one.setup.request.reverse_bandwidth_bps,
            "attempts": [_fields(a) for a in one.planning.attempts] if one.planning else [],
        }
        for one in switch._control.fabric.connections
    ]


def _side(name: str, leg: object) -> Document:
    if not isinstance(leg, Leg):
        return {f"{name}_port": None, f"{name}_label": None}
    return {f"{name}_port": leg.port, f"{name}_label": f"{leg.label.vpci}/{leg.label.vci}"}


def _channel(leg: Leg | None) -> Document:
    channel = leg.channel if leg else None
    return channel._asdict() if channel else {"fibre": None, "wavelength": None}


def path(switch: Switch, destination: str, request: Request) -> Document:
    """`delay_us` ends where the destination's group begins: the source cannot see further."""
    route, view = switch._control.preview(destination, request), switch._router.view()
    if isinstance(route, Clearing):
        return {
            "destination": destination,
            "found": False,
            "transit_lists": [],
            "delay_us": None,
            "jitter_us": None,
            "cause": str(route),
        }
    return {
        "destination": destination,
        "found": True,
        "transit_lists": [
            [view.name_of(transit.node) for transit in one.transits]
            for one in transit_lists.from_route(route.hops, view.ancestors)
        ],
        "delay_us": route.delay,
        "jitter_us": route.jitter,
        "cause": None,
    }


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
            }
            for row in links(switch)
        ],
    }
