"""Keeps the PTSEs of one node, a switch or a logical node, in step with what it wants to say."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from pnni.model.identifiers import format_node
from pnni.model.runtime import Runtime
from pnni.routing.database.database import Database, Entry, Key
from pnni.routing.flooding.flooding import Flooding
from pnni.wire.ptse import CONTENTS, MAX_SEQUENCE, Ptse, seal
from pnni.wire.tlv import Item
from pnni.wire.topology import NodalInformation, ViewPolicy

_FIXED_IDS = {NodalInformation.CODE: 1, ViewPolicy.CODE: 2}

# A restart supersedes a PTSE once or twice. One that keeps being superseded has a second
# originator, and each further time doubles the wait before we answer, up to this many times.
_SUSPICIOUS_CONTESTS = 4
_MAX_DOUBLINGS = 7

# A subject that goes keeps its PTSE ID, in case it returns. Once this many of a kind have gone,
# new subjects take their IDs over. Otherwise ever new destinations would fill the memory.
MAX_UNUSED_IDS = 256


@dataclass(slots=True)
class _Slot:
    """A PTSE ID and what it should carry: nothing, if `wanted` is `None`."""

    id: int
    type: int = 0
    wanted: tuple[Item, ...] | None = None
    sequence: int = 0
    held_until: float = -math.inf
    refresh_by: float = math.inf  # of the live instance that we last sent
    stale: bool = False  # needs a new sequence number even if it says the same
    contests: int = 0
    contested_at: float = -math.inf

    @property
    def due(self) -> float:
        """When it may next be sent. No wait delays a refresh, or the PTSE could age out."""
        return min(self.held_until, self.refresh_by)


class Originator:
    def __init__(
        self, runtime: Runtime, database: Database, flooding: Flooding, height: int
    ) -> None:
        self._runtime = runtime
        self._database = database
        self._flooding = flooding
        self.node = runtime.config.node_id(height)
        self._group = runtime.config.groups[height].id
        self._slots: dict[int, _Slot] = {}
        self._subjects: dict[int, dict[Hashable, _Slot]] = defaultdict(dict)
        self._dirty: dict[int, _Slot] = {}
        self._paused = False
        self._last_id = max(_FIXED_IDS.values())
        self._sending = runtime.timer(self._send_due)
        self._refreshing = runtime.timer(self._refresh)

    @property
    def pending(self) -> bool:
        return bool(self._dirty)

    def publish(self, kind: type[Item], records: Mapping[Any, tuple[Item, ...]]) -> None:
        """Replace all PTSEs of one kind. Each subject has its own, sent only if it changed."""
        subjects = self._subjects[kind.CODE]
        gone = deque(subject for subject in subjects if subject not in records)
        for subject in gone:
            self._want(subjects[subject], None)
        for subject, groups in records.items():
            if subject not in subjects:
                if len(gone) > MAX_UNUSED_IDS:
                    subjects[subject] = subjects.pop(gone.popleft())
                else:
                    subjects[subject] = self._allocate(kind.CODE)
            self._want(subjects[subject], groups)

    def withdraw(self) -> None:
        """Flush everything, without waiting for hold-down."""
        for slot in self._slots.values():
            slot.held_until = -math.inf
            self._want(slot, None)

    def pause(self, paused: bool) -> None:
        """While paused, nothing is sent or flushed, and the network keeps what it has."""
        if self._paused and not paused and self._dirty:
            self._sending.soon()
        self._paused = paused

    def contest(self, entry: Entry) -> None:
        """The network holds this instance, which we did not send: from an earlier life, say."""
        if (
            entry.key.id not in self._slots
            and len(self._slots) >= self._runtime.config.limits.ptses
        ):
            self._flooding.flush(entry)  # a slot is kept for good, so strangers get no more
            return
        slot = self._slots.setdefault(entry.key.id, _Slot(entry.key.id))
        slot.sequence = max(slot.sequence, entry.instance.sequence)
        slot.stale = True
        now, hold_down = self._runtime.now, self._runtime.timers.hold_down
        if now - slot.contested_at > hold_down * 2 ** (_MAX_DOUBLINGS + 2):
            slot.contests = 0
        if not entry.instance.expired:
            slot.contests += 1
            slot.contested_at = now
        if slot.contests == _SUSPICIOUS_CONTESTS and not entry.instance.expired:
            self._runtime.counters["duplicate_node_ids"] += 1
            self._runtime.log("warning", "duplicate node ID", id=format_node(self.node))
        if slot.contests >= _SUSPICIOUS_CONTESTS and slot.id not in self._dirty:
            doublings = min(slot.contests - _SUSPICIOUS_CONTESTS, _MAX_DOUBLINGS)
            slot.held_until = now + hold_down * 2**doublings
        self._mark(slot)

    def _allocate(self, type: int) -> _Slot:
        slot = None
        if id := _FIXED_IDS.get(type):
            slot = self._slots.setdefault(id, _Slot(id))
        while slot is None or slot.type or slot.sequence == MAX_SEQUENCE:
            self._last_id += 1
            slot = self._slots.setdefault(self._last_id, _Slot(self._last_id))
        slot.type = type
        return slot

    def _want(self, slot: _Slot, groups: tuple[Item, ...] | None) -> None:
        if groups != slot.wanted:
            slot.wanted = groups
            self._mark(slot)

    def _mark(self, slot: _Slot) -> None:
        self._dirty[slot.id] = slot
        self._sending.start_by(slot.due)

    def _send_due(self) -> None:
        if self._paused:
            return
        for slot in list(self._dirty.values()):
            if slot.due <= self._runtime.now:
                del self._dirty[slot.id]
                self._send(slot)
            else:
                self._sending.start_by(slot.due)

    def _send(self, slot: _Slot) -> None:
        runtime = self._runtime
        if slot.wanted is not None and slot.sequence == MAX_SEQUENCE:
            self._move(slot)
        current = self._database.get(Key(self.node, slot.id))
        if slot.wanted is None:
            slot.refresh_by = math.inf
            if current and not current.instance.expired:
                slot.held_until = runtime.now + runtime.timers.hold_down
                self._flooding.flush(current)
            return
        body = CONTENTS.encode(slot.wanted)
        if current and not (slot.stale or current.instance.expired) and current.ptse.body == body:
            return
        slot.sequence += 1
        slot.stale = False
        slot.held_until = runtime.now + runtime.timers.hold_down
        slot.refresh_by = runtime.now + runtime.timers.refresh
        ptse = Ptse(
            type=slot.type,
            id=slot.id,
            sequence=slot.sequence,
            lifetime=runtime.timers.lifetime,
            body=body,
        )
        runtime.counters["ptses_originated"] += 1
        sealed = seal(self.node, self._group, ptse)
        self._flooding.flood(Entry.of(self.node, self._group, sealed, runtime.now))
        self._refreshing.start_by(slot.refresh_by)

    def _move(self, spent: _Slot) -> None:
        """Sequence numbers do not wrap. The subject moves to a new ID, leaving no gap."""
        subjects = self._subjects[spent.type]
        subject = next(subject for subject, slot in subjects.items() if slot is spent)
        subjects[subject] = self._allocate(spent.type)
        self._want(subjects[subject], spent.wanted)
        spent.wanted = None

    def _refresh(self) -> None:
        self._runtime.counters["refreshes"] += 1
        for slot in self._slots.values():
            if slot.wanted is not None:
                slot.stale = True
                self._mark(slot)
