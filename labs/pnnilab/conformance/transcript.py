"""Notes what is sent in one case, waits for the switch, and fails the case."""

import asyncio
import contextlib
import json
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from pnni.model.errors import ProtocolError
from pnni.wire.describe import describe

T = TypeVar("T")

PATIENCE = 3.0  # seconds to wait for what must come
QUIET = 0.12  # seconds to wait for what must not come
_MAX_ENTRIES = 200


class Failed(Exception):
    """The switch has broken the rule."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Failed(complaint)


def require_equal(what: str, found: object, expected: object) -> None:
    require(found == expected, f"{what}: expected {_shown(expected)}, found {_shown(found)}")


def _shown(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_shown, value))})"
    return value.hex() if isinstance(value, bytes) else repr(value)


class _Entry(NamedTuple):
    time: float
    port: int
    from_switch: bool
    kind: str
    data: bytes


class Transcript:
    """Keeps the last frames of all a case's connections, for the report of a failure.

    It sees every frame, so it also does the waiting. `slowness` stretches every wait, for a switch
    that is far away or slow.
    """

    def __init__(self, slowness: float) -> None:
        self._slowness = slowness
        self._clock = asyncio.get_running_loop().time
        self._began = self._clock()
        self._entries: deque[_Entry] = deque(maxlen=_MAX_ENTRIES)
        self._changed = asyncio.Event()
        self.fault = ""  # why something that the switch sent could not be read

    @property
    def now(self) -> float:
        return self._clock() - self._began

    def note(self, port: int, kind: str, data: bytes, from_switch: bool) -> None:
        self._entries.append(_Entry(self.now, port, from_switch, kind, data))
        self._changed.set()

    def require_no_fault(self) -> None:
        if self.fault:
            raise Failed(self.fault)

    async def wait_until(self, found: Callable[[], T | None], missing: str, longer: float = 0) -> T:
        """Call `found` after each frame, and return its first true result.

        If none comes in time, fail with the message `missing`.
        """
        deadline = self.now + PATIENCE * self._slowness + longer
        while True:
            self.require_no_fault()
            if result := found():
                return result
            require(self.now < deadline, missing)
            self._changed.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), deadline - self.now)

    async def wait_quiet(self, longer: float = 0) -> None:
        """Give the switch time to send what it must not, so that a case can check for that."""
        await asyncio.sleep(QUIET * self._slowness + longer)
        self.require_no_fault()

    def messages(self) -> list[dict[str, Any]]:
        return [
            {
                "time_us": round(time * 1e6),
                "port": port,
                "from": "switch" if from_switch else "tester",
                "kind": kind,
                "summary": _summary(data) if kind in ("routing", "signalling") else data.hex(),
                "hex": data.hex(),
            }
            for time, port, from_switch, kind, data in self._entries
        ]


def _summary(data: bytes) -> str:
    try:
        described = describe(data)
    except ProtocolError as error:
        return f"malformed: {error}"
    kind = described.pop("kind")
    return f"{kind} " + json.dumps(described, ensure_ascii=False).replace('"', "")
