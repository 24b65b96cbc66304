"""A leader flushes the PTSEs of members that have gone, so that they need not age out.

This is safe even when wrong: an originator that is alive hears the flush and sends its PTSEs
again, with higher numbers. It may stay unreachable all the same, as behind a group that has no
leader. One that has answered twice is spared until the group changes, so that the network falls
quiet. Once is not enough, as the last PTSEs of a dead member may come after its flush.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from pnni.model.identifiers import GroupId, NodeId
from pnni.model.runtime import Runtime
from pnni.routing.database.database import Database
from pnni.routing.flooding.flooding import Flooding

_MAX_REMEMBERED = 4096
_ANSWERS_TO_BE_SPARED = 2


class _Suspect(NamedTuple):
    """An unreachable member: when it is to be flushed, and its sequence numbers by PTSE ID."""

    due: float
    sequences: dict[int, int]


class GhostCollector:
    """Flushes the PTSEs of a group's *ghosts*: members that are unreachable for `timers.ghost`."""

    def __init__(
        self, runtime: Runtime, database: Database, flooding: Flooding, group: GroupId
    ) -> None:
        self._runtime = runtime
        self._scope = database.scopes[group]
        self._flooding = flooding
        self._suspects: dict[NodeId, _Suspect] = {}
        self._reached: set[NodeId] = set()
        self._flushed: dict[NodeId, dict[int, int]] = {}  # sequence numbers, by PTSE ID
        self._answers: Counter[NodeId] = Counter()  # to flushes
        self._timer = runtime.timer(self._collect)

    @property
    def pending(self) -> bool:
        return bool(self._suspects)

    def watch(self, members: Collection[NodeId], reachable: Collection[NodeId]) -> None:
        """Start the wait for each member that has become unreachable."""
        reached = set(reachable)
        if reached != self._reached:
            self.spare_none()
        # While news of the group keeps joining it up, the rest may only be late.
        newly_reached = reached - self._reached
        if newly_reached:
            self._suspects.clear()
        self._reached = reached
        for node, suspect in list(self._suspects.items()):
            if node not in members:  # another leader has flushed it, and may get an answer
                self._flushed[node] = suspect.sequences
                del self._suspects[node]
        due = self._runtime.now + self._runtime.timers.ghost
        for node in members:
            if node in reached or self._is_spared(node) or node in self._suspects:
                continue
            self._suspects[node] = _Suspect(due, self._sequences(node))
            self._timer.start_by(due)
        if len(self._flushed) + len(self._answers) > _MAX_REMEMBERED:
            self.spare_none()

    def spare_none(self) -> None:
        """Forget which members have answered a flush. After a change, any of them may have died."""
        self._flushed.clear()
        self._answers.clear()

    def stop(self) -> None:
        self._suspects.clear()
        self.spare_none()

    def _collect(self) -> None:
        """Flush each suspect whose wait is over, unless it has shown that it is alive."""
        for node, suspect in list(self._suspects.items()):
            if suspect.due > self._runtime.now:
                self._timer.start_by(suspect.due)
                continue
            del self._suspects[node]
            if self._has_answered(node):
                self._answers[node] += 1
            if not self._is_spared(node):
                self._flush(node)

    def _is_spared(self, node: NodeId) -> bool:
        return self._answers[node] >= _ANSWERS_TO_BE_SPARED

    def _sequences(self, node: NodeId) -> dict[int, int]:
        return {id: entry.ptse.sequence for id, entry in self._scope.get(node, {}).items()}

    def _has_answered(self, node: NodeId) -> bool:
        """Whether the node has sent a PTSE anew since it was flushed. That flush is forgotten.

        A copy that merely comes back from elsewhere has no higher sequence number.
        """
        held = self._sequences(node)
        flushed = self._flushed.pop(node, {})
        return any(held[id] > flushed[id] for id in held.keys() & flushed.keys())

    def _flush(self, node: NodeId) -> None:
        self._flushed[node] = self._sequences(node)
        for entry in list(self._scope.get(node, {}).values()):
            self._runtime.counters["ghosts_flushed"] += 1
            self._flooding.flush(entry)
