"""Call control: hands messages to interfaces, keeps this switch's calls, and paces routing work."""

from collections import deque
from functools import partial

from pnni.model.config import LinkConfig
from pnni.model.errors import UsageError, excerpt
from pnni.model.identifiers import check_name, digest
from pnni.model.qos import Request
from pnni.model.runtime import Runtime
from pnni.paths.constrained import Path
from pnni.routing.router import Router
from pnni.signalling.call import Call, resolve
from pnni.signalling.cross_connect import CrossConnect, Fabric
from pnni.signalling.drain import Drain
from pnni.signalling.link.interface import Interface
from pnni.signalling.messages.clearing import Cause, Clearing
from pnni.signalling.messages.setup import Setup, call_id, identity_of
from pnni.signalling.messages.transit_lists import Hop
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.planning.path_vector import planner_for
from pnni.wire.elements import CallIdentity, PathTrace
from pnni.wire.signalling import decode_message

MAX_CALLS = 100_000
MAX_FINISHED_CALLS = 1000

# After this many search labels a tick ends, so that a burst of calls cannot starve hellos.
_WORK_PER_TICK = 5000
_WORK_PER_CALL = 50
_BREATHER = 1e-6


class CallControl:
    def __init__(self, runtime: Runtime, router: Router, seed: int) -> None:
        self._runtime = runtime
        self.interfaces: dict[int, Interface] = {}
        for link in runtime.config.links:
            self.add_link(link)
        self.fabric = Fabric(runtime, router, self.interfaces, self._queue)
        self.drain = Drain(self.fabric)
        self.calls: dict[str, Call] = {}
        self._finished: deque[str] = deque()
        self._unplanned: deque[CrossConnect] = deque()
        self._planning = runtime.lasting_timer(self._plan)
        self._origin = digest(runtime.config.address + str(seed).encode(), 4)
        self.preview_work = 0  # in search labels, so far
        self._serial = 0
        self._stopped = False

    @property
    def pending(self) -> bool:
        return any(call.undecided for call in self.calls.values()) or any(
            interface.pending for interface in self.interfaces.values()
        )

    def add_link(self, link: LinkConfig) -> None:
        advertise = partial(self._advertise, link.port)
        self.interfaces[link.port] = Interface(self._runtime, link, advertise)

    def port_changed(self, port: int, usable: bool) -> None:
        hello, config = self.fabric.router.ports[port], self._runtime.config
        if usable and (far := hello.neighbor):
            # The end system identifiers come first, because they stay when a switch moves.
            ours, theirs = (config.address[13:], config.node_id()), (far.address[13:], far.node)
            self.interfaces[port].open(ours > theirs)
        elif not hello.keeps_calls:
            self.interfaces[port].close()

    def use(self, router: Router) -> None:
        """Go on with the same calls under a new router."""
        self.fabric.router = router
        for interface in self.interfaces.values():
            router.change_link(interface.link, interface.ledger.available_bps)

    def receive(self, port: int, data: bytes) -> None:
        message = decode_message(data)
        if not self.interfaces[port].usable:
            self._runtime.counters["messages_ignored"] += 1
        elif arrived := self.interfaces[port].receive(message):
            leg, setup = arrived
            if self._stopped:
                leg.release(Clearing.at_interface(Cause.TEMPORARY_FAILURE))
            else:
                CrossConnect(self.fabric, setup, leg).begin()

    def setup(self, destination: str, request: Request, permanent: bool) -> Call:
        while True:
            self._serial = self._serial % 0xFFFF_FFFF + 1
            identity = CallIdentity(origin=self._origin, serial=self._serial)
            if call_id(identity) not in self.calls:
                return self._start(identity, destination, request, permanent)

    def restore(self, id: str, destination: str, request: Request) -> None:
        if id in self.calls:
            raise UsageError(f"there is a call {id} already")
        self._start(identity_of(id), destination, request, permanent=True).established = True

    def _start(
        self, identity: CallIdentity, destination: str, request: Request, permanent: bool
    ) -> Call:
        check_name(destination)
        if self._stopped:
            raise UsageError("the switch is shutting down")
        if len(self.calls) - len(self._finished) >= MAX_CALLS:
            raise UsageError(f"a switch originates at most {MAX_CALLS} calls at once")
        call = Call(self.fabric, identity, destination, request, permanent, self._retire)
        self.calls[call.id] = call
        return call

    def find(self, id: str) -> Call:
        if id not in self.calls:
            raise UsageError(f"{self._runtime.config.name} has originated no call {excerpt(id)}")
        return self.calls[id]

    def preview(
        self, destination: str, request: Request, without: Hop | None = None
    ) -> Path[Hop] | Clearing:
        """The route that a call would try first, or next. Nothing is reserved or sent."""
        view = self.fabric.router.view()
        called = resolve(view, check_name(destination))
        if isinstance(called, Clearing):
            return called
        setup = Setup(CallIdentity(origin=0, serial=0), None, called, request, PathTrace())
        exclusions = Exclusions()
        if without:
            exclusions.links.add((without.node, without.port))
        planner = planner_for(view, setup, exclusions, self.fabric.obstacle)
        outcome = planner.plan()
        self.preview_work += planner.work
        return outcome

    def stop(self) -> None:
        """Release every call. Those that only pass through are told to find another way."""
        self._stopped = True
        for call in list(self.calls.values()):
            call.hang_up(Cause.TEMPORARY_FAILURE if call.permanent else Cause.NORMAL_CLEARING)
        gone = Clearing(Cause.DESTINATION_OUT_OF_ORDER)
        for connection in list(self.fabric.connections):
            if connection.connected and not connection.downstream:
                connection.clear(gone, gone)
            else:
                connection.abandon()

    def _advertise(self, port: int, available_bps: int, freed: bool) -> None:
        self.fabric.router.offers.set_available(port, available_bps, freed)

    def _retire(self, call: Call) -> None:
        self._finished.append(call.id)
        if len(self._finished) > MAX_FINISHED_CALLS:
            del self.calls[self._finished.popleft()]

    def _queue(self, connection: CrossConnect) -> None:
        if len(self._unplanned) > 2 * len(live := self.fabric.connections):
            self._unplanned = deque(one for one in self._unplanned if one in live)
        self._unplanned.append(connection)
        if not self._planning.running:
            self._planning.soon()

    def _plan(self) -> None:
        work = 0
        while self._unplanned and work < _WORK_PER_TICK:
            work += _WORK_PER_CALL + self._unplanned.popleft().plan()
        if self._unplanned:
            self._planning.start(_BREATHER)
