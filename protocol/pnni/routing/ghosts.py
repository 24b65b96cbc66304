"""A leader flushes the PTSEs of members that have gone, so that they need not age out.

This is safe even when wrong: an originator that is alive hears the flush and sends its PTSEs
again, with higher numbers. It may stay unreachable all the same, as behind a group that has no
leader. Such a member is then spared until the group changes, so that the network falls quiet.
"""

from collections.abc import Collection

from pnni.model.identifiers import GroupId, NodeId
from pnni.model.runtime import Runtime
from pnni.routing.database import Database
from pnni.routing.flooding import Flooding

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
        self._flushed: dict[NodeId, dict[int, int]] = {}  # sequence numbers, by PTSE ID
        self._spared: set[NodeId] = set()
        self._timer = runtime.timer(self._collect)

    @property
    def pending(self) -> bool:
        return bool(self._due)

    def watch(self, members: Collection[NodeId], reachable: Collection[NodeId]) -> None:
        reached = set(reachable)
        if reached != self._reached:
            self.spare_none()
        # While news of the group keeps joining it up, the rest may only be late.
        if not reached <= self._reached:
            self._due.clear()
        self._reached = reached
        self._spared.intersection_update(members)
        deadline = self._runtime.now + self._runtime.timers.ghost
        self._due = {
            node: self._due.get(node, deadline)
            for node in members
            if node not in reached and node not in self._spared
        }
        if self._due:
            self._timer.start_by(min(self._due.values()))

    def spare_none(self) -> None:
        """Something has changed, so a member that was alive may have died."""
        self._flushed.clear()
        self._spared.clear()

    def stop(self) -> None:
        self._due.clear()
        self.spare_none()

    def _collect(self) -> None:
        if len(self._flushed) > _MAX_REMEMBERED:
            self._flushed.clear()
        for node, due in list(self._due.items()):
            if due > self._runtime.now:
                self._timer.start_by(due)
                continue
            del self._due[node]
            if self._has_answered(node):
                self._spared.add(node)
            else:
                self._flush(node)

    def _has_answered(self, node: NodeId) -> bool:
        """A copy that merely comes back from elsewhere has no higher number."""
        held = self._scope.get(node, {})
        flushed = self._flushed.pop(node, {})
        return any(held[id].ptse.sequence > flushed[id] for id in held.keys() & flushed.keys())

    def _flush(self, node: NodeId) -> None:
        entries = list(self._scope.get(node, {}).values())
        self._flushed[node] = {entry.key.id: entry.ptse.sequence for entry in entries}
        for entry in entries:
            self._runtime.counters["ghosts_flushed"] += 1
            self._flooding.flush(entry)
