"""What has happened lately: each call's story, each state machine's transitions, and who watches.

Everything that the daemon logs passes through here, whatever the log's level.
"""

import time
from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from functools import partialmethod
from typing import Any, NamedTuple, TypeVar

from pnnid import logs

K = TypeVar("K")

MAX_STORIES = 1000
MAX_STEPS = 256
MAX_MACHINES = 1000
MAX_TRANSITIONS = 16
_CHANGE = ("was", "on", "now")


class Entry(NamedTuple):
    time_us: int  # on the wall clock, so that the entries of several switches can be merged
    level: str
    event: str
    fields: Mapping[str, Any]


class Journal:
    def __init__(self, node: str) -> None:
        self._node = node
        self._stories: OrderedDict[str, deque[Entry]] = OrderedDict()
        self._machines: OrderedDict[tuple[Any, ...], deque[Entry]] = OrderedDict()
        self.watchers: list[Callable[[Entry], None]] = []
        self.reopen()

    def reopen(self) -> None:
        """Take up a new configuration of the log."""
        self._log = logs.of(self._node)

    def note(self, level: str, event: str, /, **fields: Any) -> None:
        getattr(self._log, level)(event, **fields)
        entry = Entry(time.time_ns() // 1000, level, event, fields)
        if "call" in fields and event != "leg":
            _keep(self._stories, fields["call"], entry, MAX_STORIES, MAX_STEPS)
        if "was" in fields:
            # Calls come and go, so all those of one kind share a list.
            subject = () if "call" in fields else _subject(fields).values()
            _keep(self._machines, (event, *subject), entry, MAX_MACHINES, MAX_TRANSITIONS)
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
        entries = (entry for some in self._machines.values() for entry in some)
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
