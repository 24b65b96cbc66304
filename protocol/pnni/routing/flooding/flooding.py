"""Reliable flooding within scopes, and the ageing and removal of PTSEs."""

from collections.abc import Callable

from pnni.model.errors import ProtocolError
from pnni.model.identifiers import GroupId, NodeId
from pnni.model.runtime import Runtime
from pnni.routing.adjacency.peer import Peer
from pnni.routing.database.database import Database, Entry, Key
from pnni.routing.database.source_views import admits, is_policy, is_view
from pnni.routing.flooding.flush_memory import FlushMemory
from pnni.routing.flooding.limits import Room
from pnni.wire.ptse import HEADER_BYTES, Instance, Ptse, verify
from pnni.wire.routing import Acknowledgement, NodalAcknowledgement, Ptsp
from pnni.wire.tlv import every


class Flooding:
    def __init__(
        self,
        runtime: Runtime,
        database: Database,
        on_learned: Callable[[Entry], None],
        reachable: Callable[[GroupId, NodeId], bool],
    ) -> None:
        self._runtime = runtime
        self._database = database
        self._on_learned = on_learned
        self.peers: dict[NodeId, Peer] = {}
        self.room = Room(runtime, database, reachable)
        self._expired: dict[Key, Entry] = {}
        self._flushes = FlushMemory(runtime)
        self._ageing = runtime.timer(self._age)
        self._sweeping = runtime.timer(self._sweep)

    @property
    def pending(self) -> bool:
        return bool(self._expired) or any(
            peer.outbound.pending or not peer.full for peer in self.peers.values()
        )

    def flood(self, entry: Entry, sender: Peer | None = None) -> None:
        """Install a newer instance, and pass it to every neighbour in its scope that lacks it."""
        if (old := self._database.get(entry.key)) and is_policy(old):
            held = self._database.scopes[old.group][old.key.originator]
            for view in list(filter(is_view, held.values())):
                self._drop(view)
        self._database.install(entry)
        # A live copy is sent with a lifetime of at least 1, so this one's could not go down.
        last_hop = entry.ptse.lifetime == 1
        for peer in self.peers.values():
            if peer.floods and peer.shares(entry):
                announced = peer.wanted.get(entry.key)
                has_it = peer is sender or (announced and announced >= entry.instance)
                if has_it or last_hop:
                    peer.outbound.cancel(entry.key)
                else:
                    peer.outbound.queue(entry)
                peer.obtained(entry.key, entry.instance)
        if entry.instance.expired:
            self._expired[entry.key] = entry
        else:
            self._expired.pop(entry.key, None)
            self._flushes.note_live(entry)
            self._ageing.start_by(entry.expires)
        self.review()

    def flush(self, entry: Entry) -> None:
        if self._database.get(entry.key) is not entry:
            return  # a view that has gone with its policy
        if is_view(entry):
            self._drop(entry)
        elif not entry.instance.expired:
            self.flood(entry.flushed(self._runtime.now))

    def _drop(self, view: Entry) -> None:
        """Forget a view, and tell nobody."""
        self._database.install(view.flushed(self._runtime.now))
        self._database.remove(view.key)
        for peer in self.peers.values():
            peer.outbound.cancel(view.key)

    def review(self) -> None:
        """Something has happened that may let a flushed PTSE go."""
        if self._expired:
            self._sweeping.soon()

    def receive_ptsp(self, peer: Peer, ptsp: Ptsp) -> None:
        if ptsp.originator[0] != ptsp.group[0]:
            raise ProtocolError("a PTSP's originator and peer group are of different levels")
        for ptse in every(ptsp.groups, Ptse):
            if peer.floods:
                self._runtime.counters["ptses_received"] += 1
                self._receive(peer, ptsp, ptse)
        self.review()

    def receive_acknowledgement(self, peer: Peer, packet: Acknowledgement) -> None:
        for group in every(packet.groups, NodalAcknowledgement):
            for row in group.ptses:
                instance = Instance(row.sequence, row.lifetime == 0, row.checksum)
                peer.outbound.acknowledged(Key(group.originator, row.id), instance)
        self.review()

    def _receive(self, peer: Peer, ptsp: Ptsp, ptse: Ptse) -> None:
        key = Key(ptsp.originator, ptse.id)
        theirs = Instance(ptse.sequence, ptse.lifetime == 0, ptse.checksum)
        ours = self._database.get(key)
        if ours is None or theirs != ours.instance or ptse.body != ours.ptse.body:
            verify(ptsp.originator, ptsp.group, ptse)
        if ptsp.group not in peer.scopes:
            self._runtime.counters["ptses_out_of_scope"] += 1
            peer.outbound.acknowledge(key, ptse)
        elif ours is None and theirs.expired and not self._synchronising():
            peer.outbound.acknowledge(key, ptse)
        elif ours is None or theirs > ours.instance:
            self._receive_newer(peer, ptsp, ptse, theirs)
        elif key in peer.wanted:
            peer.bad_request()
        elif theirs == ours.instance:
            # If our copy crossed theirs, each serves as the other's acknowledgement.
            if not peer.outbound.cancel(key):
                peer.outbound.acknowledge(key, ptse)
        elif is_view(ours):  # the neighbour has ours coming, or a policy that is not ours yet
            peer.outbound.acknowledge(key, ptse)
        elif ours.instance.expired or not peer.outbound.holds(key):
            # A flush that is on its way is not enough. The neighbour may have had it, removed
            # it and been given the live copy anew, with its acknowledgement still to come.
            peer.outbound.queue(ours)

    def _receive_newer(self, peer: Peer, ptsp: Ptsp, ptse: Ptse, theirs: Instance) -> None:
        key = Key(ptsp.originator, ptse.id)
        flush = self._flushes.binding_flush(key, theirs)
        size = flush.size if flush else HEADER_BYTES + len(ptse.body)
        if not self.room.admits(peer, key, ptsp.group, size):
            peer.outbound.acknowledge(key, ptse)
            peer.obtained(key, theirs)
        elif flush and flush.group == ptsp.group:
            # The sender gets it too, and passes it back along the way that the copy came.
            self._runtime.counters["flushes_repeated"] += 1
            self.flood(flush)
            self._on_learned(flush)
        else:
            self._take(peer, Entry.of(ptsp.originator, ptsp.group, ptse, self._runtime.now))

    def _take(self, peer: Peer, entry: Entry) -> None:
        peer.outbound.acknowledge(entry.key, entry.ptse)
        if not is_view(entry):
            self.flood(entry, peer)
            self._on_learned(entry)
        elif admits(self._runtime.config, self._database, entry):
            self.flood(entry, peer)
        else:
            self._runtime.counters["views_declined"] += 1
            peer.obtained(entry.key, entry.instance)

    def _synchronising(self) -> bool:
        return any(peer.floods and not peer.full for peer in self.peers.values())

    def _age(self) -> None:
        for entry in list(self._database):
            if entry.instance.expired:
                continue
            if entry.expires <= self._runtime.now:
                self._runtime.counters["ptses_aged_out"] += 1
                self.flush(entry)
            else:
                self._ageing.start_by(entry.expires)

    def _sweep(self) -> None:
        # A flush must outlive every live copy that could still arrive, or that copy would
        # pass for news. Acknowledgements vouch only for the neighbours: see `flush_memory.py`.
        if self._synchronising():
            return
        for key in list(self._expired):
            if not any(peer.outbound.holds(key) for peer in self.peers.values()):
                self._flushes.note_removal(self._expired.pop(key))
                self._database.remove(key)
        self.room.review()
