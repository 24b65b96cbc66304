"""Writes down all that a switch is told, so that it can be told again. See docs/faults.md.

The switch is given frames only after their signatures have been checked and removed, and its part
of the configuration has no secrets. So no key or token can get in here.
"""

import contextlib
import json
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from hashlib import blake2b
from pathlib import Path
from typing import Any

from pnni import __version__, show
from pnni.model.config import SwitchConfig
from pnni.switch import Switch
from pnnid.telemetry.appending import open_to_append

FORMAT = 1
MAGIC = b'{"recording": '
MAX_BYTES = 1 << 30
_CHECK_INTERVAL = 1.0


def state_of(switch: Switch) -> dict[str, Any]:
    """Collect the documents in which a replay must agree with the recorded switch."""
    links = show.links(switch)
    for link in links:
        del link["differences"]  # the digests in recordings of format 1 do not cover it
    return {
        "links": links,
        "neighbors": show.neighbors(switch),
        "hierarchy": show.hierarchy(switch),
        "database": show.database(switch),
        "calls": show.calls(switch),
        "cross_connects": show.cross_connects(switch),
    }


def digest_of(switch: Switch) -> str:
    return blake2b(json.dumps(state_of(switch)).encode(), digest_size=8).hexdigest()


def _plain(value: Any) -> Any:
    """Give JSON a dataclass as an object, and bytes as hexadecimal text."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return bytes(value).hex()


class Recorder:
    """Writes one line for each input, and now and then a digest of the switch's state.

    Each start of the daemon adds a run to the file. A failure ends only the recording.
    """

    def __init__(self, path: Path, on_failure: Callable[[str], None]) -> None:
        self._on_failure = on_failure
        self._checked_at = 0.0
        self._file = open_to_append(path, MAGIC, "a recording")
        self._size = self._file.tell()

    def begin(self, config: SwitchConfig, now: float, seed: int) -> None:
        head = {"recording": FORMAT, "version": __version__, "at": now}
        # The last run may have been killed in the middle of a line.
        line_break = b"\n" if self._size else b""
        self._write(head | {"seed": seed, "config": config}, before=line_break)

    def note(self, input: str, now: float, arguments: Mapping[str, Any]) -> None:
        self._write({"at": now, "input": input, **arguments})

    def commit(self, switch: Switch, now: float, last: bool = False) -> None:
        """Write a digest if one is due, and flush the file.

        The driver calls this before the switch's answers go out, so the file has their causes.
        """
        if self._file.closed:
            return
        if last or now >= self._checked_at + _CHECK_INTERVAL:
            self._checked_at = now
            self._write({"at": now, "state": digest_of(switch)})
        try:
            if not self._file.closed:
                self._file.flush()
        except OSError as error:
            self._fail(error.strerror or str(error))

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()

    def _write(self, entry: Mapping[str, Any], before: bytes = b"") -> None:
        if self._file.closed:
            return
        line = before + json.dumps(entry, default=_plain).encode() + b"\n"
        self._size += len(line)
        if self._size > MAX_BYTES:
            self._fail(f"the file has reached the limit of {MAX_BYTES} bytes")
            return
        try:
            self._file.write(line)
        except OSError as error:
            self._fail(error.strerror or str(error))

    def _fail(self, reason: str) -> None:
        self.close()
        self._on_failure(reason)
