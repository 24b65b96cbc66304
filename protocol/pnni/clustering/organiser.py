"""Clustering at one switch: its neighbours, its levels, and when the outcome takes effect.

Clusters that have finished are the units of the next level, which runs the same protocol over
the same links. The first cluster with no link out of it holds the whole network, and is the top
group. Routing takes no notice of all this until every level has been finished for a while.
"""

from collections import Counter
from collections.abc import Callable

from pnni.clustering.cluster import joined, unit_of
from pnni.clustering.level import Level, Packet
from pnni.model.config import Clustering, LinkConfig
from pnni.model.errors import ProtocolError
from pnni.model.outputs import Send
from pnni.model.runtime import Runtime
from pnni.wire.clustering import Dissolve, Introduction, Member, Tie
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.routing import encode_packet
from pnni.wire.settings import clustering_digest
from pnni.wire.tlv import Item

_CALM = 6  # merge waits, which is longer than any one cluster waits


class Organiser:
    def __init__(
        self,
        runtime: Runtime,
        settings: Clustering,
        seed: int,
        on_placed: Callable[[tuple[str, ...]], None],
    ) -> None:
        """`on_placed` is told the heads of the switch's clusters, its own first."""
        self._runtime = runtime
        self._settings = settings
        self._on_placed = on_placed
        self._name = runtime.config.name
        self._rules = clustering_digest(settings)
        self._configured = {link.port: link for link in runtime.config.links}
        self._connected: set[int] = set()
        self._links: dict[int, Tie] = {}  # to the neighbours that take part
        self._introductions: dict[int, Introduction] = {}
        self._ties: tuple[Tie, ...] = ()
        self._founders: set[int] | None = None  # the ports that were in use when we were placed
        self._sent: Counter[int] = Counter()
        self._received: Counter[int] = Counter()
        self._last_sent: tuple[Item | None, bytes] = None, b""
        self.heads: tuple[str, ...] = ()
        self._candidate: tuple[str, ...] | None = None
        self._timer = runtime.lasting_timer(self._update)
        self._calm = runtime.lasting_timer(self._place)
        self._search = runtime.lasting_timer(self._timer.soon)
        self.levels = [
            Level(runtime, settings, number, seed, self._send, self._timer.soon)
            for number in range(settings.levels)
        ]
        self._search.start(runtime.timers.peer_search)
        self._timer.soon()

    @property
    def pending(self) -> bool:
        return self._timer.running or self._candidate != self.heads

    def exchanged(self, port: int) -> tuple[int, int]:
        """The packets sent and received, if the neighbour takes part."""
        return (self._sent[port], self._received[port]) if port in self._links else (0, 0)

    def link_up(self, port: int) -> None:
        self._connected.add(port)
        self._send(port, self._introduction(port))

    def link_down(self, port: int) -> None:
        self._connected.discard(port)
        self._sent[port] = self._received[port] = 0
        self._forget(port)

    def change_link(self, link: LinkConfig) -> None:
        self._configured[link.port] = link
        if link.port in self._connected:
            self._send(link.port, self._introduction(link.port))
        if link.port in self._introductions:
            self._meet(link.port, self._introductions[link.port])

    def remove_link(self, port: int) -> None:
        del self._configured[port]

    def retire(self) -> None:
        """With every link down, it comes to rest by itself. Its last word must not count."""
        self._on_placed = lambda heads: None

    def receive(self, port: int, packet: Item) -> None:
        self._received[port] += 1
        self._timer.soon()
        if isinstance(packet, Introduction):
            self._meet(port, packet)
        elif port not in self._links:
            self._runtime.counters["packets_ignored"] += 1
        elif isinstance(packet, Dissolve):
            self._hear_of_dissolution(port)
        elif isinstance(packet, Packet) and packet.level < len(self.levels):
            self.levels[packet.level].receive(port, packet)
        else:
            raise ProtocolError("a clustering packet is for a level that is not in use")

    def _introduction(self, port: int) -> Introduction:
        link, settings = self._configured[port], self._settings
        thin = link.bandwidth_bps < settings.min_bandwidth_bps or (
            (link.fibres if link.wavelengths else 0) < settings.min_fibres
        )
        return Introduction(
            name=self._name, settings=self._rules, capacity=link.capacity, thin=thin
        )

    def _meet(self, port: int, theirs: Introduction) -> None:
        same_name = theirs.name == self._name
        if same_name:
            self._runtime.log("warning", "duplicate name", port=port, neighbor=theirs.name)
        if same_name or theirs.settings != self._rules:  # `SettingsCheck` says which differ
            self._forget(port)
            return
        ours = self._introduction(port)
        capacity, thin = ours.capacity.through(theirs.capacity), bool(ours.thin or theirs.thin)
        self._introductions[port] = theirs
        self._links[port] = Tie(unit_of(theirs.name), capacity, 1, thin)
        self._links_changed()

    def _forget(self, port: int) -> None:
        if self._links.pop(port, None):
            del self._introductions[port]
            for level in self.levels:
                level.forget(port)
            self._links_changed()

    def _links_changed(self) -> None:
        self._ties = joined(self._links.values())
        self.levels[0].requests.may_be_given = True
        for level in self.levels:
            level.stir()

    def _own_entry(self) -> Member:
        founders = self._links if self._founders is None else self._founders
        growth = {tie.unit for port, tie in self._links.items() if port not in founders}
        return Member(self._name, len(growth), self._ties)

    def _update(self) -> None:
        links, own_unit = self._links, unit_of(self._name)
        starting = self._search.running and len(links) < len(self._configured)
        unit: int | None = own_unit
        own: Member | None = self._own_entry()
        units: dict[int, int | None] = {port: tie.unit for port, tie in links.items()}
        heads: list[str] = []
        finished = True
        for number, level in enumerate(self.levels):
            level.update(unit, own, units, links, starting)
            cluster, heard = level.cluster, level.membership.heard
            finished &= unit is None or level.rounds.finished
            if cluster and (cluster.borders or number == 0):
                heads.append(cluster.name)
            unit = cluster.head if cluster and cluster.borders else None
            ready = unit == own_unit and level.rounds.finished
            own = Member(self._name, 0, level.rounds.outside) if ready else None
            units = {port: heard[port].head if port in heard else None for port in links}
        if self.levels[0].rounds.finished and self._outgrown(1):
            self._dissolve()
        self._propose(tuple(heads) if finished else None)

    def _propose(self, heads: tuple[str, ...] | None) -> None:
        if heads != self._candidate:
            self._candidate = heads
            self._calm.stop()
            if heads is not None:
                self._calm.start(_CALM * self._runtime.timers.merge_wait)

    def _place(self) -> None:
        if self._founders is None:
            self._founders = set(self._links)
        if self._candidate and self._candidate != self.heads:
            self.heads = self._candidate
            self._on_placed(self.heads)

    def _outgrown(self, share: float) -> bool:
        cluster, limit = self.levels[0].cluster, self._settings.afresh_percent
        return bool(cluster and limit and cluster.growth_percent >= share * limit)

    def _hear_of_dissolution(self, port: int) -> None:
        """A cluster alone would only form again as it was, so neighbours half as outgrown join."""
        cluster = self.levels[0].cluster
        if cluster and (self._links[port].unit in cluster.members or self._outgrown(0.5)):
            self._dissolve()

    def _dissolve(self) -> None:
        for port in self._links:
            self._send(port, Dissolve())
        self._founders = None
        self._runtime.counters["dissolutions"] += 1
        self.levels[0].membership.issue(unit_of(self._name), [self._own_entry()])
        self._links_changed()

    def _send(self, port: int, packet: Item) -> None:
        if packet is not self._last_sent[0]:  # most go out on several ports in a row
            self._last_sent = packet, encode_frame(Channel.ROUTING, encode_packet(packet))
        frame = self._last_sent[1]
        self._sent[port] += 1
        self._runtime.counters["clustering_messages"] += 1
        self._runtime.counters["clustering_bytes"] += len(frame)
        self._runtime.outputs.append(Send(port, frame))
