"""This end of one link, which has at most one TCP connection.

Either end may dial. The dialler sends an OPEN that names the link, and the other end accepts
by sending its own, or refuses by closing. If both dial at once, the connection dialled by the
switch whose name sorts last survives. Each OPEN also says where its sender takes data frames.
"""

import asyncio

from pnni.wire.frame import OPEN, Channel, Open, encode_frame
from pnnid.configuration.config import TransportConfig
from pnnid.configuration.endpoint import Endpoint
from pnnid.driver import Driver
from pnnid.plane.line import DelayLine
from pnnid.transport.carrier import Carriers
from pnnid.transport.connection import OPEN_TIMEOUT, Connection, Connections, LinkEnd

_FIRST_REDIAL_DELAY, _LONGEST_REDIAL_DELAY = 0.05, 2.0


class Link:
    """Gets a connection for one link, and passes bytes between it and the switch.

    The operator sets `state`: `up`, `down`, or `blackhole`, which drops all traffic in silence.
    """

    def __init__(
        self, config: TransportConfig, driver: Driver, connections: Connections, carriers: Carriers
    ) -> None:
        self.config = config
        self.port = config.port
        self.neighbor = config.neighbor
        self.state = config.state
        self.plane_port = driver.plane_port(config.port)
        self.interface: int | None = None  # of the last connection
        self._driver = driver
        self._switch = driver.switch
        self._name = driver.name
        self._connections = connections
        self._carriers = carriers
        self._delay_line = DelayLine(self._write)
        self._connection: Connection | None = None
        self._offered: Connection | None = None  # dialled by us, and not answered yet
        self._opening = False
        self._redial_delay = _FIRST_REDIAL_DELAY
        self._changed = asyncio.Event()

    def set_state(self, state: str) -> None:
        if state == self.state:
            return
        self.state = state
        self.plane_port.silent = state == "blackhole"
        self._driver.log.info("link state set", port=self.port, state=state)
        # A stream with a hole in it cannot go on, so leaving `blackhole` reconnects too.
        if state != "blackhole":
            self.disconnect()
        self._wake_dialler()

    def set_opening(self, opening: bool) -> None:
        """Tell the switch whether to expect the link to come up soon.

        That holds from the start, until the link is up or its neighbour proves not to be there.
        """
        if opening != self._opening:
            self._opening = opening
            self._driver.tell(self._switch.link_opening, self.port, opening)

    def carrier_changed(self, present: bool) -> None:
        if self._connection and not present:
            self._driver.counters["carrier_losses"] += 1
            reason = "the interface has lost its carrier"
            self._driver.log.info("connection closed", port=self.port, reason=reason)
            self.disconnect()
        elif present and not self._connection:
            self._wake_dialler()

    def reconfigure(self, config: TransportConfig) -> None:
        """Take other keys, or another state. Any other change needs a new link."""
        old = self.config
        self.config = config
        if self._connection:
            self._connection.rekey(config.keys)
        if config.state != old.state:
            self.set_state(config.state)

    def offer(self, connection: Connection) -> None:
        """Send our OPEN on a connection that we have dialled.

        With a key, send a challenge instead. This is called again once that is answered.
        """
        if not self._wants_connection():
            connection.close()
            return
        self._offered = connection
        if self.config.keys and not connection.session:
            connection.challenge()
            return
        sent = self._send_open(connection)
        if not sent:
            connection.close()

    def adopt(self, connection: Connection, dialled_by: LinkEnd | None, data_port: int) -> bool:
        """Take a connection on which the neighbour's OPEN has come. Return False to refuse it."""
        if not self._wants_connection() or dialled_by not in (None, self):
            return False
        if dialled_by is None:
            if self._offered and not self._offered.is_closed:  # both ends have dialled
                if self._name > self.neighbor:
                    return False
                self._offered.close()
            if not self._send_open(connection):
                return False
        self._offered = None
        self._driver.flush()  # nothing meant for the last connection may reach this one
        self._connection = connection
        connection.link = self
        self.plane_port.connect(connection.local, connection.remote, data_port, connection.session)
        self.interface = self._carriers.watch(connection.remote_host)
        self._driver.counters["connections"] += 1
        self._driver.tell(self._switch.link_up, self.port)
        self.set_opening(False)
        return True

    def receive(self, data: bytes) -> None:
        if self.state == "up":
            self._driver.tell(self._switch.receive, self.port, data)

    def send(self, data: bytes) -> None:
        if self._connection:
            self._delay_line.send(data, self.plane_port.delay)

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()

    def connection_lost(self) -> None:
        self._connection = None
        self._delay_line.clear()
        self.plane_port.disconnect()
        self._wake_dialler()
        self._driver.tell(self._switch.link_down, self.port)

    async def keep_dialling(self, far_end: Endpoint, together: bool) -> None:
        """Dial whenever the link wants a connection, and double the pause after each failure.

        `together` says that the neighbour is starting too, and will dial us.
        """
        warned = False
        if together and self._name < self.neighbor:  # its connection would displace ours
            await self._pause(self._driver.timers.peer_search)
        while True:
            self._changed.clear()
            if self._wants_connection():
                reason = await self._dial(far_end)
                if not warned and self._redial_delay == _LONGEST_REDIAL_DELAY:
                    warned = True
                    self._driver.log.warning("cannot connect", to=str(far_end), reason=reason)
            else:
                self.set_opening(False)
                await self._changed.wait()
                warned = False
            delay = self._redial_delay
            self._redial_delay = min(2 * delay, _LONGEST_REDIAL_DELAY)
            await self._pause(delay)

    async def _dial(self, far_end: Endpoint) -> str:
        """Dial once. Return the reason when that fails, or when the connection has closed."""
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(OPEN_TIMEOUT):
                _, connection = await loop.create_connection(
                    lambda: Connection(self._driver, self._connections, self), *far_end
                )
        except (OSError, UnicodeError) as error:  # the latter for a bad host name
            self.set_opening(False)
            return str(error) or "timed out"
        await connection.wait_closed()
        # The first few closes prove nothing: on a busy machine a handshake can time out, and two
        # diallers can cross.
        if self._redial_delay > 4 * _FIRST_REDIAL_DELAY:
            self.set_opening(False)
        return "it closes the connection; do its links and keys match?"

    async def _pause(self, delay: float) -> None:
        """Sleep for `delay`, or until the dialler is woken."""
        self._changed.clear()
        timer = asyncio.get_running_loop().call_later(delay, self._changed.set)
        try:
            await self._changed.wait()
        finally:
            timer.cancel()

    def _wake_dialler(self) -> None:
        self._redial_delay = _FIRST_REDIAL_DELAY
        self._changed.set()

    def _wants_connection(self) -> bool:
        return self.state == "up" and not self._connection

    def _write(self, data: bytes) -> None:
        if self._connection and self.state == "up":
            self._connection.write(data)

    def _send_open(self, connection: Connection) -> bool:
        """Open the data port, and name it in an OPEN. Return False if it cannot be opened."""
        try:
            udp_port = self.plane_port.bind(connection.local, self.config.data_port)
        except OSError as error:
            reason = error.strerror
            self._driver.log.warning("cannot open the data port", port=self.port, reason=reason)
            return False
        opening = Open(self._name, self.neighbor, self.config.index, udp_port)
        connection.write(encode_frame(Channel.OPEN, OPEN.encode(opening)))
        return True
