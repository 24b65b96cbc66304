"""Captures of the links' connections, taken inside the daemon, and so without root.

The bytes, addresses and ports are real. The IP and TCP headers around them are made here.
"""

import contextlib
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from pnnid.cli.command import reason_of
from pnnid.configuration.config import Cable
from pnnid.telemetry import pcapng
from pnnid.telemetry.appending import open_to_append

MAX_FILE_BYTES = 1 << 30
_SEGMENT_BYTES = 1460


class Transfer(NamedTuple):
    """One read or write; with no data, the close. The counts are from before it."""

    cable: Cable | None  # unknown until an accepted connection has been opened
    local: tuple[Any, ...]
    remote: tuple[Any, ...]
    sent: int
    received: int
    outbound: bool
    data: bytes


class Capture:
    """Of the links on `ports`, or else of every connection."""

    def __init__(
        self, node: str, write: Callable[[bytes], None], ports: Collection[int] = ()
    ) -> None:
        self._node = node
        self._write = write
        self._ports = ports
        self._section = pcapng.Section()
        write(pcapng.START + self._section.declare(node))

    def take(self, transfer: Transfer) -> None:
        cable, local, remote, sent, received, outbound, data = transfer
        if self._ports and not (cable and cable.port in self._ports):
            return
        name = f"{self._node} port {cable.port} to {cable.neighbor}" if cable else self._node
        ends, (own, other) = (local, remote), (sent, received)
        if not outbound:
            ends, (own, other) = (remote, local), (received, sent)
        now, blocks = time.time_ns() // 1000, []
        flags = pcapng.ACK | (pcapng.PUSH if data else pcapng.FIN)
        for start in range(0, len(data) or 1, _SEGMENT_BYTES):
            piece = data[start : start + _SEGMENT_BYTES]
            packet = pcapng.tcp_packet(*ends, (own + start, other), flags, piece)
            blocks.append(self._section.encode(pcapng.Packet(now, name, outbound, packet)))
        self._write(b"".join(blocks))


class CaptureFile:
    """Each start of the daemon adds a section. A failure ends only the capture."""

    def __init__(self, path: Path, on_failure: Callable[[str], None]) -> None:
        self._on_failure = on_failure
        self._file = open_to_append(path, pcapng.START, "a capture of pnnid's", buffering=0)
        self._size = self._file.tell()

    def write(self, blocks: bytes) -> None:
        """In one system call, so that even a daemon that is killed leaves whole blocks."""
        if self._file.closed:
            return
        reason = f"the file has reached the limit of {MAX_FILE_BYTES} bytes"
        try:
            if self._size + len(blocks) <= MAX_FILE_BYTES:
                if self._file.write(blocks) == len(blocks):
                    self._size += len(blocks)
                    return
                reason = "the disk is full"
                self._file.truncate(self._size)
        except OSError as error:
            reason = reason_of(error)
        self.close()
        self._on_failure(reason)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
