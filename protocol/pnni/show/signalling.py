"""Calls, cross-connects, and the route that a call would take."""

from typing import Any

from pnni.model.qos import Request
from pnni.show.routing import Document
from pnni.signalling import naming
from pnni.signalling.call import Call
from pnni.signalling.link.leg import Leg
from pnni.signalling.messages import transit_lists
from pnni.signalling.messages.clearing import Clearing
from pnni.switch import Switch


def calls(switch: Switch) -> list[Document]:
    return [_call(one) for one in switch._control.calls.values()]


def call(switch: Switch, id: str) -> Document:
    return _call(switch._control.find(id))


def _fields(record: Any) -> Document:
    return {name: getattr(record, name) for name in record.__slots__}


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
        "moves": call.moves,
        "permanent": call.permanent,
        "retries": call.retries,
        "cause": str(call.clearing) if call.clearing else None,
        "cause_code": int(call.clearing.cause) if call.clearing else None,
        **call.request.as_dict(),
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


def drain(switch: Switch) -> Document:
    passing = (one.id for one in switch._control.fabric.connections if one.in_transit)
    return {"draining": switch._runtime.draining, "remaining": list(dict.fromkeys(passing))}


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
        "transit_lists": naming.listed(
            switch._router, transit_lists.from_route(route.hops, view.ancestors)
        ),
        "delay_us": route.delay,
        "jitter_us": route.jitter,
        "cause": None,
    }
