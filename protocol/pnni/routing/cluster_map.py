"""In path-vector mode, all that a leader floods about its cluster: its names and addresses."""

from collections.abc import Callable

from pnni.model.runtime import Runtime
from pnni.routing import summary
from pnni.routing.database import Database
from pnni.routing.flooding import Flooding
from pnni.routing.ghosts import GhostCollector
from pnni.routing.hierarchy import Hierarchy
from pnni.routing.vector_view import VectorView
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

    @property
    def pending(self) -> bool:
        return self._timer.running or self._ghosts.pending

    @property
    def _leading(self) -> bool:
        return bool(self._hierarchy.seats) and self._hierarchy.seats[0].election.leading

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
        (own, top), topology = self._config.groups, self._hierarchy.topology
        members = topology.reachable(own.id, self._config.node_id()).values()
        information = wire.NodalInformation(
            address=self._hierarchy.standings[1].address,
            priority=0,
            flags=wire.NON_ELECTING,
            preferred=bytes(22),
            groups=(wire.Name(name=own.name),),
        )
        self._originator.publish(wire.NodalInformation, {None: (information,)})
        summary.publish_contents(self._originator, members, own.id)
        # The map of a cluster that no route leads to is a ghost, whoever led that cluster.
        clusters, routes = topology.members(top.id), self._view().routes
        reached = {n: m for n, m in clusters.items() if n in routes or n == self._originator.node}
        self._ghosts.watch(clusters, reached)
