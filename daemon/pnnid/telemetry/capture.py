"""Captures of the links' connections, taken inside the daemon, and so without root.

The bytes, addresses and ports are real. The IP and TCP headers around them are made here.
"""

import contextlib
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from pnnid.cli.command import reason_of
from pnnid.configuration.config import TransportConfig
from pnnid.telemetry import pcapng
from pnnid.telemetry.appending import open_to_append

MAX_FILE_BYTES = 1 << 30
_SEGMENT_BYTES = 1460


class Transfer(NamedTuple):
    """One read or write, or the close if it has no data. The byte counts are from before it."""

    link: TransportConfig | None  # unknown until an accepted connection has been opened
    local: tuple[Any, ...]
    remote: tuple[Any, ...]
    sent: int
    received: int
    outbound: bool
    data: bytes


class Capture:
    """Turns transfers into pcapng: those of the links on `ports`, or else of every connection."""

    def __init__(
        self, node: str, write: Callable[[bytes], None], ports: Collection[int] = ()
    ) -> None:
        self._node = node
        self._write = write
        self._ports = ports
        self._section = pcapng.Section()
        write(pcapng.START + self._section.declare(node))

    def take(self, transfer: Transfer) -> None:
        """Write a transfer as TCP segments, or a close as one segment with FIN."""
        link, local, remote, sent, received, outbound, data = transfer
        if self._ports and (link is None or link.port not in self._ports):
            return
        name = f"{self._node} port {link.port} to {link.neighbor}" if link else self._node
        source, target = local, remote
        if not outbound:  # the counts are then the neighbour's
            source, target = remote, local
            sent, received = received, sent
        now = time.time_ns() // 1000
        flags = pcapng.ACK | (pcapng.PUSH if data else pcapng.FIN)
        blocks = []
        for start in range(0, max(len(data), 1), _SEGMENT_BYTES):
            segment = data[start : start + _SEGMENT_BYTES]
            packet = pcapng.tcp_packet(source, target, (sent + start, received), flags, segment)
            blocks.append(self._section.encode(pcapng.Packet(now, name, outbound, packet)))
        self._write(b"".join(blocks))


class CaptureFile:
    """A file to which each start of the daemon adds a section. A failure ends only the capture."""

    def __init__(self, path: Path, on_failure: Callable[[str], None]) -> None:
        self._on_failure = on_failure
        self._file = open_to_append(path, pcapng.START, "a capture of pnnid's", buffering=0)
        self._size = self._file.tell()

    def write(self, blocks: bytes) -> None:
        """Append in one system call, so that even a daemon that is killed leaves whole blocks."""
        if self._file.closed:
            return
        if self._size + len(blocks) > MAX_FILE_BYTES:
            self._fail(f"the file has reached the limit of {MAX_FILE_BYTES} bytes")
            return
        try:
            written = self._file.write(blocks)
            if written == len(blocks):
                self._size += written
                return
            self._file.truncate(self._size)
        except OSError as error:
            self._fail(reason_of(error))
        else:
            self._fail("the disk is full")

    def _fail(self, reason: str) -> None:
        self.close()
        self._on_failure(reason)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
