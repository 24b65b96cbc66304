"""What was said in one case, and the waiting for what the switch says next."""

import asyncio
import contextlib
import json
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from pnni.model.errors import ProtocolError
from pnni.wire.describe import describe

T = TypeVar("T")

PATIENCE = 3.0  # for what must come
QUIET = 0.12  # for what must not
_KEPT = 200


class Failed(Exception):
    """The switch has broken the rule."""


def require(condition: object, broken: str) -> None:
    if not condition:
        raise Failed(broken)


def same(what: str, found: object, expected: object) -> None:
    require(found == expected, f"{what}: expected {_shown(expected)}, found {_shown(found)}")


def _shown(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_shown, value))})"
    return value.hex() if isinstance(value, bytes) else repr(value)


class Transcript:
    def __init__(self, slowness: float) -> None:
        """`slowness` stretches every wait, for a switch that is far away or slow."""
        self._slowness = slowness
        self._clock = asyncio.get_running_loop().time
        self._began = self._clock()
        self._lines: deque[tuple[float, int, bool, str, bytes]] = deque(maxlen=_KEPT)
        self._news = asyncio.Event()
        self.fault = ""  # something that the switch sent could not be read

    @property
    def now(self) -> float:
        return self._clock() - self._began

    def note(self, port: int, from_switch: bool, kind: str, data: bytes = b"") -> None:
        self._lines.append((self.now, port, from_switch, kind, data))
        self._news.set()

    async def until(self, found: Callable[[], T | None], missing: str, longer: float = 0) -> T:
        deadline = self.now + PATIENCE * self._slowness + longer
        while True:
            require(not self.fault, self.fault)
            if result := found():
                return result
            require(self.now < deadline, missing)
            self._news.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), deadline - self.now)

    async def lull(self, longer: float = 0) -> None:
        await asyncio.sleep(QUIET * self._slowness + longer)
        require(not self.fault, self.fault)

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
            for time, port, from_switch, kind, data in self._lines
        ]


def _summary(data: bytes) -> str:
    try:
        described = describe(data)
    except ProtocolError as error:
        return f"malformed: {error}"
    kind = described.pop("kind")
    return f"{kind} " + json.dumps(described, ensure_ascii=False).replace('"', "")
