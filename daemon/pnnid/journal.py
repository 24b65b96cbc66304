"""What has happened lately: each call's story, each state machine's transitions, and who watches.

Everything that the daemon logs passes through here, whatever the log's level.
"""

import logging
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Mapping
from functools import partialmethod
from itertools import chain
from typing import Any, TypeVar

from pnni.model.records import record
from pnnid import logs
from pnnid.config import LOG_LEVELS

K = TypeVar("K")

MAX_STORIES = 1000
MAX_STEPS = 256
MAX_MACHINES = 1000
MAX_TRANSITIONS = 16
_CHANGE = ("was", "on", "now")


@record
class Entry:
    time_us: int  # on the wall clock, so that the entries of several switches can be merged
    level: str
    event: str
    fields: Mapping[str, Any]


class Journal:
    def __init__(self, node: str) -> None:
        self._node = node
        self._stories: OrderedDict[str, deque[Entry]] = OrderedDict()
        self._machines: OrderedDict[tuple[Any, ...], deque[Entry]] = OrderedDict()
        self._of_calls: dict[str, deque[Entry]] = defaultdict(lambda: deque(maxlen=MAX_TRANSITIONS))
        self.watchers: list[Callable[[Entry], None]] = []
        self.reopen()

    def reopen(self) -> None:
        """Take up a new configuration of the log."""
        log = logs.of(self._node)
        numbers = logging.getLevelNamesMapping()
        self._writers = {
            level: getattr(log, level)
            for level in LOG_LEVELS
            if log.is_enabled_for(numbers[level.upper()])
        }

    def note(self, level: str, event: str, /, **fields: Any) -> None:
        self.take(level, event, fields)

    def take(self, level: str, event: str, fields: Mapping[str, Any]) -> None:
        if level in self._writers:
            self._writers[level](event, **fields)
        entry = Entry(time.time_ns() // 1000, level, event, fields)
        if "call" not in fields:
            if "was" in fields:
                key = event, *_subject(fields).values()
                _keep(self._machines, key, entry, MAX_MACHINES, MAX_TRANSITIONS)
        else:
            if event != "leg":
                _keep(self._stories, fields["call"], entry, MAX_STORIES, MAX_STEPS)
            if "was" in fields:  # calls come and go, so all those of one kind share a list
                self._of_calls[event].append(entry)
        for watcher in self.watchers:
            watcher(entry)

    debug = partialmethod(note, "debug")
    info = partialmethod(note, "info")
    warning = partialmethod(note, "warning")
    error = partialmethod(note, "error")

    def document(self, entry: Entry) -> dict[str, Any]:
        head = {"time_us": entry.time_us, "node": self._node, "level": entry.level}
        return {**head, "event": entry.event, **entry.fields}

    def story(self, call: str) -> list[dict[str, Any]]:
        return [self.document(entry) for entry in self._stories.get(call, ())]

    def transitions(self) -> list[dict[str, Any]]:
        entries = chain(*self._machines.values(), *self._of_calls.values())
        return [_transition(entry) for entry in sorted(entries, key=lambda one: one.time_us)]


def _keep(
    lists: OrderedDict[K, deque[Entry]], key: K, entry: Entry, most: int, longest: int
) -> None:
    if key not in lists:
        lists[key] = deque(maxlen=longest)
        if len(lists) > most:
            lists.popitem(last=False)
    lists.move_to_end(key)
    lists[key].append(entry)


def _subject(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if key not in _CHANGE}


def _transition(entry: Entry) -> dict[str, Any]:
    machine, fields = entry.event, entry.fields
    if machine == "call state":
        change = fields["was"], fields.get("cause"), fields["state"]
        machine, fields = (
            "call",
            {"call": fields["call"], **dict(zip(_CHANGE, change, strict=True))},
        )
    subject = ", ".join(
        f"{key} {'(top)' if value == '' else value}" for key, value in _subject(fields).items()
    )
    row = {"time_us": entry.time_us, "machine": machine, "subject": subject}
    return row | {key: fields[key] for key in _CHANGE}
