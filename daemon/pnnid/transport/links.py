"""One TCP connection per link.

Either end may dial. The dialler sends an OPEN that names the link, and the other end accepts
by sending its own, or refuses by closing. If both dial at once, the connection dialled by the
switch whose name sorts last survives. Each OPEN also says where its sender takes data frames.
"""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from pnni.wire.frame import OPEN, Channel, Open, encode_frame
from pnnid.cli.command import reason_of
from pnnid.configuration.config import Cable
from pnnid.configuration.endpoint import Endpoint
from pnnid.driver import Driver
from pnnid.plane.line import DelayLine
from pnnid.transport.carrier import Carriers
from pnnid.transport.connection import OPEN_TIMEOUT, Connection, Connections, LinkEnd

_FIRST_REDIAL, _LAST_REDIAL = 0.05, 2.0


class StartError(Exception):
    """The configuration is valid, but the machine will not have it."""


@contextmanager
def listening_on(what: object) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise StartError(f"cannot listen on {what}: {reason_of(error)}") from None


class Link:
    """`state` is the operator's: `up`, `down`, or `blackhole`, which drops all in silence."""

    def __init__(
        self, cable: Cable, driver: Driver, connections: Connections, carriers: Carriers
    ) -> None:
        self._driver = driver
        self._connections = connections
        self._carriers = carriers
        self.cable = cable
        self.state = cable.state
        self._name = self._driver.switch.config.name
        self._data = self._driver.plane.ports[cable.port]
        self._line = DelayLine(self._write)
        self._connection: Connection | None = None
        self._offered: Connection | None = None
        self._expecting = False
        self.interface: int | None = None  # of the last connection
        self._redial = _FIRST_REDIAL
        self._changed = asyncio.Event()

    def set_state(self, state: str) -> None:
        if state == self.state:
            return
        self.state = state
        self._data.silent = state == "blackhole"
        self._driver.log.info("link state set", port=self.cable.port, state=state)
        # A stream with a hole in it cannot go on, so leaving `blackhole` reconnects too.
        if state != "blackhole":
            self.disconnect()
        self._redial = _FIRST_REDIAL
        self._changed.set()

    def carrier_changed(self, present: bool) -> None:
        if self._connection and not present:
            self._driver.counters["carrier_losses"] += 1
            reason = "the interface has lost its carrier"
            self._driver.log.info("connection closed", port=self.cable.port, reason=reason)
            self.disconnect()
        elif present and not self._connection:
            self._redial = _FIRST_REDIAL
            self._changed.set()

    def recable(self, cable: Cable) -> None:
        """Take other keys, or another state."""
        old, self.cable = self.cable, cable
        if self._connection and self._connection.session:
            self._connection.session.rekey(cable.keys)
        if cable.state != old.state:
            self.set_state(cable.state)

    def offer(self, connection: Connection) -> None:
        """We have dialled. With a key, this is called again once the challenge is answered."""
        if self._connection or self.state != "up":
            connection.close()
            return
        self._offered = connection
        if self.cable.keys and not connection.session:
            connection.challenge()
        elif not self._send_open(connection):
            connection.close()

    def adopt(self, connection: Connection, dialled_by: LinkEnd | None, data_port: int) -> bool:
        """The neighbour's OPEN has come on `connection`. Returns whether the link takes it."""
        if self._connection or self.state != "up" or dialled_by not in (None, self):
            return False
        if dialled_by is None:
            if self._offered and not self._offered.closed.is_set():
                if self._name > self.cable.neighbor:
                    return False
                self._offered.close()
            if not self._send_open(connection):
                return False
        self._offered = None
        self._driver.flush()  # nothing meant for the last connection may reach this one
        self._connection, connection.link = connection, self
        self._data.connect(connection.local, connection.remote, data_port, connection.session)
        self.interface = self._carriers.watch(connection.remote[0])
        self._driver.counters["connections"] += 1
        self._driver.tell(self._driver.switch.link_up, self.cable.port)
        self.expect(False)
        return True

    def receive(self, data: bytes) -> None:
        if self.state == "up":
            self._driver.tell(self._driver.switch.receive, self.cable.port, data)

    def send(self, data: bytes) -> None:
        if self._connection:
            self._line.send(data, self._data.delay)

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()

    def lost(self) -> None:
        self._connection = None
        self._line.clear()
        self._data.disconnect()
        self._redial = _FIRST_REDIAL
        self._changed.set()
        self._driver.tell(self._driver.switch.link_down, self.cable.port)

    def _write(self, data: bytes) -> None:
        if self._connection and self.state == "up":
            self._connection.write(data)

    def _send_open(self, connection: Connection) -> bool:
        try:
            data_port = self._data.bind(connection.local, self.cable.data_port)
        except OSError as error:
            self._driver.log.warning(
                "cannot open the data port", port=self.cable.port, reason=error.strerror
            )
            return False
        opening = Open(self._name, self.cable.neighbor, self.cable.index, data_port)
        connection.write(encode_frame(Channel.OPEN, OPEN.encode(opening)))
        return True

    async def keep_dialling(self, far_end: Endpoint, together: bool) -> None:
        loop = asyncio.get_running_loop()
        complained = False
        if together and self._name < self.cable.neighbor:  # its connection would displace ours
            await self._pause(self._driver.timers.peer_search)
        while True:
            self._changed.clear()
            if self._connection or self.state != "up":
                self.expect(False)
                await self._changed.wait()
                complained = False
            else:
                connection = None
                try:
                    async with asyncio.timeout(OPEN_TIMEOUT):
                        _, connection = await loop.create_connection(
                            lambda: Connection(self._driver, self._connections, self), *far_end
                        )
                    await connection.closed.wait()
                    raise ConnectionError("it closes the connection; do its links and keys match?")
                except (OSError, UnicodeError) as error:  # the latter for a bad host name
                    # On a busy machine a handshake can time out, and two diallers can cross.
                    if connection is None or self._redial > 4 * _FIRST_REDIAL:
                        self.expect(False)
                    if not complained and self._redial == _LAST_REDIAL:
                        complained = True
                        reason = str(error) or "timed out"
                        self._driver.log.warning("cannot connect", to=str(far_end), reason=reason)
            delay, self._redial = self._redial, min(2 * self._redial, _LAST_REDIAL)
            await self._pause(delay)

    def expect(self, neighbor: bool) -> None:
        """From the start, until the link is up or its neighbour proves not to be there."""
        if neighbor != self._expecting:
            self._expecting = neighbor
            self._driver.tell(self._driver.switch.link_opening, self.cable.port, neighbor)

    async def _pause(self, delay: float) -> None:
        self._changed.clear()
        alarm = asyncio.get_running_loop().call_later(delay, self._changed.set)
        try:
            await self._changed.wait()
        finally:
            alarm.cancel()


