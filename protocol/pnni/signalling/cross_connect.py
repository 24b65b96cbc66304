"""One call at one switch: the cross-connect between the leg that it came by and the next."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import NodeId, child_group, is_switch
from pnni.model.outputs import Event, Install, Remove, Severity
from pnni.model.runtime import Runtime
from pnni.routing.router import Router
from pnni.signalling import naming
from pnni.signalling.link.interface import Interface
from pnni.signalling.link.leg import Answer, Leg
from pnni.signalling.messages import spectrum, transit_lists
from pnni.signalling.messages.clearing import FAILURES, Cause, Clearing
from pnni.signalling.messages.setup import Setup, call_id
from pnni.signalling.messages.transit_lists import Hop
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.planning.path_vector import planner_for
from pnni.wire.elements import (
    MAX_HOPS,
    BlockedInterface,
    BlockedLink,
    BlockedNode,
    Crankback,
    PathTrace,
    Wavelength,
)

# One count travels with the call, so this bounds the retries of all switches together.
MAX_CRANKBACKS = 64
_MAX_RECORDED = 2 * MAX_CRANKBACKS
_U64_MAX = (1 << 64) - 1


class Upstream(Protocol):
    """The side that the call came from: a leg, or at the source the call itself."""

    def connect(self, answer: Answer) -> None: ...
    def release(self, clearing: Clearing) -> None: ...
    def move(self) -> None: ...


@dataclass(slots=True)
class Fabric:
    """What the connections of one switch share. The router is replaced when the switch moves."""

    runtime: Runtime
    router: Router
    interfaces: Mapping[int, Interface]
    queue_planning: Callable[["CrossConnect"], None]
    connections: dict["CrossConnect", None] = field(default_factory=dict)
    keys: Iterator[int] = field(default_factory=itertools.count)

    def obstacle(self, port: int, setup: Setup) -> Cause | None:
        if port not in self.interfaces:
            return Cause.NEXT_NODE_UNREACHABLE
        return self.interfaces[port].obstacle_to_sending(setup)


@dataclass(slots=True)
class Attempt:
    """A route that this switch chose, by name, and how it failed if it did."""

    transit_lists: list[list[str]]
    blocked: str | None = None
    cause: str | None = None


@dataclass(slots=True)
class Planning:
    """Kept by a switch that chooses a route, for as long as it may have to choose again."""

    exclusions: Exclusions = field(default_factory=Exclusions)
    attempts: list[Attempt] = field(default_factory=list)
    route: tuple[Hop, ...] = ()


class CrossConnect:
    def __init__(
        self, fabric: Fabric, setup: Setup, upstream: Upstream, planning: Planning | None = None
    ) -> None:
        self._fabric = fabric
        self.setup = setup
        self.id = call_id(setup.identity)
        self.upstream = upstream
        self.downstream: Leg | None = None
        self.planning = planning
        self.connected = False
        self._key = next(fabric.keys)
        self._came_from = (
            naming.neighbor(fabric.router, upstream.port) if isinstance(upstream, Leg) else None
        )
        fabric.connections[self] = None

    @property
    def _config(self) -> SwitchConfig:
        return self._fabric.runtime.config

    @property
    def in_transit(self) -> bool:
        """Whether the call neither starts nor ends here."""
        if not isinstance(self.upstream, Leg):
            return False
        if self.connected:
            return self.downstream is not None
        return bool(transit_lists.remainder(self.setup.stack)) or not self._is_for_us()

    def _is_for_us(self) -> bool:
        return any(prefix.covers(self.setup.called) for prefix in self._config.local_prefixes)

    def begin(self) -> None:
        """Act on a SETUP that came in on a leg."""
        leg = self.upstream
        assert isinstance(leg, Leg)
        height = self._config.height_of(transit_lists.current(self.setup.stack).node)
        looped = self._config.name in self.setup.trace.names  # stale views can do that
        if height is None:
            self._block(Clearing.at_interface(Cause.TRANSIT_IS_NOT_MY_NODE))
        elif looped or (self._fabric.runtime.draining and self.in_transit):
            self._block(Clearing.at_interface(Cause.TEMPORARY_FAILURE))
        else:
            leg.owner = self
            leg.proceed()
            if height == 0:
                self._forward(self.setup)
            else:
                self.planning = Planning()
                self._fabric.queue_planning(self)

    def plan(self) -> int:
        """Choose a route and take it, or give up. Returns the work that this took."""
        if self.planning is None or self not in self._fabric.connections:
            return 0
        view = self._fabric.router.view()
        planner = planner_for(view, self.setup, self.planning.exclusions, self._fabric.obstacle)
        outcome = planner.plan()
        if not isinstance(outcome, Clearing):
            self.planning.route = outcome.hops
            lists = transit_lists.from_route(outcome.hops, view.ancestors, planner.entered_height)
            names = naming.listed(self._fabric.router, lists)
            self.planning.attempts.append(Attempt(names))
            del self.planning.attempts[:-_MAX_RECORDED]
            self._log("info", "route chosen", transit_lists=names)
            known = self.setup.known + self.planning.exclusions.known_on(outcome.hops)
            self._forward(replace(self.setup, stack=self.setup.stack + lists, known=known))
        elif outcome.crankback and not self.planning.attempts:
            self._block(outcome)
        else:
            self._end(outcome)  # the crankback that led here has been counted
        return planner.work

    def clear(self, towards_source: Clearing, towards_destination: Clearing) -> None:
        """End the call in both directions, for a reason of this switch's own."""
        if self.downstream:
            self.downstream.release(towards_destination)
        self._end(towards_source)

    def abandon(self) -> None:
        """End the call here, and have its source find another way."""
        failure = Clearing(Cause.TEMPORARY_FAILURE)
        self.clear(failure if self.connected else Clearing.at_interface(failure.cause), failure)

    def leg_unwanted(self) -> None:
        if self.connected:
            self.upstream.move()

    def leg_connected(self, answer: Answer) -> None:
        if answer.identity:
            self._count(answer.identity.crankbacks)
        wavelength = answer.wavelength if self.setup.request.lightpath else None
        if self.setup.request.lightpath and not self._light(wavelength):
            return
        self.connected = True
        if self.planning:
            self.planning.exclusions, self.planning.route = Exclusions(), ()
        self._log("info", "call connected", upstream=self._came_from)
        trace = answer.trace or self._traced()
        upstream, downstream = (
            leg.side if isinstance(leg, Leg) else None for leg in (self.upstream, self.downstream)
        )
        latest = trace.delay_us + trace.jitter_us
        self._fabric.runtime.outputs.append(
            Install(self._key, self.id, upstream, downstream, self.setup.request, latest)
        )
        self.upstream.connect(Answer(self.setup.identity, trace, wavelength))

    def _light(self, wavelength: Wavelength | None) -> bool:
        """Book the destination's choice on the way out, or else give this route up."""
        if (leg := self.downstream) is None:
            return True
        if wavelength is None or not self.setup.wavelengths >> wavelength.number & 1:
            cause = Cause.NO_WAVELENGTHS  # the neighbour knows nothing of lightpaths
        elif leg.light(self._fabric.interfaces[leg.port].spectrum, wavelength.number):
            return True
        else:
            cause = Cause.WAVELENGTH_COLLISION
            self._fabric.runtime.counters["wavelength_collisions"] += 1
        self.downstream = None
        leg.release(Clearing(Cause.TEMPORARY_FAILURE))  # the call may well be back
        self._block(self._link_blocked(leg.port, cause))
        return False

    def leg_cleared(self, leg: Leg, clearing: Clearing) -> None:
        if leg is self.upstream:
            self.clear(Clearing(clearing.cause), Clearing(clearing.cause))
            return
        self.downstream = None
        reported = clearing.identity.crankbacks if clearing.identity else 0
        if self.connected or clearing.crankback is None:
            self._count(reported)
            self._end(Clearing(clearing.cause))
            return
        if isinstance(clearing.crankback.blocked, BlockedInterface):
            clearing = self._link_blocked(leg.port, clearing.cause)
            self._log_blocked(clearing)
        self._count(max(reported, self.setup.identity.crankbacks + 1))
        self._crank_back(clearing)

    def _forward(self, routed: Setup) -> None:
        """Follow a stack whose current transit is this switch."""
        stack = routed.stack
        onward, own = transit_lists.advance(stack), self._config.node_id()
        if not onward:
            if self._is_for_us():
                self.leg_connected(Answer(wavelength=self._chosen_wavelength()))
            else:
                cause = Cause.DESTINATION_UNREACHABLE
                crankback = Crankback(level=own[0], blocked=BlockedNode(own), cause=cause)
                self._block(Clearing(cause, crankback))
            return
        port = transit_lists.current(stack).port or self._port_to(
            transit_lists.current(onward).node
        )
        interface = self._fabric.interfaces.get(port)
        if interface is None:
            self._block(self._link_blocked(port, Cause.NEXT_NODE_UNREACHABLE))
            return
        trace = self._traced(interface.link.delay_us, interface.link.jitter_us)
        if obstacle := interface.obstacle_to_sending(self.setup):
            self._block(self._link_blocked(port, obstacle))
        elif not self.setup.request.allows(trace.delay_us, trace.jitter_us):
            self._block(self._link_blocked(port, Cause.QOS_UNAVAILABLE))
        elif max(len(trace.names), sum(len(one.transits) for one in onward)) >= MAX_HOPS:
            detail = f"a route may cross at most {MAX_HOPS} switches"
            self._end(Clearing(Cause.RESOURCE_UNAVAILABLE, detail=detail))
        else:
            self.downstream = interface.outgoing(routed.passed_on(trace=trace, stack=onward))
            self.downstream.owner = self
            self.downstream.offer()
            router = self._fabric.router
            to, lists = naming.neighbor(router, port), naming.sent(router, onward)
            self._log("debug", "setup sent", to=to, port=port, delay_us=trace.delay_us, **lists)

    def _chosen_wavelength(self) -> Wavelength | None:
        if not self.setup.request.lightpath:
            return None
        return Wavelength(number=spectrum.choose(self.setup.wavelengths, self.setup.identity))

    def _traced(self, delay_us: int = 0, jitter_us: int = 0) -> PathTrace:
        trace = self.setup.trace
        return PathTrace(
            delay_us=min(trace.delay_us + delay_us, _U64_MAX),
            jitter_us=min(trace.jitter_us + jitter_us, _U64_MAX),
            names=(*trace.names, self._config.name),
        )

    def _port_to(self, node: NodeId) -> int:
        """For a transit list that leaves the choice to us: the emptiest link towards `node`."""

        def leads_there(port: int) -> bool:
            far = self._far_end(port)
            return far == node or (not is_switch(node) and child_group(far) == child_group(node))

        ledgers = {
            port: interface.ledger
            for port, interface in self._fabric.interfaces.items()
            if interface.usable and leads_there(port)
        }
        return max(
            ledgers, key=lambda p: ledgers[p].capacity_bps - ledgers[p].reserved_bps, default=0
        )

    def _far_end(self, port: int) -> NodeId:
        hello = self._fabric.router.ports.get(port)
        if hello and hello.outside:
            return hello.outside.upnode
        return hello.neighbor.node if hello and hello.neighbor else bytes(22)

    def _link_blocked(self, port: int, cause: int) -> Clearing:
        own = self._config.node_id()
        link = BlockedLink(own, port, self._far_end(port))
        return Clearing(cause, Crankback(level=own[0], blocked=link, cause=cause))

    def _count(self, crankbacks: int) -> None:
        if crankbacks > self.setup.identity.crankbacks:
            identity = replace(self.setup.identity, crankbacks=min(crankbacks, 0xFFFF))
            self.setup = replace(self.setup, identity=identity)

    def _block(self, clearing: Clearing) -> None:
        """This switch refuses the call."""
        self._fabric.runtime.counters["calls_blocked"] += 1
        self._log_blocked(clearing)
        self._count(self.setup.identity.crankbacks + 1)
        self._crank_back(clearing)

    def _crank_back(self, clearing: Clearing) -> None:
        """Try again if we chose what was blocked, and pass the crankback upstream if not."""
        planning, crankback = self.planning, clearing.crankback
        if not (planning and crankback and planning.exclusions.learn(planning.route, clearing)):
            self._end(clearing)
            return
        crossing = clearing.costs is not None
        blocked = naming.blocked(self._fabric.router, crankback, crossing, planning.route)
        planning.attempts[-1].blocked, planning.attempts[-1].cause = blocked, str(clearing)
        self._fabric.runtime.counters["crankbacks"] += 1
        self._log("info", "crankback", blocked=blocked, cause=str(clearing))
        if self.setup.identity.crankbacks >= MAX_CRANKBACKS:
            detail = f"gave up after {MAX_CRANKBACKS} crankbacks"
            self._end(Clearing(clearing.cause, detail=detail))
        else:
            self._fabric.queue_planning(self)

    def _end(self, clearing: Clearing) -> None:
        del self._fabric.connections[self]
        if self.connected:
            self._fabric.runtime.outputs.append(Remove(self._key, clearing.cause in FAILURES))
        fields = {"upstream": self._came_from, "crankback": clearing.crankback is not None}
        self._log("info", "call cleared", cause=str(clearing), **fields)
        self.upstream.release(clearing.of_call(self.setup.identity))

    def _log_blocked(self, clearing: Clearing) -> None:
        link, to = clearing.crankback.blocked if clearing.crankback else None, None
        if isinstance(link, BlockedLink) and is_switch(link.node):
            to = naming.neighbor(self._fabric.router, link.port)
        self._log("debug", "call blocked", cause=str(clearing), to=to)

    def _log(self, severity: Severity, event: str, **fields: object) -> None:
        self._fabric.runtime.outputs.append(Event(event, severity, {"call": self.id, **fields}))
