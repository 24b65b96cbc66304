"""Gives a recording to a new switch, and checks that it comes to the same states."""

import contextlib
import inspect
import json
import math
import types
import typing
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pnni.model.config import SwitchConfig
from pnni.model.errors import UsageError
from pnni.model.outputs import Compute
from pnni.switch import Switch
from pnnid.configuration.document import FileError
from pnnid.telemetry import recording

_INPUTS = (
    *("link_up", "link_down", "change_link", "receive", "tick", "setup_call", "restore_call"),
    *("release_call", "reconfigure", "drain", "shutdown", "link_opening"),
)
_MAX_LINE = 16 << 20
_hints, _signature = cache(typing.get_type_hints), cache(inspect.signature)


def _typed(kind: Any, value: Any) -> Any:
    """The inverse of how the recorder writes a value. A missing field takes its default."""
    inner = typing.get_args(kind)
    if isinstance(kind, types.UnionType):
        return None if value is None else _typed(inner[0], value)
    if kind is bytes:
        return bytes.fromhex(value)
    if typing.get_origin(kind) is tuple:
        kinds = inner[:1] * len(value) if inner[-1] is ... else inner
        return tuple(_typed(*pair) for pair in zip(kinds, value, strict=True))
    if isinstance(kind, type) and issubclass(kind, tuple):
        return kind(*(_typed(*pair) for pair in zip(_hints(kind).values(), value, strict=True)))
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**_arguments(kind, value))
    if type(value) is not kind and not (kind is float and type(value) is int):
        raise TypeError(kind)
    if kind is float and not math.isfinite(value):
        raise ValueError(value)
    return value


def _arguments(function: Any, values: dict[str, Any]) -> dict[str, Any]:
    return {name: _typed(_hints(function)[name], value) for name, value in values.items()}


def _lines(path: Path) -> Iterator[tuple[int, bytes]]:
    try:
        with path.open("rb") as file:
            yield from enumerate(iter(lambda: file.readline(_MAX_LINE), b""), start=1)
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None


def _run_starts(path: Path) -> list[int]:
    starts = []
    for number, line in _lines(path):
        if line.startswith(recording.MAGIC):
            starts.append(number)
        elif not starts:
            break
    if not starts:
        raise FileError(path, None, "is not a recording; `pnnid --record FILE` makes one")
    return starts


class Replay:
    """One run of a recording: by default the last. `until` is in seconds from its start."""

    def __init__(self, path: Path, run: int | None = None, until: float = math.inf) -> None:
        starts = _run_starts(path)
        self.runs, self.run = len(starts), run or len(starts)
        if self.run > self.runs:
            raise FileError(path, None, f"has no run {run}; its last is {self.runs}")
        self.inputs = self.checks = 0
        self.seconds = 0.0
        self.differs_at: float | None = None
        self.error: str | None = None
        self._path = path
        self._jobs: list[Compute] = []
        self._play(starts[self.run - 1], [*starts, math.inf][self.run], until)

    @contextlib.contextmanager
    def _reading(self, number: int) -> Iterator[None]:
        try:
            with FileError.blamed(self._path, number):
                yield
        except FileError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise FileError(self._path, number, "this line of the recording is damaged") from None

    def _entries(self, first: int, end: float) -> Iterator[tuple[int, dict[str, Any]]]:
        """The last line of a run may have been cut short by the daemon's death."""
        torn = None
        for number, line in _lines(self._path):
            if first <= number < end and line.strip():
                if torn:
                    raise torn
                try:
                    with self._reading(number):
                        entry = dict(json.loads(line))
                except FileError as error:
                    if number == first:
                        raise
                    torn = error
                else:
                    yield number, entry

    def _play(self, first: int, end: float, until: float) -> None:
        entries = self._entries(first, end)
        _, head = next(entries)
        with self._reading(first):
            if (version := head["recording"]) != recording.FORMAT:
                raise UsageError(f"its format is {version}; this release reads {recording.FORMAT}")
            self.version, began = _typed(str, head["version"]), _typed(float, head["at"])
            self.switch = Switch(_typed(SwitchConfig, head["config"]), began, head["seed"])
        for number, entry in entries:
            with self._reading(number):
                now = _typed(float, entry.pop("at"))
                if now - began > until:
                    return
                self.seconds = now - began
                if "state" in entry:
                    self._check(entry["state"])
                    continue
                action, arguments = self._input(entry.pop("input"), entry)
            try:
                with contextlib.suppress(UsageError):  # it was refused then, too
                    action(**arguments, now=now)
            except Exception as error:  # finding such a crash again is what a recording is for
                self.error = f"line {number}: {error!r}"
                return
            self.inputs += 1
            self._jobs += (one for one in self.switch.outputs() if isinstance(one, Compute))

    def _check(self, digest: str) -> None:
        self.checks += 1
        if self.differs_at is None and digest != recording.digest_of(self.switch):
            self.differs_at = self.seconds

    def _input(self, name: str, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        if name == "computed":
            return self._computed, {"number": _typed(int, given["job"])}
        if name not in _INPUTS:
            raise ValueError(name)
        action, arguments = getattr(self.switch, name), _arguments(getattr(Switch, name), given)
        _signature(getattr(Switch, name)).bind(self.switch, **arguments, now=0.0)
        return action, arguments

    def _computed(self, number: int, now: float) -> None:
        """Another release may have asked for more jobs than this one does."""
        if number < len(self._jobs):
            job = self._jobs[number]
            self.switch.computed(job, job.run(), now)
