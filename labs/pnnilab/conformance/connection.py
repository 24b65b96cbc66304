"""The tester's end of one connection: frames out, and decoded packets and messages in."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from pnni.model.errors import ProtocolError
from pnni.wire.authentication import Session
from pnni.wire.frame import OPEN, Channel, FrameReader, Open, Signed, encode_frame
from pnni.wire.routing import decode_packet, encode_packet
from pnni.wire.signalling import Message, decode_message, encode_message
from pnni.wire.tlv import Item
from pnnilab.conformance.transcript import Failed, Transcript, require

T = TypeVar("T")


class Challenge(NamedTuple):
    data: bytes


Said = Item | Message | Open | Challenge
_DECODERS: dict[Channel, Callable[[bytes], Any]] = {
    Channel.OPEN: OPEN.decode,
    Channel.ROUTING: decode_packet,
    Channel.SIGNALLING: decode_message,
    Channel.CHALLENGE: Challenge,
}


def payload_of(what: Said) -> tuple[Channel, bytes]:
    if isinstance(what, Message):
        return Channel.SIGNALLING, encode_message(what)
    if isinstance(what, Open):
        return Channel.OPEN, OPEN.encode(what)
    if isinstance(what, Challenge):
        return Channel.CHALLENGE, what.data
    return Channel.ROUTING, encode_packet(what)


def framed(what: Said) -> bytes:
    return encode_frame(*payload_of(what))


def anything(one: object) -> bool:
    return True


class Line:
    def __init__(
        self, log: Transcript, port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.log = log
        self.port = port
        self.host = writer.get_extra_info("sockname")[0]
        self.far_host = writer.get_extra_info("peername")[0]
        self.inbox: list[Said] = []  # what no expectation has taken yet
        self.session: Session | None = None
        self.closed = False
        self.react: Callable[[Said], None] = lambda heard: None
        self._writer = writer
        self._leaving = False
        self._reading = asyncio.create_task(self._read(reader))

    def say(self, *all: Said) -> None:
        frames = b""
        for channel, payload in map(payload_of, all):
            self.log.note(self.port, False, channel.name.lower(), payload)
            frames += encode_frame(channel, payload)
        self._write(self.session.sign(frames) if self.session else frames)

    def write(self, data: bytes) -> None:
        self.log.note(self.port, False, "bytes", data)
        self._write(data)

    def heard(self, kind: type[T], where: Callable[[T], object] = anything) -> list[T]:
        return [one for one in self.inbox if isinstance(one, kind) and where(one)]

    async def expect(
        self, kind: type[T], where: Callable[[T], object] = anything, what: str = ""
    ) -> T:
        """Takes the first that matches out of the inbox. `what` words the failure."""
        missing = f"{what or f'the expected {kind.__name__}'} did not come on port {self.port}"

        def found() -> list[T]:
            matches = self.heard(kind, where)
            require(matches or not self.closed, f"{missing}, and the switch closed the connection")
            return matches

        one = (await self.log.until(found, missing))[0]
        self.inbox = [other for other in self.inbox if other is not one]
        return one

    async def never(
        self, kind: type[T], where: Callable[[T], object] = anything, longer: float = 0
    ) -> None:
        await self.log.lull(longer)
        self.none(kind, where)

    def none(self, kind: type[T], where: Callable[[T], object] = anything) -> None:
        require(not self.closed, f"the switch closed the connection on port {self.port}")
        if self.heard(kind, where):
            raise Failed(f"a {kind.__name__} came on port {self.port} that must not be sent")

    async def closes(self, longer: float = 0) -> None:
        missing = f"the switch did not close the connection on port {self.port}"
        await self.log.until(lambda: self.closed, missing, longer)

    async def hang_up(self) -> None:
        """Returns once the switch has closed too, and so is ready for another connection."""
        if not (self._leaving or self.closed):
            self._leaving = True
            self.log.note(self.port, False, "close")
            with contextlib.suppress(OSError):
                self._writer.write_eof()
            await asyncio.wait([self._reading], timeout=1)
        self._reading.cancel()
        self._writer.transport.abort()
        self.closed = True

    def _write(self, data: bytes) -> None:
        if not (self._leaving or self._writer.is_closing()):
            self._writer.write(data)

    async def _read(self, stream: asyncio.StreamReader) -> None:
        reader = FrameReader()
        try:
            while data := await stream.read(1 << 16):
                reader.feed(data)
                while frame := reader.next_signed():
                    self._take(frame)
        except ProtocolError as error:
            self.log.fault = f"what the switch sent on port {self.port} is malformed: {error}"
        except OSError:
            pass
        self.closed = True
        self.log.note(self.port, True, "close")

    def _take(self, frame: Signed) -> None:
        self.log.note(self.port, True, frame.channel.name.lower(), frame.payload)
        if self.session:
            self.session.verify(frame)
        elif frame.trailer:
            raise ProtocolError("a frame is signed, on a connection that has no key")
        self.inbox.append(heard := _DECODERS[frame.channel](frame.payload))
        self.react(heard)
