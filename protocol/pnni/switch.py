"""One switch, with no input or output of its own.

Its driver tells it what has happened and when, on any clock that only goes forward:

    switch = Switch(config, now)
    switch.link_up(port, now)
    switch.receive(port, data, now)

and then, after each batch of such calls and whenever `next_deadline()` comes:

    switch.tick(now)
    for output in switch.outputs():
        ...  # see pnni.model.outputs
"""

from dataclasses import replace
from typing import Any

from pnni import aggregation
from pnni.clustering import placement
from pnni.clustering.organiser import Organiser
from pnni.model.config import LinkConfig, SwitchConfig
from pnni.model.errors import ProtocolError, UsageError
from pnni.model.outputs import Close, Compute, Output
from pnni.model.qos import Request
from pnni.model.runtime import Runtime
from pnni.routing.router import Router
from pnni.signalling.control import CallControl
from pnni.wire import clustering
from pnni.wire.frame import Channel, FrameReader
from pnni.wire.routing import decode_packet


class Switch:
    """`seed` goes into call IDs and random waits. With a new one at each start, no ID recurs."""

    def __init__(self, config: SwitchConfig, now: float, seed: int = 0) -> None:
        for group in config.groups:
            aggregation.check(group.aggregation)
        self._top = config.groups[-1]
        self._runtime = Runtime(_at_start(config), now)
        self._router = Router(self._runtime, self._port_changed, self._fell_silent)
        self._control = CallControl(self._runtime, self._router, seed)
        self._readers: dict[int, FrameReader] = {}
        self._stopping = False
        self._organiser = None
        if settings := self.config.clustering:
            self._organiser = Organiser(self._runtime, settings, seed, self._move)

    @property
    def config(self) -> SwitchConfig:
        """With the groups that the switch is in now."""
        return self._runtime.config

    def link_up(self, port: int, now: float) -> None:
        """The port has a new connection. Any earlier one counts as lost."""
        self.link_down(port, now)
        self._readers[port] = FrameReader()
        self._router.ports[port].link_up()
        if self._organiser:
            self._organiser.link_up(port)

    def link_down(self, port: int, now: float) -> None:
        self._check_port(port)
        self._set_time(now)
        self._readers.pop(port, None)
        self._router.ports[port].link_down()
        self._port_changed(port, False)
        if self._organiser:
            self._organiser.link_down(port)

    def change_link(self, link: LinkConfig, now: float) -> None:
        """Give a port new values. Calls that they no longer suit are rerouted."""
        self._check_port(link.port)
        self._set_time(now)
        interface = self._control.interfaces[link.port]
        if link != interface.link:
            interface.change(link)
            self._router.change_link(link, interface.ledger.available_bps)
            if self._organiser:
                self._organiser.change_link(link)

    def receive(self, port: int, data: bytes, now: float) -> None:
        """Take bytes from the port's connection, cut anywhere. Bad ones give a `Close`."""
        self._set_time(now)
        if (reader := self._readers.get(port)) is None:
            return
        reader.feed(data)
        try:
            while frame := reader.next_frame():
                self._router.ports[port].heard()
                if frame[0] is Channel.ROUTING:
                    self._receive_packet(port, frame[1])
                elif frame[0] is Channel.SIGNALLING:
                    self._control.receive(port, frame[1])
                else:
                    raise ProtocolError(f"a frame of channel {frame[0].name} came on an open link")
        except ProtocolError as error:
            self._runtime.counters["malformed"] += 1
            self._close(port, str(error))

    def computed(self, job: Compute, result: Any, now: float) -> None:
        self._set_time(now)
        job._finish(result)

    def setup_call(self, destination: str, request: Request, now: float) -> str:
        """Start a call to a switch's name or to an address. Returns the call's ID."""
        self._set_time(now)
        return self._control.setup(destination, request).id

    def release_call(self, id: str, now: float) -> None:
        self._set_time(now)
        self._control.find(id).hang_up()

    def shutdown(self, now: float) -> None:
        """Release all calls and flush all own PTSEs. Drive on until `settled`, then close."""
        self._set_time(now)
        self._stopping = True
        self._control.stop()
        self._router.leave()

    def tick(self, now: float) -> None:
        self._set_time(now)
        self._runtime.run_due()

    def next_deadline(self) -> float:
        """When `tick` is next needed; infinity if never."""
        return self._runtime.next_deadline()

    def outputs(self) -> list[Output]:
        """Hand over everything produced since the last call, in order."""
        outputs, self._runtime.outputs = self._runtime.outputs, []
        return outputs

    @property
    def settled(self) -> bool:
        """Whether nothing is undecided, held down, unsent or unacknowledged."""
        organising = self._organiser and self._organiser.pending and not self._stopping
        return not (self._router.pending or self._control.pending or organising)

    def _receive_packet(self, port: int, data: bytes) -> None:
        if self._router.ports[port].repeats(data):
            return
        packet = decode_packet(data)
        if self._organiser and isinstance(packet, clustering.PACKETS):
            self._organiser.receive(port, packet)
        else:
            self._router.receive(port, packet, data)

    def _move(self, heads: tuple[str, ...]) -> None:
        """Join other groups. Routing restarts under a new ID, and links and calls stay up."""
        if self._stopping or not self.config.clustering:
            return
        self._router.leave()
        self._runtime.run_due()  # sends the flushes, while the neighbours still know us
        groups = placement.groups_of(heads, self._top, self.config.clustering.levels)
        self._runtime.regroup(self.config.placed(groups))
        self._runtime.counters["regroupings"] += 1
        self._runtime.log("info", "group joined", group=groups[0].name)
        self._router = Router(self._runtime, self._port_changed, self._fell_silent)
        self._control.use(self._router)
        for port in self._readers:
            self._router.ports[port].link_up()

    def _check_port(self, port: int) -> None:
        if port not in self._router.ports:
            raise UsageError(f"{self.config.name} has no port {port}")

    def _set_time(self, now: float) -> None:
        self._runtime.now = max(self._runtime.now, now)

    def _port_changed(self, port: int, usable: bool) -> None:
        self._control.port_changed(port, usable)

    def _fell_silent(self, port: int) -> None:
        self._runtime.counters["hello_timeouts"] += 1
        self._close(port, "the neighbour has fallen silent")

    def _close(self, port: int, reason: str) -> None:
        self._runtime.log("warning", "connection closed", port=port, reason=reason)
        self.link_down(port, self._runtime.now)
        self._runtime.outputs.append(Close(port, reason))


def _at_start(config: SwitchConfig) -> SwitchConfig:
    """Path vectors run between the lowest groups, so in that mode there are no others."""
    if config.clustering:
        return config.placed(placement.apart(config.name))
    if config.routing == "path-vector":
        return replace(config, groups=(config.groups[0], config.groups[-1]))
    return config
