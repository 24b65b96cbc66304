"""Request, accept and refuse, as the border switch at either end of a link handles them.

A cluster that has asked another refuses all who ask it meanwhile, so nobody waits in a circle.
When two have asked each other, the one with the lower head accepts. The handshake only keeps
merges from getting in each other's way: `membership.py` copes if they do.
"""

from collections.abc import Callable
from typing import NamedTuple

from pnni.clustering import rules
from pnni.clustering.cluster import Cluster, drawn_up, received, unit_of
from pnni.clustering.membership import Membership
from pnni.clustering.merit import Merit
from pnni.model.config import Clustering
from pnni.model.runtime import Runtime
from pnni.wire.clustering import MergeAccept, MergeRefuse, MergeRequest
from pnni.wire.tlv import Item

_PATIENCE = 100  # in merge waits. Only a neighbour that breaks the protocol takes this long.


class _Held(NamedTuple):
    asked_for: int  # the digest of our roster
    gift: bool
    offered: Cluster


class Requests:
    def __init__(
        self,
        runtime: Runtime,
        settings: Clustering,
        level: int,
        membership: Membership,
        send: Callable[[int, Item], None],
        wake: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._settings = settings
        self._level = level
        self._membership = membership
        self._send = send
        self._wake = wake
        self._held: dict[int, _Held] = {}  # by port
        self._asked: tuple[int, bool] | None = None  # the port, and whether we are the gift
        self._patience = runtime.lasting_timer(wake)
        # Gifts could go round in a circle for ever, so a switch is given once per change of links.
        self.may_be_given = True

    def receive(self, port: int, packet: MergeRequest | MergeAccept | MergeRefuse) -> None:
        if isinstance(packet, MergeRequest):
            offered = received(packet.roster, self._settings.max_size)
            self._held[port] = _Held(packet.digest, bool(packet.gift), offered)
        elif self._asked and self._asked[0] == port:
            self.may_be_given &= not (self._asked[1] and isinstance(packet, MergeAccept))
            self._patience.stop()

    def forget(self, port: int) -> None:
        """The neighbour has another roster now, or is gone."""
        self._held.pop(port, None)
        if self._asked and self._asked[0] == port:
            self._patience.stop()

    def new_step(self) -> None:
        self._asked = None
        self._patience.stop()

    def review(self) -> None:
        """Refuse what can no longer be accepted."""
        cluster = self._membership.cluster
        for port in list(self._held):
            if cluster is None or self.offer_on(port, cluster) is None:
                self._refuse(port)

    def offer_on(self, port: int, cluster: Cluster) -> Merit | None:
        """The merit of the request that is held on a port."""
        held, other = self._held.get(port), self._membership.heard.get(port)
        if held is None or other is None or held.asked_for != cluster.digest:
            return None
        return rules.taking(self._settings, cluster, other, held.offered, held.gift)

    def accept(self, cluster: Cluster, target: int) -> bool:
        """Take in what the target has offered, if it still does."""
        ports = [port for port in self._held if self.offer_on(port, cluster)]
        port = next((port for port in ports if self._membership.heard[port].head == target), None)
        if port is None:
            return False
        _, gift, other = self._held.pop(port)
        # The larger keeps its head, so that the fewest switches have to change their group.
        larger = min(cluster, other, key=lambda one: (-len(one.members), one.name))
        members = [*cluster.roster.members, *other.roster.members]
        self._send(port, MergeAccept(level=self._level))
        self._membership.issue((cluster if gift else larger).head, members, other.roster.version)
        self._runtime.counters["gifts" if gift else "merges"] += 1
        self._wake()
        return True

    def court(self, cluster: Cluster, target: int, gift: bool, ask: bool) -> bool:
        """The cluster is asking the target, from here if `ask`. Returns whether it still hopes."""
        heard = self._membership.heard
        for port, held in list(self._held.items()):
            if gift or held.gift or port not in heard or heard[port].head != target:
                self._refuse(port)
            elif cluster.head < target and self.accept(cluster, target):
                self._runtime.counters["crossed_requests"] += 1
                return True
        if ask and self._asked is None:
            if not (ports := [port for port, other in heard.items() if other.head == target]):
                return False
            own = unit_of(self._runtime.config.name)
            if gift and own not in cluster.members:
                return False
            offered = (
                drawn_up(cluster.roster.version, own, [cluster.members[own]]) if gift else cluster
            )
            self._asked = ports[0], gift
            self._patience.start(_PATIENCE * self._runtime.timers.merge_wait)
            request = MergeRequest(
                level=self._level, digest=heard[ports[0]].digest, gift=gift, roster=offered.roster
            )
            self._send(ports[0], request)
        return not ask or self._patience.running

    def _refuse(self, port: int) -> None:
        del self._held[port]
        self._runtime.counters["merges_refused"] += 1
        self._send(port, MergeRefuse(level=self._level))
