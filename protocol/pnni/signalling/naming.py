"""Routes and their parts by name, for the operator."""

from collections.abc import Callable

from pnni.model.identifiers import NodeId
from pnni.routing.router import Router
from pnni.signalling.messages.clearing import Clearing
from pnni.signalling.messages.transit_lists import Hop, Stack
from pnni.wire.elements import BlockedLink


def stack_names(stack: Stack, name_of: Callable[[NodeId], str]) -> list[list[str]]:
    return [[name_of(transit.node) for transit in one.transits] for one in stack]


def blocked_part(router: Router, clearing: Clearing, hop: Hop) -> str:
    """Name what a crankback blames at `hop`: the link out, one way into the node, or the node."""
    name = router.name_of(hop.node)
    if isinstance(clearing.blocked, BlockedLink) and hop.edge:
        return f"the link from {name} to {router.name_of(hop.edge.link.remote)}"
    if clearing.costs is not None:
        entry = router.view().vertex_names.get(hop.vertex, "one border")
        return f"{name}, entered at {entry}"
    return name
