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
_BLOCK = struct.Struct("<II")  # type, length
_PACKET = struct.Struct("<IIIII")  # interface, time (high and low), captured and original length
_BLOCK_OVERHEAD = 12  # the type, and the length before and after the body
_MAX_BLOCK_BYTES = 1 << 20
# Where `Section` puts an interface's name, a packet's data, and a packet's direction.
_NAME_OFFSET, _DATA_OFFSET, _DIRECTION_OFFSET = 20, 28, -12
_HEADER_BYTES = 20  # of TCP, and of IPv4
_HOP_LIMIT, _DO_NOT_FRAGMENT, _WINDOW = 64, 0x4000, 0xFFFF


class Packet(NamedTuple):
    time_us: int
    interface: str
    outbound: bool
    data: bytes


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    length = len(body) + _BLOCK_OVERHEAD
    return _BLOCK.pack(kind, length) + body + struct.pack("<I", length)


def _option(code: int, value: bytes) -> bytes:
    """Encode a block's only option, with the mark that ends the options."""
    return struct.pack("<HH", code, len(value)) + _padded(value) + bytes(4)


START = _block(SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))


class Section:
    """Encodes the packets that follow one `START`."""

    def __init__(self) -> None:
        self._interfaces: dict[str, int] = {}

    def declare(self, interface: str) -> bytes:
        """Return the block that describes an interface, or nothing if it was declared before."""
        if interface in self._interfaces:
            return b""
        self._interfaces[interface] = len(self._interfaces)
        head = struct.pack("<HHI", _RAW_IP, 0, 0)
        return _block(INTERFACE, head + _option(_NAME_OPTION, interface.encode()))

    def encode(self, packet: Packet) -> bytes:
        declaration = self.declare(packet.interface)
        index = self._interfaces[packet.interface]
        time_high, time_low = divmod(packet.time_us, 1 << 32)
        size = len(packet.data)
        flags = struct.pack("<I", _OUTBOUND if packet.outbound else _INBOUND)
        body = _PACKET.pack(index, time_high, time_low, size, size) + _padded(packet.data)
        return declaration + _block(PACKET, body + _option(_FLAGS_OPTION, flags))


def blocks(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Yield each whole block with its type. Stop at one that is cut short."""
    while True:
        head = file.read(_BLOCK.size)
        if len(head) < _BLOCK.size:
            return
        kind, size = _BLOCK.unpack(head)
        if not _BLOCK_OVERHEAD <= size < _MAX_BLOCK_BYTES:
            return
        block = head + file.read(size - len(head))
        if len(block) < size:
            return
        yield kind, block


def packets(file: BinaryIO) -> Iterator[Packet]:
    """Read the packets of a file. This understands only what `Section` writes."""
    names: list[str] = []
    for kind, block in blocks(file):
        if kind == SECTION:
            names = []
        elif kind == INTERFACE:
            name, _, _ = block[_NAME_OFFSET:].partition(b"\0")
            names.append(name.decode())
        else:
            index, time_high, time_low, size, _ = _PACKET.unpack_from(block, _BLOCK.size)
            outbound = block[_DIRECTION_OFFSET] == _OUTBOUND
            data = block[_DATA_OFFSET : _DATA_OFFSET + size]
            yield Packet(time_high << 32 | time_low, names[index], outbound, data)


def _checksum(data: bytes) -> bytes:
    """The Internet checksum of RFC 1071. A ones' complement sum is a remainder modulo 0xFFFF."""
    padded = data + bytes(len(data) % 2)
    remainder = int.from_bytes(padded) % 0xFFFF
    checksum = 0xFFFF - remainder if remainder else 0
    return checksum.to_bytes(2)


def tcp_packet(
    source: tuple[Any, ...],
    target: tuple[Any, ...],
    counts: tuple[int, int],
    flags: int,
    data: bytes,
) -> bytes:
    """Put TCP and IP headers around data, given the socket addresses of both ends.

    `counts` are the bytes that the source had sent and received before this.
    """
    source_host, source_port, *_ = source
    target_host, target_port, *_ = target
    hosts = ip_address(source_host).packed + ip_address(target_host).packed
    sequence, acknowledged = ((count + 1) & 0xFFFF_FFFF for count in counts)
    data_offset = (_HEADER_BYTES // 4) << 4
    head = struct.pack(
        ">HHIIBBH", source_port, target_port, sequence, acknowledged, data_offset, flags, _WINDOW
    )
    pseudo_header = hosts + struct.pack(">HH", _TCP, _HEADER_BYTES + len(data))
    urgent_pointer = bytes(2)
    segment = head + _checksum(pseudo_header + head + data) + urgent_pointer + data
    return _ip_header(hosts, len(segment)) + segment


def _ip_header(hosts: bytes, size: int) -> bytes:
    """Build the header for a TCP segment of `size` bytes. `hosts` has both packed addresses."""
    is_ipv6 = len(hosts) == 32
    if is_ipv6:
        return struct.pack(">IHBB", 6 << 28, size, _TCP, _HOP_LIMIT) + hosts
    length = _HEADER_BYTES + size
    head = struct.pack(">BBHHHBB", 0x45, 0, length, 0, _DO_NOT_FRAGMENT, _HOP_LIMIT, _TCP)
    return head + _checksum(head + hosts) + hosts
