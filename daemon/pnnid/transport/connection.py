"""One TCP connection, until and after it is known which link it is for.

On a link with a key, the dialler first sends a challenge and is sent one back. Every frame after
that is signed, starting with the OPENs, so a stranger is sent nothing else and takes no link.
"""

import asyncio
import secrets
from collections.abc import Mapping
from typing import Any, Protocol, cast

from pnni.model.errors import ProtocolError
from pnni.wire.authentication import CHALLENGE_BYTES, Session, Unauthentic
from pnni.wire.frame import OPEN, Channel, FrameReader, Open, Signed, encode_frame
from pnnid.configuration.config import Cable
from pnnid.driver import Driver
from pnnid.telemetry.capture import Capture, Transfer

OPEN_TIMEOUT = 3.0
MAX_UNOPENED = 256
MAX_UNSENT_BYTES = 16 << 20

# This much is read from each link in one turn of the loop, which keeps a turn short however
# large the backlog. All connections share the buffer, as each read is consumed at once.
_BUFFER = memoryview(bytearray(8192))


class LinkEnd(Protocol):
    """What a connection needs of the link that it carries."""

    cable: Cable

    def offer(self, connection: "Connection") -> None: ...
    def adopt(
        self, connection: "Connection", dialled_by: "LinkEnd | None", data_port: int
    ) -> bool: ...
    def receive(self, data: bytes) -> None: ...
    def lost(self) -> None: ...


class Connections:
    """What all connections of a switch share. `links` is by neighbour and link index."""

    def __init__(self, driver: Driver, links: Mapping[tuple[str, int], LinkEnd]) -> None:
        self._driver = driver
        self._links = links
        self.unopened: dict[Connection, None] = {}  # oldest first
        self.captures: list[Capture] = []

    def add_unopened(self, connection: "Connection") -> None:
        """Count a new connection. If too many await their OPEN, close the oldest."""
        self.unopened[connection] = None
        if len(self.unopened) > MAX_UNOPENED + len(self._links):
            oldest = next(iter(self.unopened))
            oldest.close()

    def remove_unopened(self, connection: "Connection") -> None:
        self.unopened.pop(connection, None)

    def link_named_by(self, opening: Open) -> LinkEnd | None:
        """Find the link that an OPEN names. If there is none, count and log that."""
        link = self._links.get((opening.sender, opening.link_index))
        if link and opening.receiver == self._driver.name:
            return link
        self._driver.counters["unknown_links"] += 1
        self._driver.log.warning("no such link is configured", **opening._asdict())
        return None


class Connection(asyncio.BufferedProtocol):
    def __init__(
        self, driver: Driver, connections: Connections, dialled_by: LinkEnd | None = None
    ) -> None:
        self._driver = driver
        self._connections = connections
        self._captures = connections.captures
        self._dialled_by = dialled_by
        self._reader = FrameReader()
        self._transport: asyncio.Transport | None = None
        self._timeout: asyncio.TimerHandle | None = None
        self.local: tuple[Any, ...] = ()
        self.remote: tuple[Any, ...] = ()
        self.link: LinkEnd | None = None
        self.session: Session | None = None
        self._challenge = self._answer = b""  # ours, and the neighbour's
        self._sent = self._received = 0
        self.closed = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.local = transport.get_extra_info("sockname")
        self.remote = transport.get_extra_info("peername")
        if not (self.local and self.remote):  # it was reset before we came to it
            self.close()
            return
        timers = self._driver.timers
        patience = max(OPEN_TIMEOUT, timers.hello * timers.inactivity_factor)
        self._timeout = asyncio.get_running_loop().call_later(patience, self.close)
        self._connections.add_unopened(self)
        if self._dialled_by:
            self._dialled_by.offer(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return _BUFFER

    def buffer_updated(self, nbytes: int) -> None:
        data = bytes(_BUFFER[:nbytes])
        if self._captures:
            self._capture(False, data)
        self._received += nbytes
        if self.link and not self.session:
            self.link.receive(data)
            return
        self._reader.feed(data)
        try:
            while not (self.link or self.closed.is_set()) and (frame := self._reader.next_signed()):
                if frame.channel is Channel.CHALLENGE:
                    self._challenged(frame.payload)
                else:
                    self._opened(frame)
            if self.link and self.session:
                self._pass_on(self.link, self.session)
        except ProtocolError as error:
            driver = self._driver
            driver.counters[error.kind if isinstance(error, Unauthentic) else "malformed"] += 1
            driver.log.warning("connection closed", peer=self.remote[0], reason=str(error))
            self.close()

    def _pass_on(self, link: LinkEnd, session: Session) -> None:
        """All that verifies, up to the first frame that does not."""
        verified = []
        try:
            while frame := self._reader.next_signed():
                verified.append(session.verify(frame))
        finally:
            if verified:
                link.receive(b"".join(verified))

    def challenge(self) -> None:
        self._challenge = secrets.token_bytes(CHALLENGE_BYTES)
        self.write(encode_frame(Channel.CHALLENGE, self._challenge))

    def _challenged(self, theirs: bytes) -> None:
        unasked = self._dialled_by and not self._challenge
        if len(theirs) != CHALLENGE_BYTES or self._answer or unasked:
            raise ProtocolError(f"a challenge has {CHALLENGE_BYTES} bytes, and comes once")
        self._answer = theirs
        if self._dialled_by:
            self.session = Session(self._dialled_by.cable.keys, True, self._challenge, theirs)
            self._dialled_by.offer(self)
        else:
            self.challenge()

    def _opened(self, frame: Signed) -> None:
        """The OPEN names the link, and so the keys. It has no other effect until it verifies."""
        if frame.channel is not Channel.OPEN:
            raise ProtocolError("a connection must begin with an OPEN")
        opening: Open = OPEN.decode(frame.payload)
        if (link := self._connections.link_named_by(opening)) is None:
            self.close()
            return
        if bool(link.cable.keys) != bool(self._answer) or (frame.trailer and not self._answer):
            lacking = opening.sender if link.cable.keys else opening.receiver
            raise Unauthentic(
                "missing_key", f"{lacking} has no key for the link, and the other end has"
            )
        if link.cable.keys:
            if session := self.session:
                session.rekey(link.cable.keys)  # a reload may have come since the challenge
            else:
                session = Session(link.cable.keys, False, self._challenge, self._answer)
            session.verify(frame)
            self.session = session
        if not link.adopt(self, self._dialled_by, opening.data_port):
            self.close()
            return
        self._leave_unopened()
        if not self.session:
            link.receive(self._reader.rest())

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()

    def write(self, data: bytes) -> None:
        if self._transport is None or self._transport.is_closing():
            return
        data = self.session.sign(data) if self.session else data
        if self._captures:
            self._capture(True, data)
        self._sent += len(data)
        self._transport.write(data)
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self._driver.counters["send_overflows"] += 1
            self._driver.log.warning("connection closed", reason="the neighbour is not reading")
            self._transport.abort()

    def close(self) -> None:
        self._leave_unopened()
        if (self._sent or self._received) and not self.closed.is_set():
            self._capture(True, b"")
        self.closed.set()
        if self._transport:
            self._transport.abort()
        if link := self.link:
            self.link = None
            link.lost()

    def _capture(self, outbound: bool, data: bytes) -> None:
        link, counts = self.link or self._dialled_by, (self._sent, self._received)
        cable = link.cable if link else None
        for capture in self._captures:
            capture.take(Transfer(cable, self.local, self.remote, *counts, outbound, data))

    def _leave_unopened(self) -> None:
        self._connections.remove_unopened(self)
        if self._timeout:
            self._timeout.cancel()
