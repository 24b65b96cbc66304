"""Routes and their parts by name, for the operator."""

from pnni.routing.router import Router
from pnni.signalling.messages import transit_lists
from pnni.signalling.messages.transit_lists import Hop, Stack
from pnni.wire.elements import BlockedInterface, BlockedLink, Crankback


def listed(router: Router, stack: Stack) -> list[list[str]]:
    name = router.hierarchy.topology.name_of
    return [[name(transit.node) for transit in one.transits] for one in stack]


def sent(router: Router, stack: Stack) -> dict[str, object]:
    """The stack as it stands in a SETUP, with the place of each list's current transit."""
    return {
        "transit_lists": listed(router, stack),
        "pointers": [transit_lists.index(one) for one in stack],
    }


def neighbor(router: Router, port: int) -> str | None:
    hello = router.ports.get(port)
    return hello.neighbor.name if hello and hello.neighbor else None


def blocked(router: Router, crankback: Crankback, crossing: bool, route: tuple[Hop, ...]) -> str:
    """What the crankback names on `route`. With `crossing`, that is one way into a node."""
    assert not isinstance(crankback.blocked, BlockedInterface)
    hop = next(hop for hop in route if hop.node == crankback.blocked.node)
    name = router.hierarchy.topology.name_of
    if isinstance(crankback.blocked, BlockedLink) and hop.edge:
        return f"the link from {name(hop.node)} to {name(hop.edge.link.remote)}"
    if crossing:
        entry = router.view().vertex_names.get(hop.vertex, "one border")
        return f"{name(hop.node)}, entered at {entry}"
    return name(hop.node)
