"""One level of clustering at one switch: its membership, its rounds and its requests."""

from collections.abc import Callable, Mapping

from pnni.clustering.cluster import Cluster
from pnni.clustering.membership import Membership, stamp
from pnni.clustering.requests import Requests
from pnni.clustering.rounds import Rounds
from pnni.model.config import Clustering
from pnni.model.runtime import Runtime
from pnni.wire import clustering as wire
from pnni.wire.tlv import Item

Packet = (
    wire.Profile
    | wire.RoundStep
    | wire.Report
    | wire.MergeRequest
    | wire.MergeAccept
    | wire.MergeRefuse
)


class Level:
    def __init__(
        self,
        runtime: Runtime,
        settings: Clustering,
        number: int,
        seed: int,
        send: Callable[[int, Item], None],
        wake: Callable[[], None],
    ) -> None:
        self._wake = wake
        self._given: object = None  # what the last update worked from, unless more has happened
        self.membership = Membership(number, settings.max_size, send)
        self.requests = Requests(runtime, settings, number, self.membership, send, self.stir)
        self.rounds = Rounds(
            runtime, settings, number, seed, self.membership, self.requests, send, self.stir
        )

    @property
    def cluster(self) -> Cluster | None:
        return self.membership.cluster

    def stir(self) -> None:
        self._given = None
        self._wake()

    def receive(self, port: int, packet: Packet) -> None:
        self.stir()
        if isinstance(packet, wire.Profile):
            before = self.membership.heard.get(port)
            if before is None or stamp(before) != stamp(packet):
                self.rounds.forget(port)
                self.requests.forget(port)
            self.membership.receive(port, packet)
        elif isinstance(packet, wire.RoundStep | wire.Report):
            self.rounds.receive(port, packet)
        else:
            self.requests.receive(port, packet)

    def forget(self, port: int) -> None:
        for part in (self.membership, self.rounds, self.requests):
            part.forget(port)

    def update(
        self,
        unit: int | None,
        own: wire.Member | None,
        units: Mapping[int, int | None],
        links: dict[int, wire.Tie],
        starting: bool,
    ) -> None:
        """A neighbour reads all else in the light of our profile, so that goes out first."""
        if self._given == (unit, own, units, starting):
            return
        self._given = unit, own, units, starting
        self.membership.update(unit, own)
        self.membership.announce(units)
        self.requests.review()
        self.rounds.update(links, starting)
        self.rounds.announce()
