"""All links of a switch, and the socket on which it listens for its neighbours."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from pnnid.cli.command import reason_of
from pnnid.configuration.config import LinkName, TransportConfig
from pnnid.configuration.endpoint import Endpoint
from pnnid.driver import Driver
from pnnid.transport.carrier import Carriers
from pnnid.transport.connection import Connection, Connections
from pnnid.transport.link import Link


class StartError(Exception):
    """The configuration is valid, but cannot be used on this machine, as when a port is taken."""


@contextmanager
def listening_on(address: object) -> Iterator[None]:
    """Turn a failure to listen on `address` into a `StartError`."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise StartError(f"cannot listen on {address}: {reason_of(error)}") from None


class Links:
    """Adds and removes links, accepts their connections, and runs the tasks that dial."""

    def __init__(self, driver: Driver, transports: tuple[TransportConfig, ...]) -> None:
        self._driver = driver
        self.ports: dict[int, Link] = {}
        self._by_name: dict[LinkName, Link] = {}
        self._carriers = Carriers(self._carrier_changed)
        self._connections = Connections(driver, self._by_name)
        self.unopened = self._connections.unopened
        self.captures = self._connections.captures
        self._server: asyncio.Server | None = None
        self._diallers: dict[int, asyncio.Task[None]] = {}
        for config in transports:
            self.add(config)

    def add(self, config: TransportConfig) -> None:
        link = Link(config, self._driver, self._connections, self._carriers)
        self.ports[config.port] = link
        self._by_name[config.name] = link
        self._driver.links[config.port] = link

    def remove(self, port: int) -> None:
        link = self.ports.pop(port)
        link.set_state("down")
        link.set_opening(False)
        del self._by_name[link.config.name]
        del self._driver.links[port]
        if dialler := self._diallers.pop(port, None):
            dialler.cancel()

    async def listen(self, endpoint: Endpoint | None, bound: socket.socket | None = None) -> None:
        """Listen on the socket `bound`, or else on `endpoint`, in place of any earlier address.

        Connections that were made to the earlier address stay.
        """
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
        """Start to dial on each link that has an address to dial, and is not dialling yet.

        `together` says that the neighbours are starting too, and will dial us.
        """
        for port, link in self.ports.items():
            far_end = link.config.connect
            if far_end and port not in self._diallers:
                link.set_opening(True)
                self._diallers[port] = asyncio.create_task(link.keep_dialling(far_end, together))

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

    def _accept(self) -> Connection:
        return Connection(self._driver, self._connections)

    def _carrier_changed(self, interface: int, present: bool) -> None:
        for link in self.ports.values():
            if link.interface == interface:
                link.carrier_changed(present)
