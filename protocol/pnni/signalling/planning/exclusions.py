"""What crankback has taught one switch about one call."""

from pnni.model.identifiers import NodeId, is_switch
from pnni.model.qos import Cost
from pnni.paths.staircase import cheapest
from pnni.signalling.messages.clearing import Cause, Clearing
from pnni.signalling.messages.transit_lists import Hop
from pnni.wire.elements import BlockedLink, BlockedNode, CrossingCosts


class Exclusions:
    """What this call has found to be blocked, or dearer than advertised."""

    def __init__(self) -> None:
        self.nodes: set[NodeId] = set()
        self.links: set[tuple[NodeId, int]] = set()
        # By logical node, entry vertex and exit port, which is 0 for the destination.
        self.crossings: dict[tuple[NodeId, int, int], list[Cost]] = {}
        self.last_cause: int | None = None
        self.causes: set[int] = set()

    def learn(self, route: tuple[Hop, ...], clearing: Clearing) -> bool:
        """Returns whether the crankback names something on `route`, which can then be avoided."""
        blocked = clearing.crankback.blocked if clearing.crankback else None
        if not isinstance(blocked, BlockedNode | BlockedLink):
            return False
        hop = next((hop for hop in route if hop.node == blocked.node), None)
        if hop is None:
            return False
        if clearing.cause == Cause.WAVELENGTH_COLLISION:
            return True  # the route is not to blame, and may well have another wavelength
        self.last_cause = clearing.cause
        self.causes.add(clearing.cause)
        if isinstance(blocked, BlockedLink):
            self.links.add((hop.node, hop.port))
        elif clearing.costs is None or is_switch(hop.node):
            self.nodes.add(hop.node)
        else:
            key, costs = (hop.node, hop.vertex, hop.port), cheapest(clearing.costs.costs)
            # The same answer twice means that the two views differ. Trying again is futile.
            self.crossings[key] = [] if self.crossings.get(key) == costs else costs
        return True

    def rules_out(self, hop: Hop) -> bool:
        return (
            hop.node in self.nodes
            or (hop.node, hop.port) in self.links
            or self.crossings.get((hop.node, hop.vertex, hop.port)) == []
        )

    def known_on(self, route: tuple[Hop, ...]) -> tuple[CrossingCosts, ...]:
        return tuple(
            CrossingCosts(node=hop.node, port=hop.port, costs=tuple(costs))
            for hop in route
            if (costs := self.crossings.get((hop.node, hop.vertex, hop.port)))
        )
