"""A call at its source, which outlives any one route.

    connecting -> connected -> released
        |   ^---------'        after a failure on its path
        '-> rejected, or released if it had been connected before

A call that finds no route is not given up while the network may still be healing. `retry.py`
says for how long it keeps trying.
"""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum

from pnni.model.errors import excerpt
from pnni.model.identifiers import Address
from pnni.model.machine import Machine
from pnni.model.outputs import CallChanged
from pnni.model.qos import Request
from pnni.routing.view import View
from pnni.signalling.cross_connect import MAX_CRANKBACKS, CrossConnect, Fabric, Planning
from pnni.signalling.link.leg import Answer
from pnni.signalling.messages.clearing import FAILURES, Cause, Clearing
from pnni.signalling.messages.setup import Setup, call_id
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.retry import RetryPolicy
from pnni.wire.elements import CallIdentity, CallingNumber, PathTrace


class State(StrEnum):
    CONNECTING = "connecting"
    CONNECTED = "connected"
    REJECTED = "rejected"
    RELEASED = "released"


class On(StrEnum):
    CONNECT = "connect"
    MOVE = "move"  # a second route has connected, and takes over
    PATH_LOST = "path-lost"
    NO_ROUTE = "no-route"  # a new call gives up
    REROUTE_FAILED = "reroute-failed"  # a call that has lost its path gives up
    OVERDUE = "overdue"  # a permanent call goes on trying where another would give up
    RELEASE = "release"  # by the network or the destination
    HANG_UP = "hang-up"


TABLE: dict[State, dict[On, State]] = {
    State.CONNECTING: {
        On.CONNECT: State.CONNECTED,
        On.NO_ROUTE: State.REJECTED,
        On.REROUTE_FAILED: State.RELEASED,
        On.OVERDUE: State.CONNECTING,
        On.HANG_UP: State.RELEASED,
    },
    State.CONNECTED: {
        On.MOVE: State.CONNECTED,
        On.PATH_LOST: State.CONNECTING,
        On.RELEASE: State.RELEASED,
        On.HANG_UP: State.RELEASED,
    },
    State.REJECTED: {},
    State.RELEASED: {},
}


def resolve(view: View, destination: str) -> Address | Clearing:
    if address := view.resolve(destination):
        return address
    detail = f"no switch called {excerpt(destination)} can be reached"
    return Clearing(Cause.DESTINATION_UNREACHABLE, detail=detail)


class _Spare:
    """Stands in for the call on a route that is not yet its own, or no longer."""

    def __init__(self, connect: Callable[[Answer], None], ended: Callable[[], None]) -> None:
        self._connect = connect
        self._ended = ended

    def connect(self, answer: Answer) -> None:
        self._connect(answer)

    def release(self, clearing: Clearing) -> None:
        self._ended()

    def move(self) -> None:
        pass


