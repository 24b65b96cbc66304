"""The ports of one switch, as a call that wants to leave by them sees them."""

from collections.abc import Mapping

from pnni.model.identifiers import NodeId, child_group, is_switch
from pnni.routing.router import Router
from pnni.signalling.link.interface import Interface
from pnni.signalling.messages.clearing import Cause
from pnni.signalling.messages.setup import Setup


def obstacle(interfaces: Mapping[int, Interface], port: int, setup: Setup) -> Cause | None:
    """Why a port cannot send the call on, if it cannot. The port need not exist."""
    if port not in interfaces:
        return Cause.NEXT_NODE_UNREACHABLE
    return interfaces[port].obstacle_to_sending(setup)


def emptiest_towards(interfaces: Mapping[int, Interface], router: Router, node: NodeId) -> int:
    """Of the usable ports that lead to `node`, the one with the most bandwidth free, or else 0."""
    free_bps = {
        port: interface.ledger.unreserved_bps
        for port, interface in interfaces.items()
        if interface.usable and _is_same_node(router.far_end(port), node)
    }
    return max(free_bps, key=lambda port: free_bps[port], default=0)


def _is_same_node(far_end: NodeId, node: NodeId) -> bool:
    """Logical nodes count as the same if they stand for one group, whoever leads it."""
    if is_switch(node):
        return far_end == node
    return child_group(far_end) == child_group(node)
