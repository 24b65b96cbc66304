"""The frame that carries packets over TCP, and the OPEN with which a connection starts."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from pnni.model.errors import ProtocolError
from pnni.model.records import record
from pnni.wire.fields import U8, U16, Record, Text
from pnni.wire.layout import Layout, packer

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


_CHANNELS = tuple(Channel)
# A bare `struct`: making a record of every frame's header would be too slow.
_HEADER = packer(
    ["magic" / U16, "version" / U8, "channel" / U8, "length" / U16, "authentication_length" / U16]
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


@record
class Signed:
    """A frame with its authentication data, which may be none."""

    channel: Channel
    payload: bytes
    trailer: bytes


def encode_header(channel: Channel, length: int, authentication_length: int = 0) -> bytes:
    return _HEADER.pack(MAGIC, VERSION, channel, length, authentication_length)


def encode_frame(channel: Channel, payload: bytes) -> bytes:
    return _HEADER.pack(MAGIC, VERSION, channel, len(payload), 0) + payload


def own_frames(data: bytes) -> Iterator[tuple[Channel, bytes]]:
    """The channel and payload of each frame that `encode_frame` made. Nothing is checked."""
    end = 0
    while end < len(data):
        _, _, channel, length, _ = _HEADER.unpack_from(data, end)
        start = end + HEADER_BYTES
        end = start + length
        yield channel, data[start:end]


class FrameReader:
    """Cuts a byte stream into frames."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def rest(self) -> bytes:
        """The bytes that have been fed and not yet taken as a frame."""
        return bytes(self._buffer)

    def next_frame(self) -> tuple[Channel, bytes] | None:
        """The channel and payload of the next whole frame, on a link that has no key."""
        taken = self._take(keyed=False)
        if taken is None:
            return None
        channel, frame, _ = taken
        return channel, frame[HEADER_BYTES:]

    def next_signed(self) -> Signed | None:
        """The next whole frame, with its authentication data."""
        taken = self._take(keyed=True)
        if taken is None:
            return None
        channel, frame, payload_end = taken
        return Signed(channel, frame[HEADER_BYTES:payload_end], frame[payload_end:])

    def _take(self, keyed: bool) -> tuple[Channel, bytes, int] | None:
        """Remove a frame from the buffer. Returns its channel, its bytes and its payload's end."""
        buffer = self._buffer
        if len(buffer) < HEADER_BYTES:
            return None
        magic, version, channel, length, trailer = _HEADER.unpack_from(buffer)
        if magic != MAGIC:
            raise ProtocolError(f"a frame begins with {magic:#06x}, not {MAGIC:#06x}")
        if version != VERSION:
            raise ProtocolError(f"frame version {version} is not supported")
        if channel >= len(_CHANNELS):
            raise ProtocolError(f"channel {channel} is unknown")
        if trailer > MAX_TRAILER:
            raise ProtocolError(f"a frame has over {MAX_TRAILER} bytes of authentication data")
        if trailer and not keyed:
            raise ProtocolError("a frame is authenticated, and this link has no key")
        end = HEADER_BYTES + length + trailer
        if len(buffer) < end:
            return None
        frame = bytes(buffer[:end])
        del buffer[:end]
        return _CHANNELS[channel], frame, end - trailer
