"""A lab's links and clock, in virtual time. The same steps always give the same run."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Generic, Protocol, TypeVar

from pnni.model.config import SwitchConfig
from pnni.model.outputs import Close, Event, Output, Send
from pnnilab.model.lab import End, Lab

# Stands in for the time that a switch takes, and keeps a link of no length from being instant.
_HANDLING = 50e-6
_REDIAL = 0.05


class Machine(Protocol):
    """What is plugged in: a switch, or a part of one."""

    def link_up(self, port: int, now: float) -> None: ...
    def link_down(self, port: int, now: float) -> None: ...
    def receive(self, port: int, data: bytes, now: float) -> None: ...
    def tick(self, now: float) -> None: ...
    def next_deadline(self) -> float: ...
    def outputs(self) -> list[Output]: ...


M = TypeVar("M", bound=Machine)


class NotConverged(Exception):
    pass


class Cables(ABC, Generic[M]):
    """Each link is a TCP connection: ordered, lossless, and as slow as the link's delay."""

    def __init__(self, lab: Lab, start: bool = True, seed: int = 0) -> None:
        self.lab = lab
        self.now = 0.0
        self._seed = seed
        self.switches: dict[str, M] = {}
        self._paused: dict[str, tuple[M, list[Callable[[], None]]]] = {}  # with what has come since
        self.link_states = ["up"] * len(lab.links)
        self.on_event: Callable[[str, Event], None] = lambda name, event: None
        self.on_send: Callable[[End, bytes], bytes] = lambda end, data: data
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._wakes: dict[str, float] = {}
        self._connections: dict[End, int] = {}
        self._configs = dict(lab.switches)  # with the links' present values
        self._arrivals: dict[End, float] = {}  # of the last bytes that each end has sent
        self._far: dict[End, tuple[int, End, float]] = {}
        for index, (link, (a, b)) in enumerate(zip(lab.links, lab.wiring, strict=True)):
            self._far[a] = index, b, link.forward.delay_us / 1e6 + _HANDLING
            self._far[b] = index, a, link.reverse.delay_us / 1e6 + _HANDLING
        if start:
            for name in lab.nodes:
                self.start(name)

    def start(self, name: str, config: SwitchConfig | None = None) -> None:
        config = config or self._configs[name]
        self.switches[name] = self._build(config, self._seed << 64 | next(self._order))
        self._wakes.pop(name, None)
        self._wake(name, self.now)
        for link in config.links:
            self._dial(End(name, link.port))

    def pause(self, name: str) -> None:
        """As SIGSTOP: its connections stay open, and what is sent to it waits."""
        self._paused[name] = self.switches.pop(name), []

    def resume(self, name: str) -> None:
        self.switches[name], backlog = self._paused.pop(name)
        self._wakes.pop(name, None)
        self._wake(name, self.now)  # its timers may well fire before it reads
        for action in backlog:
            self.at(self.now, action)
        for link in self.lab.switches[name].links:
            self.at(self.now + _REDIAL, partial(self._dial, End(name, link.port)))

    def kill(self, name: str) -> None:
        if self._paused.pop(name, None) is None:
            del self.switches[name]
        for link in self.lab.switches[name].links:
            self._hang_up(End(name, link.port))

    def set_link(self, a: str, b: str, state: str) -> None:
        """Set every link between two nodes to `up`, `down` or `blackhole`."""
        for index in self.lab.links_between(a, b):
            self.set_link_at(index, state)

    def set_link_at(self, index: int, state: str) -> None:
        if state == self.link_states[index]:
            return
        self.link_states[index] = state
        if state != "blackhole":
            for end in self.lab.wiring[index]:
                self._lose(end, self._connections.get(end))

    def act(self, name: str, action: Callable[[M], object]) -> None:
        action(self.switches[name])
        self._wake(name, self.now)

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (time, next(self._order), action))

    def run_for(self, seconds: float) -> None:
        end = self.now + seconds
        while self._queue and self._queue[0][0] <= end:
            time, _, action = heapq.heappop(self._queue)
            self.now = max(self.now, time)
            action()
        self.now = end

    @abstractmethod
    def _build(self, config: SwitchConfig, seed: int) -> M: ...

    def _act_on(self, name: str, outputs: list[Output]) -> None:
        """Carry out what is not about links. Called after every tick."""

    def _set_delay(self, end: End, delay_us: int) -> None:
        index, far, _ = self._far[end]
        self._far[end] = index, far, delay_us / 1e6 + _HANDLING

    def _wake(self, name: str, time: float) -> None:
        if time < self._wakes.get(name, math.inf):
            self._wakes[name] = time
            self.at(time, partial(self._tick, name, time))

    def _tick(self, name: str, time: float) -> None:
        if self._wakes.get(name) != time or name not in self.switches:
            return
        del self._wakes[name]
        switch = self.switches[name]
        switch.tick(self.now)
        self._carry_out(name)
        self._wake(name, max(switch.next_deadline(), self.now))

    def _carry_out(self, name: str) -> None:
        writes: dict[int, list[bytes]] = {}
        others: list[Output] = []
        for output in self.switches[name].outputs():
            if isinstance(output, Send):
                writes.setdefault(output.port, []).append(output.data)
            elif isinstance(output, Event):
                self.on_event(name, output)
            elif isinstance(output, Close):
                self._hang_up(End(name, output.port))
            else:
                others.append(output)
        self._act_on(name, others)
        for port, frames in writes.items():
            self._send(End(name, port), b"".join(frames))

    def _send(self, end: End, data: bytes) -> None:
        index, far, delay = self._far[end]
        if end in self._connections and self.link_states[index] == "up":
            data = self.on_send(end, data)
            # Nothing overtakes on a connection, even if its delay has just been shortened.
            arrival = self._arrivals[end] = max(self.now + delay, self._arrivals.get(end, 0))
            self.at(arrival, partial(self._deliver, far, self._connections[end], data))

    def _deliver(self, end: End, connection: int, data: bytes) -> None:
        if self._connections.get(end) != connection or self.link_states[self._far[end][0]] != "up":
            return
        if end.node in self._paused:
            self._paused[end.node][1].append(partial(self._deliver, end, connection, data))
        else:
            self.switches[end.node].receive(end.port, data, self.now)
            self._wake(end.node, self.now)

    def _dial(self, end: End) -> None:
        index, far, _ = self._far[end]
        if self.link_states[index] != "up" or not all(e.node in self.switches for e in (end, far)):
            return
        if end in self._connections or far in self._connections:
            return  # whichever end loses its connection last dials again
        connection = next(self._order)
        for one in (end, far):
            self._carry_out(one.node)
            self._connections[one] = connection
            self.switches[one.node].link_up(one.port, self.now)
            self._wake(one.node, self.now)

    def _hang_up(self, end: End) -> None:
        index, far, delay = self._far[end]
        connection = self._connections.pop(end, None)
        if self.link_states[index] == "up":
            self.at(self.now + delay, partial(self._lose, far, connection))

    def _lose(self, end: End, connection: int | None) -> None:
        if end.node in self._paused:
            self._paused[end.node][1].append(partial(self._lose, end, connection))
        elif connection is not None and self._connections.get(end) == connection:
            del self._connections[end]
            self.switches[end.node].link_down(end.port, self.now)
            self._wake(end.node, self.now)
        self.at(self.now + _REDIAL, partial(self._dial, end))
