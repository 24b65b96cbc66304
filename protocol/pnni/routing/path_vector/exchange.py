"""Path-vector routing: what a border switch tells its neighbours in other clusters, and hears.

As in BGP, a route is sent when it changes and withdrawn when it goes, and one that lists the
receiver's cluster is refused. So a route can never grow by going round a loop. Where BGP has
sessions among the borders of one system, ours flood what they learn as PTSEs.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice

from pnni.model.errors import ProtocolError
from pnni.model.identifiers import NO_NODE, NodeId, vertex_of
from pnni.model.outputs import Send
from pnni.model.qos import Capacity
from pnni.model.runtime import Runtime
from pnni.routing.adjacency.hello import HelloProtocol
from pnni.routing.hierarchy.hierarchy import Hierarchy
from pnni.routing.path_vector.view import VectorView
from pnni.wire import vectors as wire
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.routing import encode_packet
from pnni.wire.tlv import every

MAX_DESTINATIONS = 10_000
_PER_UPDATE = 9  # destinations; this many fit in a packet, however long their routes


@dataclass(slots=True)
class Session:
    sent: int = 0
    received: int = 0
    told: dict[NodeId, tuple[wire.Route, ...]] = field(default_factory=dict)
    heard: dict[NodeId, tuple[wire.Route, ...]] = field(default_factory=dict)


class VectorExchange:
    def __init__(
        self,
        runtime: Runtime,
        hierarchy: Hierarchy,
        ports: Mapping[int, HelloProtocol],
        view: Callable[[], VectorView],
    ) -> None:
        self._runtime = runtime
        self._hierarchy = hierarchy
        self._ports = ports
        self._view = view
        self.sessions: dict[int, Session] = {}
        self._held_until = -math.inf
        self._advertising = runtime.timer(self._advertise)
        self._publishing = runtime.timer(self._publish)

    @property
    def pending(self) -> bool:
        return self._advertising.running or self._publishing.running

    def port_changed(self, port: int) -> None:
        if self._ports[port].outside:
            self.sessions.setdefault(port, Session())
        elif self.sessions.pop(port, None):
            self._publishing.soon()
        self.review()

    def review(self) -> None:
        """The routes may have changed."""
        if self.sessions:
            self._advertising.start_by(self._held_until)

    def receive(self, port: int, update: wire.RouteUpdate) -> None:
        if (session := self.sessions.get(port)) is None or update.sequence <= session.received:
            self._runtime.counters["packets_ignored"] += 1
            return
        if update.sequence != session.received + 1:
            raise ProtocolError(f"route update {update.sequence} follows {session.received}")
        session.received = update.sequence
        own = self._hierarchy.representatives[1].node
        for offer in every(update.groups, wire.Routes):
            routes = tuple(route for route in offer.routes if _is_simple(route, own))
            if refused := len(offer.routes) - len(routes):
                self._runtime.counters["route_loops_refused"] += refused
            if routes:
                session.heard[offer.destination] = routes
            else:
                session.heard.pop(offer.destination, None)
        if len(session.heard) > MAX_DESTINATIONS:
            raise ProtocolError(f"a neighbour offers routes to over {MAX_DESTINATIONS} clusters")
        self._publishing.soon()

    def _publish(self) -> None:
        records = {
            (port, to): (wire.LearnedRoutes(port=port, destination=to, routes=routes),)
            for port, session in self.sessions.items()
            for to, routes in session.heard.items()
        }
        if self._hierarchy.local_nodes:
            self._hierarchy.originators[0].publish(wire.LearnedRoutes, records)

    def _advertise(self) -> None:
        for port, session in self.sessions.items():
            outside = self._ports[port].outside
            wanted = self._routes_for(outside.upnode) if outside else {}
            changed = (
                wire.Routes(destination=to, routes=wanted.get(to, ()))
                for to in sorted(wanted.keys() | session.told.keys())
                if wanted.get(to) != session.told.get(to)
            )
            while batch := tuple(islice(changed, _PER_UPDATE)):
                self._send(port, session, batch)
            session.told = wanted

    def _routes_for(self, neighbor: NodeId) -> dict[NodeId, tuple[wire.Route, ...]]:
        """The best few to each destination, of those that the neighbour's cluster could use."""
        if NO_NODE in (own := self._hierarchy.representatives[1].node, neighbor):
            return {}
        here = wire.ClusterHop(vertex_of(self._runtime.config.address), own)
        offers: dict[NodeId, tuple[wire.Route, ...]] = {own: (wire.Route(Capacity(), (here,)),)}
        for destination, routes in () if self._runtime.draining else self._view().routes.items():
            usable = (route for route in routes if _is_simple(route, neighbor))
            if best := tuple(islice(usable, wire.MAX_ALTERNATES)):
                offers[destination] = best
        return offers

    def _send(self, port: int, session: Session, offers: tuple[wire.Routes, ...]) -> None:
        session.sent += 1
        packet = encode_packet(wire.RouteUpdate(sequence=session.sent, groups=offers))
        frame = encode_frame(Channel.ROUTING, packet)
        self._runtime.counters["route_updates_sent"] += 1
        self._runtime.counters["flooded_bytes"] += len(frame)
        self._runtime.outputs.append(Send(port, frame))
        self._held_until = self._runtime.now + self._runtime.timers.hold_down


def _is_simple(route: wire.Route, receiver: NodeId) -> bool:
    """Whether the route, with the receiver in front, lists no cluster twice and is not too long."""
    clusters = {receiver, *(hop.cluster for hop in route.hops)}
    return len(route.hops) < len(clusters) <= wire.MAX_CLUSTER_HOPS
