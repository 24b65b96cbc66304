"""The frame that carries packets over TCP, and the OPEN with which a connection starts."""

from enum import IntEnum
from typing import NamedTuple

from pnni.model.errors import ProtocolError
from pnni.wire.fields import U8, U16, Layout, Record, Text

MAGIC = 0x504E  # "PN"
VERSION = 1
HEADER_BYTES = 8
MAX_PAYLOAD = 0xFFFF
MAX_TRAILER = 64


class Channel(IntEnum):
    OPEN = 0
    ROUTING = 1
    SIGNALLING = 2
    CHALLENGE = 3


class _Header(NamedTuple):
    magic: int
    version: int
    channel: int
    length: int
    authentication_length: int


HEADER = Layout(
    "a frame",
    Record(
        _Header,
        "magic" / U16,
        "version" / U8,
        "channel" / U8,
        "length" / U16,
        "authentication_length" / U16,
    ),
)


class Open(NamedTuple):
    """Says which link a connection is for. `link_index` tells parallel links apart, from 0.

    The sender takes data frames on UDP port `data_port`, or none if that is 0.
    """

    sender: str
    receiver: str
    link_index: int
    data_port: int = 0


OPEN = Layout(
    "an OPEN",
    Record(Open, "sender" / Text(), "receiver" / Text(), "link_index" / U16, "data_port" / U16),
)


class Signed(NamedTuple):
    """A frame with its authentication data, which may be none."""

    channel: Channel
    payload: bytes
    trailer: bytes


def encode_header(channel: Channel, length: int, authentication_length: int = 0) -> bytes:
    return HEADER.encode(_Header(MAGIC, VERSION, channel, length, authentication_length))


def encode_frame(channel: Channel, payload: bytes) -> bytes:
    return encode_header(channel, len(payload)) + payload


class FrameReader:
    """Cuts a byte stream into frames."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def rest(self) -> bytes:
        return bytes(self._buffer)

    def next_frame(self) -> tuple[Channel, bytes] | None:
        frame = self.next_signed(keyed=False)
        return (frame.channel, frame.payload) if frame else None

    def next_signed(self, keyed: bool = True) -> Signed | None:
        if len(self._buffer) < HEADER_BYTES:
            return None
        header: _Header = HEADER.decode(bytes(self._buffer[:HEADER_BYTES]))
        if header.magic != MAGIC:
            raise ProtocolError(f"a frame begins with {header.magic:#06x}, not {MAGIC:#06x}")
        if header.version != VERSION:
            raise ProtocolError(f"frame version {header.version} is not supported")
        if header.channel > max(Channel):
            raise ProtocolError(f"channel {header.channel} is unknown")
        if header.authentication_length > MAX_TRAILER:
            raise ProtocolError(f"a frame has over {MAX_TRAILER} bytes of authentication data")
        if header.authentication_length and not keyed:
            raise ProtocolError("a frame is authenticated, and this link has no key")
        middle = HEADER_BYTES + header.length
        end = middle + header.authentication_length
        if len(self._buffer) < end:
            return None
        payload, trailer = bytes(self._buffer[HEADER_BYTES:middle]), bytes(self._buffer[middle:end])
        del self._buffer[:end]
        return Signed(Channel(header.channel), payload, trailer)
