"""Keeps the database within its limits, whatever a neighbour floods.

A full database declines what would make it grow. To close the link instead would punish honest
neighbours, who only pass the flood on. A reserve beyond the limit is kept for originators that
can be reached and ask for little, so the real network's news still gets through. Once there is
room again, the neighbours whose PTSEs were declined are synchronised with anew.
"""

from collections import Counter
from collections.abc import Callable

from pnni.model.errors import ProtocolError
from pnni.model.identifiers import GroupId, NodeId
from pnni.model.runtime import Runtime
from pnni.routing.adjacency.peer import Peer
from pnni.routing.database.database import Database, Key

_WITH_RESERVE, _RECOVERED, _MODEST = 1.25, 0.75, 1 / 16  # as shares of the limits


class Room:
    def __init__(
        self, runtime: Runtime, database: Database, reachable: Callable[[GroupId, NodeId], bool]
    ) -> None:
        self._runtime = runtime
        self._database = database
        self._reachable = reachable
        self._declined: Counter[Peer] = Counter()

    def admits(self, peer: Peer, key: Key, group: GroupId, size: int) -> bool:
        old = self._database.get(key)
        growth = (0, size - old.size) if old else (1, size)
        if self._fits(*growth, 1) or (
            self._fits(*growth, _WITH_RESERVE) and self._deserves(key.originator, group)
        ):
            return True
        limits = self._runtime.config.limits
        if not self._declined:
            self._runtime.log(
                "warning",
                "database full",
                neighbor=peer.name,
                limit_ptses=limits.ptses,
                limit_database_bytes=limits.database_bytes,
            )
        self._runtime.counters["ptses_declined"] += 1
        self._declined[peer] += 1
        if self._declined[peer] > 2 * limits.ptses:
            raise ProtocolError(f"the neighbour floods far more than {limits.ptses} PTSEs")
        return False

    def forget(self, peer: Peer) -> None:
        self._declined.pop(peer, None)

    def review(self) -> None:
        """The database has shrunk, or its limits have changed."""
        if self._declined and self._fits(1, 1, _RECOVERED):
            peers, self._declined = self._declined, Counter()
            for peer in peers:
                peer.bad_request()

    def _fits(self, ptses: int, size: int, share: float) -> bool:
        limits, database = self._runtime.config.limits, self._database
        return (not ptses or len(database) < share * limits.ptses) and (
            size <= 0 or database.bytes + size <= share * limits.database_bytes
        )

    def _deserves(self, originator: NodeId, group: GroupId) -> bool:
        limits, held = self._runtime.config.limits, self._database.scopes[group].get(originator, {})
        return (
            0 < len(held) < _MODEST * limits.ptses
            and sum(entry.size for entry in held.values()) < _MODEST * limits.database_bytes
            and self._reachable(group, originator)
        )
