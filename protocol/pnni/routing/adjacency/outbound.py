"""What is on its way to one neighbour: PTSEs until they are acknowledged, and acknowledgements."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from pnni.model.identifiers import GroupId, NodeId
from pnni.model.runtime import Runtime
from pnni.routing.database.database import Entry, Key
from pnni.wire.ptse import Instance, Ptse
from pnni.wire.routing import (
    MAX_PTSP_CONTENT,
    Acknowledged,
    Acknowledgement,
    NodalAcknowledgement,
    Ptsp,
)
from pnni.wire.tlv import Item

T = TypeVar("T")

# A packet that lists this many PTSEs fits in 64 KiB even if each has its own originator.
MAX_LISTED = 1000

# No more PTSEs than this are in flight to a neighbour. The rest wait here, where a newer
# instance can still replace them, so a neighbour that is short of time is sent less, not more.
WINDOW = 128
_MAX_DOUBLINGS = 3

# In retransmission times. A neighbour that is stuck keeps every flushed PTSE from being removed.
PATIENCE = 10


def batches(rows: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(rows)
    while batch := list(islice(remaining, MAX_LISTED)):
        yield batch


class Outbound:
    """Each list holds one instance per PTSE, so none outgrows the database."""

    def __init__(
        self, runtime: Runtime, send: Callable[[Item], None], on_stuck: Callable[[], None]
    ) -> None:
        self._runtime = runtime
        self._send = send
        self._queued: dict[Key, Entry] = {}
        self._unacknowledged: dict[Key, tuple[Entry, float]] = {}
        self._owed: dict[Key, Acknowledged] = {}
        self._timeouts = 0
        self._stuck = runtime.timer(on_stuck)
        self._transmit = runtime.timer(self._send_queued)
        self._retransmit = runtime.timer(self._send_overdue)
        self._acknowledge = runtime.timer(self._send_owed)

    @property
    def pending(self) -> bool:
        return bool(self._queued or self._unacknowledged or self._owed)

    def holds(self, key: Key) -> bool:
        return key in self._queued or key in self._unacknowledged

    def clear(self) -> None:
        self._queued.clear()
        self._unacknowledged.clear()
        self._owed.clear()
        self._stuck.stop()

    def queue(self, entry: Entry) -> None:
        self._unacknowledged.pop(entry.key, None)
        self._queued[entry.key] = entry
        self._transmit.soon()

    def cancel(self, key: Key) -> bool:
        """The neighbour needs this PTSE no longer. Returns whether it had been sent."""
        queued, sent = self._queued.pop(key, None), self._unacknowledged.pop(key, None)
        if queued or sent:
            self._stuck.stop()
        if sent is None:
            return False
        if not self._unacknowledged:
            self._timeouts = 0
        if self._queued:
            self._transmit.soon()
        return True

    def acknowledged(self, key: Key, instance: Instance) -> None:
        if (sent := self._unacknowledged.get(key)) and sent[0].instance == instance:
            self.cancel(key)

    def acknowledge(self, key: Key, ptse: Ptse) -> None:
        self._owed[key] = Acknowledged(ptse.id, ptse.sequence, ptse.checksum, ptse.lifetime)
        delay = self._runtime.timers.ack_delay if len(self._owed) < WINDOW // 2 else 0
        self._acknowledge.start_by(self._runtime.now + delay)

    def resend(self) -> None:
        """The link that they went by has failed, and a parallel one takes over."""
        lost = {key: entry for key, (entry, _) in self._unacknowledged.items()}
        self._queued = lost | self._queued  # in their first order, on which views depend
        self._unacknowledged.clear()
        self._transmit.soon()

    def _send_queued(self) -> None:
        now = self._runtime.now
        due = now + self._runtime.timers.retransmit * (1 << min(self._timeouts, _MAX_DOUBLINGS))
        senders: dict[tuple[NodeId, GroupId], list[Entry]] = defaultdict(list)
        for key in list(islice(self._queued, WINDOW - len(self._unacknowledged))):
            entry = self._queued.pop(key)
            senders[key.originator, entry.group].append(entry)
            self._unacknowledged[key] = entry, due
            self._runtime.counters["ptses_sent"] += 1
        self._retransmit.start_by(due)
        for (originator, group), entries in senders.items():
            for packed in _packed(entries):
                ptses = tuple(one.aged(now) for one in packed)
                self._send(Ptsp(originator=originator, group=group, groups=ptses))

    def _send_overdue(self) -> None:
        overdue = [
            entry for entry, due in self._unacknowledged.values() if due <= self._runtime.now
        ]
        for entry in overdue:
            self._runtime.counters["ptses_retransmitted"] += 1
            self.queue(entry)
        if overdue:
            self._timeouts += 1
            self._stuck.start_by(self._runtime.now + PATIENCE * self._runtime.timers.retransmit)
        for _, due in self._unacknowledged.values():
            self._retransmit.start_by(due)

    def _send_owed(self) -> None:
        for batch in batches(self._owed.items()):
            rows: dict[NodeId, list[Acknowledged]] = defaultdict(list)
            for key, row in batch:
                rows[key.originator].append(row)
            groups = (NodalAcknowledgement(originator=o, ptses=tuple(r)) for o, r in rows.items())
            self._send(Acknowledgement(groups=tuple(groups)))
        self._owed.clear()


def _packed(entries: list[Entry]) -> Iterator[list[Entry]]:
    packet: list[Entry] = []
    size = 0
    for entry in entries:
        if packet and size + entry.size > MAX_PTSP_CONTENT:
            yield packet
            packet, size = [], 0
        packet.append(entry)
        size += entry.size
    yield packet