class Call:
    def __init__(
        self,
        fabric: Fabric,
        identity: CallIdentity,
        destination: str,
        request: Request,
        permanent: bool,
        on_finish: Callable[["Call"], None],
    ) -> None:
        self._fabric = fabric
        self._runtime = fabric.runtime
        self._identity = identity
        self._on_finish = on_finish
        self.id = call_id(identity)
        self.destination = destination
        self.request = request
        self.permanent = permanent
        self.established = False  # whether it has ever connected, in this life or an earlier
        self._machine = Machine(self._runtime, None, TABLE)
        self.trace: PathTrace | None = None
        self.wavelength: int | None = None
        self.clearing: Clearing | None = None
        self.crankbacks = 0
        self.reroutes = 0
        self.moves = 0
        self.retries = 0
        self.planning = Planning()
        self._connection: CrossConnect | None = None
        self._successor: CrossConnect | None = None
        self._retry = RetryPolicy(self._runtime, destination)
        self._view_changed_at = fabric.router.last_change
        self._timer = self._runtime.lasting_timer(self._try)
        self._timer.soon()
        self._runtime.log(
            "debug", "call requested", call=self.id, destination=destination, **request.as_dict()
        )

    @property
    def state(self) -> State:
        return self._machine.state

    @property
    def undecided(self) -> bool:
        """A permanent call that has tried for the whole reroute time is known to have no route."""
        return self.state is State.CONNECTING and self.clearing is None

    def hang_up(self, cause: Cause = Cause.NORMAL_CLEARING) -> None:
        if self.state in (State.CONNECTING, State.CONNECTED):
            clearing = Clearing(cause)
            self._finish(On.HANG_UP, clearing)
            for connection in filter(None, (self._successor, self._connection)):
                connection.clear(clearing, clearing)

    def connect(self, answer: Answer) -> None:
        self._runtime.counters["calls_rerouted" if self.established else "calls_connected"] += 1
        self._take(On.CONNECT, answer)

    def move(self) -> None:
        """Look for a second route, and leave the present one only when that has connected."""
        if self._successor:
            return
        self._identity = replace(self._identity, crankbacks=0)
        if not isinstance(setup := self._setup(), Clearing):
            spare = _Spare(self._moved, self._stayed)
            self._successor = CrossConnect(self._fabric, setup, spare, Planning())
            self._fabric.queue_planning(self._successor)

    def _moved(self, answer: Answer) -> None:
        old, new = self._connection, self._successor
        assert old and new and new.planning
        old.upstream, new.upstream = new.upstream, self
        self._connection, self._successor, self.planning = new, None, new.planning
        old.clear(Clearing(Cause.NORMAL_CLEARING), Clearing(Cause.NORMAL_CLEARING))
        self.moves += 1
        self._runtime.counters["calls_moved"] += 1
        self._take(On.MOVE, answer)

    def _stayed(self) -> None:
        self._successor = None

    def _take(self, event: On, answer: Answer) -> None:
        self._count(answer.identity or self._identity)
        self.trace, self.established, self.clearing = answer.trace, True, None
        self.wavelength = answer.wavelength.number if answer.wavelength else None
        self._fire(event)

    def release(self, clearing: Clearing) -> None:
        """The network has refused or dropped the present route."""
        self._connection = None
        if self._successor:
            self._successor.abandon()
        if clearing.identity:
            self._count(clearing.identity)
        if self.state is State.CONNECTING:
            self._wait_or_give_up(clearing)
        elif self.state is State.CONNECTED and (clearing.cause in FAILURES or self.permanent):
            self.reroutes += 1
            self._runtime.counters["calls_interrupted"] += 1
            self.trace, self.wavelength, self.planning = None, None, Planning()
            self._retry = RetryPolicy(self._runtime, self.destination)
            self._fire(On.PATH_LOST)
            self._timer.soon()
        elif self.state is State.CONNECTED:
            self._finish(On.RELEASE, clearing)

    def _count(self, identity: CallIdentity) -> None:
        self.crankbacks += identity.crankbacks - self._identity.crankbacks
        self._identity = identity

    def _try(self) -> None:
        """What crankback has taught holds only for the view that it was learnt in."""
        router = self._fabric.router
        self._retry.begin_attempt()
        stale = self._retry.is_stale(router, self.planning.exclusions.causes)
        if self.established or stale or router.last_change != self._view_changed_at:
            self.planning.exclusions = Exclusions()
            self._identity = replace(self._identity, crankbacks=0)
        self._view_changed_at = router.last_change
        if isinstance(setup := self._setup(), Clearing):
            self._wait_or_give_up(setup)
            return
        self._connection = CrossConnect(self._fabric, setup, self, self.planning)
        self._fabric.queue_planning(self._connection)

    def _setup(self) -> Setup | Clearing:
        called = resolve(self._fabric.router.view(), self.destination)
        if isinstance(called, Clearing):
            return called
        calling = CallingNumber(number=self._runtime.config.address)
        return Setup(self._identity, calling, called, self.request, PathTrace())

    def _wait_or_give_up(self, clearing: Clearing) -> None:
        due = self._next_attempt(clearing)
        if due is None and self.permanent and self.established:
            due = self._retry.after_time_is_up()
            news, self.clearing = self.clearing is None, clearing
            if news:
                self._fire(On.OVERDUE)
        if due is None:
            self._finish(On.REROUTE_FAILED if self.established else On.NO_ROUTE, clearing)
        else:
            self.retries += 1
            self._timer.start_at(due)

    def _next_attempt(self, clearing: Clearing) -> float | None:
        if self.established:
            return self._retry.after_lost_path()
        if self._identity.crankbacks >= MAX_CRANKBACKS:
            return None
        met = {clearing.cause, *self.planning.exclusions.causes}
        return self._retry.after_refusal(self._fabric.router, met)

    def _finish(self, event: On, clearing: Clearing) -> None:
        self._timer.retire()
        self.clearing = clearing
        self.planning.exclusions, self.planning.route = Exclusions(), ()
        self._fire(event)
        self._runtime.counters[f"calls_{self.state}"] += 1
        self._on_finish(self)

    def _fire(self, event: On) -> None:
        was = self.state
        if not self._machine.fire(event):
            return
        state = self.state
        fields: dict[str, object] = {"destination": self.destination, "state": state.value}
        fields["was"] = was.value
        if self.clearing:
            fields["cause"] = str(self.clearing)
        elif self.trace:
            fields["path"] = list(self.trace.names)
        self._runtime.log("info", "call state", call=self.id, **fields)
        self._runtime.outputs.append(CallChanged(self.id, state.value))
