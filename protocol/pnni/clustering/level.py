"""One level of clustering at one switch: its membership, its rounds and its requests."""

from collections.abc import Callable, Iterable, Mapping

from pnni.clustering.cluster import Cluster, RosterEntry, unit_of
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
    """Passes each packet to the part that it is for, and updates the parts in the right order.

    `request_update` asks the organiser to call `update` soon.
    """

    def __init__(
        self,
        runtime: Runtime,
        settings: Clustering,
        number: int,
        seed: int,
        send: Callable[[int, Item], None],
        request_update: Callable[[], None],
    ) -> None:
        self._request_update = request_update
        self._last_inputs: object = None  # of `update`; None if anything has happened since
        self.membership = Membership(number, settings.max_size, send)
        self.requests = Requests(
            runtime, settings, number, self.membership, send, self.mark_changed
        )
        self.rounds = Rounds(
            runtime, settings, number, seed, self.membership, self.requests, send, self.mark_changed
        )

    @property
    def cluster(self) -> Cluster | None:
        return self.membership.cluster

    @property
    def finished(self) -> bool:
        """Whether the cluster has found nothing more to merge or give."""
        return self.rounds.finished

    @property
    def outside_ties(self) -> tuple[wire.Tie, ...]:
        """The cluster's ties to other clusters. Only its head knows them."""
        return self.rounds.outside

    def heads_on(self, ports: Iterable[int]) -> dict[int, int | None]:
        """The head of each neighbour's cluster, or `None` for a neighbour that has none."""
        profiles = self.membership.profiles
        return {port: profiles[port].head if port in profiles else None for port in ports}

    def allow_gift(self) -> None:
        """Let this switch be given to another cluster once more."""
        self.requests.may_be_given = True

    def leave_cluster(self, own: RosterEntry) -> None:
        """Become a cluster of one."""
        self.membership.issue(unit_of(own.name), [own])

    def mark_changed(self) -> None:
        """Ask for an update, which must then run even if its arguments are the same."""
        self._last_inputs = None
        self._request_update()

    def receive(self, port: int, packet: Packet) -> None:
        self.mark_changed()
        if isinstance(packet, wire.Profile):
            before = self.membership.profiles.get(port)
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
        own: RosterEntry | None,
        neighbor_units: Mapping[int, int | None],
        links: dict[int, wire.Tie],
        starting: bool,
    ) -> None:
        """Bring the level up to date. `Membership` and `Rounds` explain the arguments.

        Our profile goes out first, since a neighbour needs it to understand the other packets.
        """
        inputs = unit, own, neighbor_units, starting
        if inputs == self._last_inputs:
            return
        self._last_inputs = inputs
        self.membership.update(unit, own)
        self.membership.announce(neighbor_units)
        self.requests.review()
        self.rounds.update(links, starting)
        self.rounds.announce()
