"""Request, accept and refuse, as the border switch at either end of a link handles them.

A cluster that has asked another refuses all who ask it meanwhile, so nobody waits in a circle.
When two have asked each other, the one with the lower head accepts. The handshake only keeps
merges from getting in each other's way: `membership.py` copes if they do.
"""

from collections.abc import Callable
from typing import NamedTuple

from pnni.clustering import rules
from pnni.clustering.cluster import Cluster, checked_cluster, make_cluster, unit_of
from pnni.clustering.membership import Membership
from pnni.clustering.merit import Merit
from pnni.model.config import Clustering
from pnni.model.runtime import Runtime
from pnni.wire.clustering import MergeAccept, MergeRefuse, MergeRequest
from pnni.wire.tlv import Item

_ANSWER_TIMEOUT = 100  # in merge waits. Only a neighbour that breaks the protocol takes this long.


class _Held(NamedTuple):
    """A neighbour's request that we have yet to answer."""

    asked_for: int  # the digest of our roster
    gift: bool
    offered: Cluster


class _Asked(NamedTuple):
    """The request that we have sent in this step of the round."""

    port: int
    gift: bool  # whether it offers this switch alone


def _head_after_merge(ours: Cluster, theirs: Cluster) -> int:
    """The head of the larger cluster, so that the fewest switches change their group.

    Between two of one size, the first by name wins.
    """
    larger = min(ours, theirs, key=lambda cluster: (-len(cluster.entries), cluster.name))
    return larger.head


class Requests:
    """Holds the neighbours' requests until the cluster has decided, and sends the cluster's own."""

    def __init__(
        self,
        runtime: Runtime,
        settings: Clustering,
        level: int,
        membership: Membership,
        send: Callable[[int, Item], None],
        on_change: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._settings = settings
        self._level = level
        self._membership = membership
        self._send = send
        self._on_change = on_change
        self._held: dict[int, _Held] = {}  # by port
        self._asked: _Asked | None = None
        self._answer_timer = runtime.lasting_timer(on_change)
        # Gifts could go round in a circle for ever, so a switch is given once per change of links.
        self.may_be_given = True

    def receive(self, port: int, packet: MergeRequest | MergeAccept | MergeRefuse) -> None:
        """Hold a request, or stop waiting for the answer to ours."""
        if isinstance(packet, MergeRequest):
            offered = checked_cluster(packet.roster, self._settings.max_size)
            self._held[port] = _Held(packet.digest, bool(packet.gift), offered)
        elif self._asked and self._asked.port == port:
            if self._asked.gift and isinstance(packet, MergeAccept):
                self.may_be_given = False
            self._answer_timer.stop()

    def forget(self, port: int) -> None:
        """Drop the requests to and from a neighbour that has another roster now, or is gone."""
        self._held.pop(port, None)
        if self._asked and self._asked.port == port:
            self._answer_timer.stop()

    def new_step(self) -> None:
        """Forget our own request, as the round has moved on."""
        self._asked = None
        self._answer_timer.stop()

    def review(self) -> None:
        """Refuse what can no longer be accepted."""
        cluster = self._membership.cluster
        for port in list(self._held):
            if cluster is None or self.merit_of_held(port, cluster) is None:
                self._refuse(port)

    def merit_of_held(self, port: int, cluster: Cluster) -> Merit | None:
        """The merit of the request that is held on a port, or `None` if none can be accepted."""
        held = self._held.get(port)
        other = self._membership.profiles.get(port)
        if held is None or other is None or held.asked_for != cluster.digest:
            return None
        return rules.merit_of_accepting(self._settings, cluster, other, held.offered, held.gift)

    def accept(self, cluster: Cluster, target: int) -> bool:
        """Take in what the cluster headed by `target` offers. Returns whether it still offered."""
        port = self._acceptable_port(cluster, target)
        if port is None:
            return False
        held = self._held.pop(port)
        offered = held.offered
        head = cluster.head if held.gift else _head_after_merge(cluster, offered)
        entries = [*cluster.roster.members, *offered.roster.members]
        self._send(port, MergeAccept(level=self._level))
        self._membership.issue(head, entries, after=offered.roster.version)
        self._runtime.counters["gifts" if held.gift else "merges"] += 1
        self._on_change()
        return True

    def request_merge(self, cluster: Cluster, target: int, gift: bool, from_here: bool) -> bool:
        """Do this switch's part while its cluster asks the one headed by `target`.

        Every switch answers the requests that it holds, and the one that is told `from_here` sends
        the cluster's. Returns `False` if that could not be sent, or no answer is awaited any more.
        """
        for port, held in list(self._held.items()):
            requests_crossed = not gift and not held.gift and self._leads_to(port, target)
            if not requests_crossed:
                self._refuse(port)
            elif cluster.head < target:
                accepted = self.accept(cluster, target)
                if accepted:
                    self._runtime.counters["crossed_requests"] += 1
                    return True
        if not from_here:
            return True
        if self._asked is None:
            return self._send_request(cluster, target, gift)
        return self._answer_timer.running

    def _send_request(self, cluster: Cluster, target: int, gift: bool) -> bool:
        """Offer the cluster, or as a `gift` this switch alone. Returns whether that is possible."""
        profiles = self._membership.profiles
        port = next((port for port in profiles if self._leads_to(port, target)), None)
        if port is None:
            return False
        offered = cluster
        if gift:
            own = unit_of(self._runtime.config.name)
            if own not in cluster.entries:
                return False
            offered = make_cluster(cluster.roster.version, own, [cluster.entries[own]])
        self._asked = _Asked(port, gift)
        self._answer_timer.start(_ANSWER_TIMEOUT * self._runtime.timers.merge_wait)
        request = MergeRequest(
            level=self._level, digest=profiles[port].digest, gift=gift, roster=offered.roster
        )
        self._send(port, request)
        return True

    def _leads_to(self, port: int, head: int) -> bool:
        """Whether the neighbour on a port is in the cluster with this head."""
        profile = self._membership.profiles.get(port)
        return profile is not None and profile.head == head

    def _acceptable_port(self, cluster: Cluster, target: int) -> int | None:
        for port in self._held:
            if self._leads_to(port, target) and self.merit_of_held(port, cluster):
                return port
        return None

    def _refuse(self, port: int) -> None:
        del self._held[port]
        self._runtime.counters["merges_refused"] += 1
        self._send(port, MergeRefuse(level=self._level))
