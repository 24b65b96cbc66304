"""A lab in virtual time. Nothing here is random, so the same steps give the same run."""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import partial

from pnni import show
from pnni.model.config import SwitchConfig
from pnni.model.outputs import CallChanged, Close, Compute, Event, Install, Remove, Send
from pnni.model.qos import Request
from pnni.switch import Switch
from pnnilab import convergence
from pnnilab.lab import End, Lab

# Stands in for the time that a switch takes, and keeps a link of no length from being instant.
_HANDLING = 50e-6
_REDIAL = 0.05


class NotConverged(Exception):
    pass


class Network:
    """Each link is a TCP connection: ordered, lossless, and as slow as the link's delay."""

    def __init__(self, lab: Lab, start: bool = True, seed: int = 0) -> None:
        self.lab = lab
        self.now = 0.0
        self._seed = seed
        self.flooded_bytes = 0
        self.switches: dict[str, Switch] = {}
        self.cross_connects: dict[str, dict[int, Install]] = {}  # what a data plane would hold
        self.link_states = ["up"] * len(lab.links)
        self.on_event: Callable[[str, Event], None] = lambda name, event: None
        self.on_call: Callable[[str, CallChanged], None] = lambda name, change: None
        self.on_send: Callable[[End, bytes], bytes] = lambda end, data: data
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._wakes: dict[str, float] = {}
        self._flooded: dict[str, int] = {}
        self._connections: dict[End, int] = {}
        self._far: dict[End, tuple[int, End, float]] = {}
        for index, (link, (a, b)) in enumerate(zip(lab.links, lab.wiring, strict=True)):
            self._far[a] = index, b, link.forward.delay_us / 1e6 + _HANDLING
            self._far[b] = index, a, link.reverse.delay_us / 1e6 + _HANDLING
        if start:
            for name in lab.nodes:
                self.start(name)

    def start(self, name: str, config: SwitchConfig | None = None) -> None:
        config = config or self.lab.switches[name]
        self.switches[name] = Switch(config, self.now, seed=self._seed << 64 | next(self._order))
        self.cross_connects[name] = {}
        self._wakes.pop(name, None)
        self._flooded[name] = 0
        self._wake(name, self.now)
        for link in config.links:
            self._dial(End(name, link.port))

    def kill(self, name: str) -> None:
        for link in self.switches.pop(name).config.links:
            self._hang_up(End(name, link.port))

    def shut_down(self, name: str, grace: float = 0.1) -> None:
        self.act(name, lambda switch: switch.shutdown(self.now))
        self.run_for(grace)
        self.kill(name)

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

    def act(self, name: str, action: Callable[[Switch], object]) -> None:
        action(self.switches[name])
        self._wake(name, self.now)

    def setup(self, source: str, destination: str, request: Request) -> str:
        self._wake(source, self.now)
        return self.switches[source].setup_call(destination, request, self.now)

    def call(self, source: str, destination: str, request: Request) -> show.Document:
        """Set a call up and run until it has connected or been rejected."""
        id, switch = self.setup(source, destination, request), self.switches[source]
        while (call := show.call(switch, id))["state"] == "connecting":
            self.run_for(0.005)
        return call

    def release(self, source: str, id: str) -> None:
        self.act(source, lambda switch: switch.release_call(id, self.now))

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (time, next(self._order), action))

    def run_for(self, seconds: float) -> None:
        end = self.now + seconds
        while self._queue and self._queue[0][0] <= end:
            time, _, action = heapq.heappop(self._queue)
            self.now = max(self.now, time)
            action()
        self.now = end

    def obstacles(self) -> list[str]:
        reports = {name: show.convergence(switch) for name, switch in self.switches.items()}
        impaired = {index for index, state in enumerate(self.link_states) if state != "up"}
        return list(convergence.obstacles(self.lab.wiring, impaired, reports))

    def converge(self, timeout: float = 60.0) -> float:
        """Run until converged. Returns how long that took."""
        began = self.now
        while self.now - began < timeout:
            self.run_for(self.lab.timers.hold_down)
            if all(switch.settled for switch in self.switches.values()) and not self.obstacles():
                return self.now - began
        raise NotConverged("; ".join(self.obstacles()[:5]))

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
        switch = self.switches[name]
        writes: dict[int, list[bytes]] = {}
        for output in switch.outputs():
            if isinstance(output, Send):
                writes.setdefault(output.port, []).append(output.data)
            elif isinstance(output, Event):
                self.on_event(name, output)
            elif isinstance(output, CallChanged):
                self.on_call(name, output)
            elif isinstance(output, Install):
                self.cross_connects[name][output.key] = output
            elif isinstance(output, Remove):
                del self.cross_connects[name][output.key]
            elif isinstance(output, Close):
                self._hang_up(End(name, output.port))
            elif isinstance(output, Compute):
                switch.computed(output, output.run(), self.now)
                self._wake(name, self.now)
        flooded = show.counter(switch, "flooded_bytes")
        self.flooded_bytes += flooded - self._flooded[name]
        self._flooded[name] = flooded
        for port, frames in writes.items():
            self._send(End(name, port), b"".join(frames))

    def _send(self, end: End, data: bytes) -> None:
        index, far, delay = self._far[end]
        if end in self._connections and self.link_states[index] == "up":
            data = self.on_send(end, data)
            self.at(self.now + delay, partial(self._deliver, far, self._connections[end], data))

    def _deliver(self, end: End, connection: int, data: bytes) -> None:
        if self._connections.get(end) == connection and self.link_states[self._far[end][0]] == "up":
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
        if connection is not None and self._connections.get(end) == connection:
            del self._connections[end]
            self.switches[end.node].link_down(end.port, self.now)
            self._wake(end.node, self.now)
        self.at(self.now + _REDIAL, partial(self._dial, end))
