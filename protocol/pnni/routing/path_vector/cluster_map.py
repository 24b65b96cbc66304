"""In path-vector mode, all that a leader floods about its cluster: its names and addresses."""

from collections.abc import Callable, Collection

from pnni.model.identifiers import NodeId
from pnni.model.runtime import Runtime
from pnni.routing.database.database import Database
from pnni.routing.database.members import Member
from pnni.routing.flooding.flooding import Flooding
from pnni.routing.flooding.ghosts import GhostCollector
from pnni.routing.hierarchy import summary
from pnni.routing.hierarchy.hierarchy import Hierarchy
from pnni.routing.path_vector.view import VectorView
from pnni.wire import topology as wire


class ClusterMap:
    def __init__(
        self,
        runtime: Runtime,
        database: Database,
        flooding: Flooding,
        hierarchy: Hierarchy,
        view: Callable[[], VectorView],
    ) -> None:
        self._runtime = runtime
        self._config = runtime.config
        self._hierarchy = hierarchy
        self._view = view
        self._originator = hierarchy.originators[1]
        self._ghosts = GhostCollector(runtime, database, flooding, self._config.groups[1].id)
        self._timer = runtime.timer(self._update)
        self._publishing = False
        self._wiring: dict[NodeId, set[NodeId]] = {}  # by member, its neighbouring clusters

    @property
    def pending(self) -> bool:
        return self._timer.running or self._ghosts.pending

    @property
    def _leading(self) -> bool:
        return bool(self._hierarchy.local_nodes) and self._hierarchy.local_nodes[0].election.leading

    def review(self) -> None:
        if self._leading or self._publishing:
            self._timer.start_by(self._runtime.now + self._runtime.timers.ack_delay)

    def withdraw(self) -> None:
        self._publishing = False
        self._ghosts.stop()
        self._originator.withdraw()

    def _update(self) -> None:
        if not self._leading:
            self.withdraw()
            return
        self._publishing = True
        own, topology = self._config.groups[0], self._hierarchy.topology
        members = topology.reachable(own.id, self._config.node_id()).values()
        information = wire.NodalInformation(
            address=self._hierarchy.representatives[1].address,
            priority=0,
            flags=wire.NON_ELECTING,
            preferred=bytes(22),
            groups=(wire.Name(name=own.name),),
        )
        self._originator.publish(wire.NodalInformation, {None: (information,)})
        summary.publish_contents(self._originator, members, own.id)
        self._watch_for_ghosts(members)

    def _watch_for_ghosts(self, members: Collection[Member]) -> None:
        """The map of a cluster that no route leads to is flushed, whoever led that cluster.

        One behind a drained switch is alive, and is spared. If it dies, that changes no route,
        but it does change the links of the clusters next to it.
        """
        wiring = {member.node: {link.remote for link in member.uplinks} for member in members}
        if wiring != self._wiring:
            self._wiring = wiring
            self._ghosts.spare_none()
        clusters = self._hierarchy.topology.members(self._config.groups[1].id)
        self._ghosts.watch(clusters, {self._originator.node, *self._view().routes})
