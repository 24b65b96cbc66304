"""The data side of one link: a UDP socket, the labels in use on it, and the link's emulation."""

import asyncio
import contextlib
import socket
import struct
from collections import Counter
from collections.abc import Callable
from random import random
from typing import Any, NamedTuple

from pnni.model.config import LinkConfig
from pnni.wire.authentication import Session, Unauthentic
from pnni.wire.data import CONTENT_BYTES, HEADER_BYTES, LABEL_BYTES
from pnnid.plane.line import DelayLine

DROPS = ("lost", "unknown_label", "foreign", "malformed", "overrun", "wrong_key", "replayed")
# Frames read from one socket in one turn of the loop. The others then get their turn.
BATCH = 64
MAX_DATAGRAM = 0x1_0000
_MAX_HELD_BYTES, _MAX_HELD_FRAMES = 16 << 20, 100_000
_RECEIVE_BUFFER = 1 << 20
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("32xI")  # Linux: the ninth field counts drops


class Lane:
    """One direction of a cross-connect. It gives frames its label, and hands them to `onward`.

    `bytes` counts payloads only.
    """

    __slots__ = ("bytes", "frames", "label", "onward")
    onward: Callable[[Any], None]

    def __init__(self) -> None:
        self.label = b""
        self.frames = 0
        self.bytes = 0

    def carry(self, unlabelled: Any) -> None:
        self.frames += 1
        self.bytes += len(unlabelled) - CONTENT_BYTES
        self.onward(self.label + unlabelled)


class UdpPath(NamedTuple):
    """The socket from which a port sends, and the neighbour's address."""

    socket: socket.socket
    neighbor: tuple[Any, ...]


def datagram_socket(address: tuple[Any, ...]) -> socket.socket:
    """Bind a UDP socket that does not block, and has a large receive buffer."""
    host, *_ = address
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    udp = socket.socket(family, socket.SOCK_DGRAM)
    try:
        udp.setblocking(False)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        udp.bind(address)
    except OSError:
        udp.close()
        raise
    return udp


class Port:
    """Sends a link's data frames, and hands each that arrives to the lane of its label.

    `route` is set while the link is connected. A `silent` port drops all frames.
    """

    def __init__(self, link: LinkConfig, emulate: bool) -> None:
        self._loop = asyncio.get_running_loop()
        self.emulate = emulate
        self.lanes: dict[bytes, Lane] = {}
        self.silent = False
        self._line = DelayLine(self._transmit)
        self._sockets: dict[str, socket.socket] = {}
        self.route: UdpPath | None = None
        self.session: Session | None = None
        self._received_frames = self._received_bytes = self._sent_frames = self._sent_bytes = 0
        self._drops: Counter[str] = Counter()
        self.set_link(link)

    def set_link(self, link: LinkConfig) -> None:
        self.link = link
        self.delay = self._jitter = self._loss = 0.0
        if self.emulate:
            self.delay = link.delay_us / 1e6
            self._jitter = link.jitter_us / 1e6
            self._loss = link.loss_ratio

    def bind(self, local: tuple[Any, ...], number: int) -> int:
        """Take frames on the address that a connection uses. Returns the UDP port.

        That is the only address that the neighbour is known to reach, and to expect frames from.
        """
        host, _, *ipv6_fields = local
        if host not in self._sockets:
            udp = datagram_socket((host, number, *ipv6_fields))
            self._sockets[host] = udp
            self._loop.add_reader(udp, self._read, udp)
        return _port_number(self._sockets[host])

    def connect(
        self, local: tuple[Any, ...], remote: tuple[Any, ...], number: int, session: Session | None
    ) -> None:
        """Exchange frames with UDP port `number` of the host at the far end of a connection.

        A neighbour that names port 0 has no data plane.
        """
        self.session = session
        if number:
            local_host, *_ = local
            remote_host, _, *ipv6_fields = remote
            self.route = UdpPath(self._sockets[local_host], (remote_host, number, *ipv6_fields))

    def disconnect(self) -> None:
        self.route = None
        self._drops["lost"] += len(self._line)
        self._line.clear()

    def close(self) -> None:
        self.disconnect()
        while self._sockets:
            _, udp = self._sockets.popitem()
            with udp:
                self._loop.remove_reader(udp)

    def send(self, frame: bytes) -> None:
        line = self._line
        if self._loss and random() < self._loss:
            self._drops["lost"] += 1
        elif line.held_bytes > _MAX_HELD_BYTES or len(line) >= _MAX_HELD_FRAMES:
            self._drops["overrun"] += 1
        else:
            line.send(frame, self.delay + self._jitter * random())

    def counters(self) -> dict[str, Any]:
        kernel_drops = sum(_overruns(udp) for udp in self._sockets.values())
        drops = self._drops + Counter(overrun=kernel_drops)
        return {
            "udp_port": _port_number(self.route.socket) if self.route else None,
            "received_frames": self._received_frames,
            "received_bytes": self._received_bytes,
            "sent_frames": self._sent_frames,
            "sent_bytes": self._sent_bytes,
            **{name: drops[name] for name in DROPS},
        }

    def _transmit(self, frame: bytes) -> None:
        route = self.route
        if route is None or self.silent:
            self._drops["lost"] += 1
            return
        try:
            signed = self.session.sign_datagram(frame) if self.session else frame
            route.socket.sendto(signed, route.neighbor)
        except BlockingIOError:
            self._drops["overrun"] += 1
        except OSError:
            self._drops["lost"] += 1
        else:
            self._sent_frames += 1
            self._sent_bytes += len(frame)

    def _read(self, source: socket.socket) -> None:
        neighbor = self.route.neighbor if self.route else None
        for _ in range(BATCH):
            try:
                frame, sender = source.recvfrom(MAX_DATAGRAM)
                if self.session and sender == neighbor:
                    frame = self.session.verify_datagram(frame)
            except OSError:
                return
            except Unauthentic as error:
                self._drops[error.kind] += 1
                continue
            if sender != neighbor:
                self._drops["foreign"] += 1
            elif self.silent:
                self._drops["lost"] += 1
            elif len(frame) < HEADER_BYTES:
                self._drops["malformed"] += 1
            elif lane := self.lanes.get(frame[:LABEL_BYTES]):
                self._received_frames += 1
                self._received_bytes += len(frame)
                lane.carry(frame[LABEL_BYTES:])
            else:
                self._drops["unknown_label"] += 1


def _port_number(udp: socket.socket) -> int:
    _, number, *_ = udp.getsockname()
    return int(number)


def _overruns(udp: socket.socket) -> int:
    """Count the datagrams that the kernel threw away because we were too slow to read them."""
    with contextlib.suppress(OSError, struct.error):
        info = udp.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
        (drops,) = _MEMINFO.unpack(info)
        return int(drops)
    return 0
