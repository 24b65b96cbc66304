"""The few blocks of the pcapng format that captures need, and IP packets to put in them."""

import struct
from collections.abc import Iterator
from ipaddress import ip_address
from typing import Any, BinaryIO, NamedTuple

SECTION, INTERFACE, PACKET = 0x0A0D0D0A, 1, 6
FIN, PUSH, ACK = 0x01, 0x08, 0x10
_RAW_IP, _TCP = 101, 6
_NAME_OPTION = _FLAGS_OPTION = 2
_INBOUND, _OUTBOUND = 1, 2
_BLOCK = struct.Struct("<II")
_PACKET = struct.Struct("<IIIII")


class Packet(NamedTuple):
    time_us: int
    interface: str
    outbound: bool
    data: bytes


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    return _BLOCK.pack(kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


def _option(code: int, value: bytes) -> bytes:
    """As the only one of its block."""
    return struct.pack("<HH", code, len(value)) + _padded(value) + bytes(4)


START = _block(SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))


class Section:
    """Encodes the packets that follow one `START`."""

    def __init__(self) -> None:
        self._interfaces: dict[str, int] = {}

    def declare(self, interface: str) -> bytes:
        if interface in self._interfaces:
            return b""
        self._interfaces[interface] = len(self._interfaces)
        head = struct.pack("<HHI", _RAW_IP, 0, 0)
        return _block(INTERFACE, head + _option(_NAME_OPTION, interface.encode()))

    def encode(self, packet: Packet) -> bytes:
        before, size = self.declare(packet.interface), len(packet.data)
        index, time = self._interfaces[packet.interface], divmod(packet.time_us, 1 << 32)
        flags = struct.pack("<I", _OUTBOUND if packet.outbound else _INBOUND)
        body = _PACKET.pack(index, *time, size, size) + _padded(packet.data)
        return before + _block(PACKET, body + _option(_FLAGS_OPTION, flags))


def blocks(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each whole block, with its type. One that is cut short ends them."""
    while len(head := file.read(_BLOCK.size)) == _BLOCK.size:
        kind, size = _BLOCK.unpack(head)
        if not 12 <= size < 1 << 20 or len(block := head + file.read(size - len(head))) < size:
            return
        yield kind, block


def packets(file: BinaryIO) -> Iterator[Packet]:
    """Reads only what `Section` writes."""
    names: list[str] = []
    for kind, block in blocks(file):
        if kind == SECTION:
            names = []
        elif kind == INTERFACE:
            names.append(block[20:].partition(b"\0")[0].decode())
        else:
            index, high, low, size, _ = _PACKET.unpack_from(block, 8)
            yield Packet(high << 32 | low, names[index], block[-12] == _OUTBOUND, block[28:][:size])


def _checksum(data: bytes) -> bytes:
    return (0xFFFF - (int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF or 0xFFFF)).to_bytes(2)


def tcp_packet(
    source: tuple[Any, ...],
    target: tuple[Any, ...],
    counts: tuple[int, int],
    flags: int,
    data: bytes,
) -> bytes:
    """`counts` are the bytes that the source had sent and received before this."""
    hosts = b"".join(ip_address(end[0]).packed for end in (source, target))
    numbers = ((count + 1) & 0xFFFF_FFFF for count in counts)
    head = struct.pack(">HHIIBBH", source[1], target[1], *numbers, 5 << 4, flags, 0xFFFF)
    size = 20 + len(data)
    segment = (
        head + _checksum(hosts + struct.pack(">HH", _TCP, size) + head + data) + bytes(2) + data
    )
    if len(hosts) == 32:
        return struct.pack(">IHBB", 6 << 28, size, _TCP, 64) + hosts + segment
    head = struct.pack(">BBHHHBB", 0x45, 0, 20 + size, 0, 0x4000, 64, _TCP)
    return head + _checksum(head + hosts) + hosts + segment
