"""Database synchronisation with one neighbouring switch, over however many links lead to it.

The two first settle who is master: the larger node ID. The master then sends numbered summaries
of its database and the slave answers each with one of its own, until neither has more. Each
requests what it lacks, and is *full* when all of that has come. Only the scopes that both
switches are in take part.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from enum import StrEnum

from pnni.model.errors import ProtocolError
from pnni.model.identifiers import GroupId, NodeId
from pnni.model.machine import Machine
from pnni.model.outputs import Send
from pnni.model.runtime import Runtime
from pnni.routing.adjacency.hello import Neighbor
from pnni.routing.adjacency.outbound import MAX_LISTED, PATIENCE, Outbound, batches
from pnni.routing.database.database import Database, Entry, Key
from pnni.routing.database.source_views import is_policy, is_view, may_pass
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.ptse import Instance
from pnni.wire.routing import (
    INITIALISE,
    MASTER,
    MORE,
    DatabaseSummary,
    NodalRequest,
    NodalSummary,
    PtseRequest,
    Summarised,
    encode_packet,
)
from pnni.wire.tlv import Item, every


class State(StrEnum):
    DOWN = "down"
    NEGOTIATING = "negotiating"
    EXCHANGING = "exchanging"
    LOADING = "loading"
    FULL = "full"


class On(StrEnum):
    ADD_PORT = "add-port"
    NEGOTIATION_DONE = "negotiation-done"
    EXCHANGE_DONE = "exchange-done"
    SYNCH_DONE = "synch-done"
    LOADING_DONE = "loading-done"
    MISMATCH = "mismatch"
    BAD_REQUEST = "bad-request"
    DROP_LAST_PORT = "drop-last-port"


_DROP = {On.DROP_LAST_PORT: State.DOWN}
_RESTART = _DROP | {On.MISMATCH: State.NEGOTIATING, On.BAD_REQUEST: State.NEGOTIATING}
TABLE = {
    State.DOWN: {On.ADD_PORT: State.NEGOTIATING},
    State.NEGOTIATING: _DROP | {On.NEGOTIATION_DONE: State.EXCHANGING},
    State.EXCHANGING: _RESTART | {On.EXCHANGE_DONE: State.LOADING, On.SYNCH_DONE: State.FULL},
    State.LOADING: _RESTART | {On.LOADING_DONE: State.FULL},
    State.FULL: _RESTART,
}

_OPENING = INITIALISE | MORE | MASTER


class Peer:
    def __init__(
        self,
        runtime: Runtime,
        database: Database,
        neighbor: Neighbor,
        groups: frozenset[GroupId],
        on_change: Callable[["Peer"], None],
        on_match: Callable[[Key], None],
        on_stuck: Callable[["Peer"], None],
    ) -> None:
        self._runtime = runtime
        self._database = database
        self._on_change = on_change
        self._on_match = on_match
        self.node = neighbor.node
        self.name = neighbor.name
        self._groups = groups
        self.scopes = groups.intersection(database.scopes)
        self.ports: list[int] = []
        self.machine = Machine(runtime, "peer", TABLE, neighbor=neighbor.name)
        self.outbound = Outbound(runtime, self._send, lambda: on_stuck(self))
        self._stuck = runtime.timer(lambda: on_stuck(self))
        self.wanted: dict[Key, Instance] = {}
        self._master = runtime.config.node_id() > neighbor.node
        # Any start will do, so long as it differs from that of the last adjacency.
        self._sequence = int(runtime.now * 1000) & 0xFFFF_FFFF
        self._undescribed: deque[Key] = deque()
        self._last_sent = DatabaseSummary(flags=0, sequence=0)
        self._last_heard: tuple[int, int] | None = None
        self._summary_timer = runtime.timer(self._repeat_summary)
        self._request_timer = runtime.timer(lambda: self._request(list(self.wanted)))

    @property
    def full(self) -> bool:
        return self.machine.state is State.FULL

    @property
    def floods(self) -> bool:
        return self.machine.state in (State.EXCHANGING, State.LOADING, State.FULL)

    def shares(self, entry: Entry) -> bool:
        """Whether this PTSE is for this neighbour."""
        return entry.group in self.scopes and (
            not is_view(entry) or may_pass(self._runtime.config, entry, self._groups)
        )

    def add_port(self, port: int) -> None:
        self.ports.append(port)
        self._fire(On.ADD_PORT)

    def drop_port(self, port: int) -> None:
        in_use = port == self.ports[0]
        self.ports.remove(port)
        if not self.ports:
            self._fire(On.DROP_LAST_PORT)
        elif in_use:
            self.outbound.resend()

    def bad_request(self) -> None:
        self._fire(On.BAD_REQUEST)

    def obtained(self, key: Key, instance: Instance) -> None:
        """This instance is now held, from whichever neighbour."""
        if key in self.wanted and instance >= self.wanted[key]:
            del self.wanted[key]
            self._progress()
            if not self.wanted:
                self._request_timer.stop()
                self._fire(On.LOADING_DONE)

    def receive_summary(self, summary: DatabaseSummary) -> None:
        flags = summary.flags & _OPENING
        if (flags, summary.sequence) == self._last_heard:
            if not self._master:
                self._send(self._last_sent)
            return
        if self.floods and not self._expected(flags, summary.sequence):
            self._fire(On.MISMATCH)  # and the summary may well open the next exchange
        if self.machine.state is State.NEGOTIATING:
            opens = not self._master and flags == _OPENING and not summary.groups
            if not (opens or (self._master and self._in_step(flags, summary.sequence))):
                return
            self._fire(On.NEGOTIATION_DONE)
        self._last_heard = flags, summary.sequence
        self._progress()
        self._compare(summary)
        self._answer(summary)

    def receive_request(self, request: PtseRequest) -> None:
        if not self.floods:
            return
        for group in every(request.groups, NodalRequest):
            for id in group.ids:
                entry = self._database.get(Key(group.originator, id))
                if entry is None or not self.shares(entry):
                    self.bad_request()
                    return
                self.outbound.queue(entry)

    def _progress(self) -> None:
        if self.machine.state in (State.DOWN, State.FULL):
            self._stuck.stop()
        else:
            self._stuck.start(PATIENCE * self._runtime.timers.retransmit)

    def _expected(self, flags: int, sequence: int) -> bool:
        return self.machine.state is State.EXCHANGING and self._in_step(flags, sequence)

    def _in_step(self, flags: int, sequence: int) -> bool:
        if self._master:
            return flags & ~MORE == 0 and sequence == self._sequence
        return flags & ~MORE == MASTER and sequence == (self._sequence + 1) & 0xFFFF_FFFF

    def _fire(self, event: On) -> None:
        if not self.machine.fire(event):
            return
        match self.machine.state:
            case State.DOWN:
                self._forget()
            case State.NEGOTIATING:
                self._forget()
                self._sequence = (self._sequence + 1) & 0xFFFF_FFFF
                self._last_sent = DatabaseSummary(flags=_OPENING, sequence=self._sequence)
                self._repeat_summary()
            case State.EXCHANGING:
                self._summary_timer.stop()
                self._begin_exchange()
            case State.LOADING | State.FULL:
                self._summary_timer.stop()
        self._progress()
        self._on_change(self)

    def _begin_exchange(self) -> None:
        """Flushes are sent unasked. So are views, as only the neighbour knows which it keeps."""
        for entry in sorted(filter(self.shares, self._database), key=is_view):
            if entry.instance.expired or is_policy(entry) or is_view(entry):
                self.outbound.queue(entry)
            else:
                self._undescribed.append(entry.key)

    def _forget(self) -> None:
        self.outbound.clear()
        self.wanted.clear()
        self._undescribed.clear()
        self._last_heard = None
        self._summary_timer.stop()
        self._request_timer.stop()

    def _compare(self, summary: DatabaseSummary) -> None:
        missing = []
        for group in every(summary.groups, NodalSummary):
            if group.group not in self.scopes:
                continue
            for row in group.ptses:
                key = Key(group.originator, row.id)
                theirs = Instance(row.sequence, row.lifetime == 0, row.checksum)
                ours = self._database.get(key)
                if ours and theirs == ours.instance:
                    self._on_match(key)
                elif theirs > ours.instance if ours else not theirs.expired:
                    self.wanted[key] = theirs
                    missing.append(key)
        if len(self.wanted) > 2 * (limit := self._runtime.config.limits.ptses):
            raise ProtocolError(f"the neighbour lists far more PTSEs than the limit of {limit}")
        self._request(missing)

    def _answer(self, summary: DatabaseSummary) -> None:
        more = summary.flags & MORE
        if self._master:
            self._sequence = (self._sequence + 1) & 0xFFFF_FFFF
            if more := more or self._last_sent.flags & MORE:
                self._describe(MASTER)
                self._repeat_summary()
        else:
            self._sequence = summary.sequence
            self._describe(0)
            self._send(self._last_sent)
            more = more or self._last_sent.flags & MORE
        if not more:
            self._fire(On.EXCHANGE_DONE if self.wanted else On.SYNCH_DONE)

    def _describe(self, flags: int) -> None:
        rows: dict[tuple[NodeId, GroupId], list[Summarised]] = defaultdict(list)
        for _ in range(min(len(self._undescribed), MAX_LISTED)):
            if entry := self._database.get(self._undescribed.popleft()):
                ptse, lifetime = entry.ptse, entry.lifetime(self._runtime.now)
                rows[entry.key.originator, entry.group].append(
                    Summarised(ptse.type, ptse.id, ptse.sequence, ptse.checksum, lifetime)
                )
        self._last_sent = DatabaseSummary(
            flags=flags | (MORE if self._undescribed else 0),
            sequence=self._sequence,
            groups=tuple(
                NodalSummary(originator=originator, group=group, ptses=tuple(listed))
                for (originator, group), listed in rows.items()
            ),
        )

    def _repeat_summary(self) -> None:
        self._send(self._last_sent)
        self._summary_timer.start(self._runtime.timers.retransmit)

    def _request(self, keys: list[Key]) -> None:
        for batch in batches(keys):
            ids: dict[NodeId, list[int]] = defaultdict(list)
            for key in batch:
                ids[key.originator].append(key.id)
            groups = (NodalRequest(originator=node, ids=tuple(some)) for node, some in ids.items())
            self._send(PtseRequest(groups=tuple(groups)))
            self._request_timer.start(self._runtime.timers.retransmit)

    def _send(self, packet: Item) -> None:
        frame = encode_frame(Channel.ROUTING, encode_packet(packet))
        self._runtime.counters["flooded_bytes"] += len(frame)
        self._runtime.outputs.append(Send(self.ports[0], frame))