class Links:
    def __init__(self, driver: Driver, cables: tuple[Cable, ...]) -> None:
        self.driver = driver
        self.ports: dict[int, Link] = {}
        self._carriers = Carriers(self._carrier_changed)
        self._by_name: dict[tuple[str, int], Link] = {}
        self._connections = Connections(driver, self._by_name)
        self.unopened = self._connections.unopened
        self.captures = self._connections.captures
        self._server: asyncio.Server | None = None
        self._diallers: dict[int, asyncio.Task[None]] = {}
        for cable in cables:
            self.add(cable)

    def add(self, cable: Cable) -> None:
        link = Link(cable, self.driver, self._connections, self._carriers)
        self.ports[cable.port] = self.driver.wires[cable.port] = link
        self._by_name[cable.neighbor, cable.index] = link

    def remove(self, port: int) -> None:
        link = self.ports.pop(port)
        link.set_state("down")
        link.expect(False)
        del self._by_name[link.cable.neighbor, link.cable.index], self.driver.wires[port]
        if dialler := self._diallers.pop(port, None):
            dialler.cancel()

    async def listen(self, endpoint: Endpoint | None, bound: socket.socket | None = None) -> None:
        """In place of any earlier address. Connections that were made to that one stay."""
        if self._server:
            self._server.close()
            self._server = None
        loop = asyncio.get_running_loop()
        if bound:
            self._server = await loop.create_server(self._accept, sock=bound)
        elif endpoint:
            with listening_on(endpoint):
                self._server = await loop.create_server(self._accept, *endpoint)

    def dial(self, together: bool = False) -> None:
        """`together` says that the neighbours are starting too, and will dial us."""
        for port, link in self.ports.items():
            if link.cable.connect and port not in self._diallers:
                link.expect(True)
                dialling = link.keep_dialling(link.cable.connect, together)
                self._diallers[port] = asyncio.create_task(dialling)

    def _accept(self) -> Connection:
        return Connection(self.driver, self._connections)

    def _carrier_changed(self, interface: int, present: bool) -> None:
        for link in self.ports.values():
            if link.interface == interface:
                link.carrier_changed(present)

    async def close(self) -> None:
        self._carriers.close()
        if self._server:
            self._server.close()
        for task in self._diallers.values():
            task.cancel()
        await asyncio.gather(*self._diallers.values(), return_exceptions=True)
        for connection in list(self.unopened):
            connection.close()
        for link in self.ports.values():
            link.disconnect()
