"""Tells when an interface loses or regains its carrier, through rtnetlink(7).

TCP does not notice a pulled cable, and the hellos would take seconds to. Where netlink is not
allowed, they still do.
"""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable, Iterator
from ipaddress import ip_address

_MESSAGE = struct.Struct("IHH8x")  # nlmsghdr: length, type, flags
_ATTRIBUTE = struct.Struct("HH")  # rtattr: length, type
_LINK = struct.Struct("4xiI")  # ifinfomsg: index, flags
_ROUTE = struct.Struct("BB10x")  # rtmsg: family, length of the destination
_NEW_LINK, _DELETE_LINK, _NEW_ROUTE, _GET_ROUTE = 16, 17, 24, 26
_DESTINATION, _INTERFACE, _GATEWAY = 1, 4, 5
_LINK_GROUP = _REQUEST = 1
_LOWER_UP = 0x1_0000


def _parts(data: bytes, header: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Messages and attributes alike begin with their length and type, and are padded to four."""
    while len(data) >= header.size and (fields := header.unpack_from(data))[0] >= header.size:
        yield fields[1], data[header.size : fields[0]]
        data = data[(fields[0] + 3) & ~3 :]


def _netlink() -> socket.socket:
    return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)


def _interface_to(host: bytes) -> int | None:
    """Only of a neighbour on the same segment: a way through a router may have a spare."""
    body = _ROUTE.pack(socket.AF_INET if len(host) == 4 else socket.AF_INET6, 8 * len(host))
    body += _ATTRIBUTE.pack(_ATTRIBUTE.size + len(host), _DESTINATION) + host
    with _netlink() as kernel:
        kernel.send(_MESSAGE.pack(_MESSAGE.size + len(body), _GET_ROUTE, _REQUEST) + body)
        answer = dict(_parts(kernel.recv(4096), _MESSAGE))
    route = dict(_parts(answer.get(_NEW_ROUTE, b"")[_ROUTE.size :], _ATTRIBUTE))
    direct = _INTERFACE in route and _GATEWAY not in route
    return struct.unpack("i", route[_INTERFACE])[0] if direct else None


class Carriers:
    def __init__(self, on_change: Callable[[int, bool], None]) -> None:
        """`on_change` is told an interface's index and whether it has a carrier, news or not."""
        self._on_change = on_change
        self._socket: socket.socket | None = None

    def watch(self, neighbor: str) -> int | None:
        """Returns the interface on which that address depends, if there is one."""
        if (address := ip_address(neighbor)).is_loopback:
            return None
        try:
            if self._socket is None:
                self._socket = _netlink()
                self._socket.bind((0, _LINK_GROUP))
                asyncio.get_running_loop().add_reader(self._socket, self._read, self._socket)
            return _interface_to(address.packed)
        except OSError:
            return None

    def close(self) -> None:
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()

    def _read(self, source: socket.socket) -> None:
        data = b""
        with contextlib.suppress(OSError):  # an overflow has lost news, and the hellos take over
            data = source.recv(0x8000)
        for kind, body in _parts(data, _MESSAGE):
            # A bridge reports on its ports under a family of its own, and means no carrier.
            if kind in (_NEW_LINK, _DELETE_LINK) and body[0] == socket.AF_UNSPEC:
                index, flags = _LINK.unpack_from(body)
                self._on_change(index, kind == _NEW_LINK and bool(flags & _LOWER_UP))
