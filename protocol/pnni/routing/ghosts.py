"""A leader flushes the PTSEs of members that have gone, so that they need not age out.

This is safe even when wrong: an originator that is alive hears the flush and sends its PTSEs
again. To keep that from becoming a habit, the wait doubles each time a member returns without
having been reachable in between.
"""

from collections import Counter
from collections.abc import Mapping

from pnni.model.identifiers import GroupId, NodeId
from pnni.model.runtime import Runtime
from pnni.routing.database import Database
from pnni.routing.flooding import Flooding
from pnni.routing.members import Member

_MAX_DOUBLINGS = 8
_MAX_REMEMBERED = 4096


class GhostCollector:
    def __init__(
        self, runtime: Runtime, database: Database, flooding: Flooding, group: GroupId
    ) -> None:
        self._runtime = runtime
        self._scope = database.scopes[group]
        self._flooding = flooding
        self._due: dict[NodeId, float] = {}
        self._reached: set[NodeId] = set()
        self._flushes: Counter[NodeId] = Counter()
        self._timer = runtime.timer(self._collect)

    @property
    def pending(self) -> bool:
        return bool(self._due)

    def watch(self, members: Mapping[NodeId, Member], reachable: Mapping[NodeId, Member]) -> None:
        for node in self._flushes.keys() & reachable.keys():
            del self._flushes[node]
        # While news of the group keeps joining it up, the rest may only be late.
        if not reachable.keys() <= self._reached:
            self._due.clear()
        self._reached = set(reachable)
        self._due = {
            node: self._due.get(node) or self._deadline(node)
            for node in members
            if node not in reachable
        }
        if self._due:
            self._timer.start_by(min(self._due.values()))

    def has_flushed(self, node: NodeId) -> bool:
        """Whether this node has been flushed since it was last reachable."""
        return node in self._flushes

    def stop(self) -> None:
        self._due.clear()
        self._flushes.clear()

    def _deadline(self, node: NodeId) -> float:
        doublings = min(self._flushes[node], _MAX_DOUBLINGS)
        return self._runtime.now + self._runtime.timers.ghost * (1 << doublings)

    def _collect(self) -> None:
        if len(self._flushes) > _MAX_REMEMBERED:
            self._flushes.clear()
        for node, due in list(self._due.items()):
            if due > self._runtime.now:
                self._timer.start_by(due)
                continue
            del self._due[node]
            self._flushes[node] += 1
            for entry in list(self._scope.get(node, {}).values()):
                self._runtime.counters["ghosts_flushed"] += 1
                self._flooding.flush(entry)
