"""This switch's place in the hierarchy: who leads each of its groups, and which it leads itself.

A switch has a *seat* in its own group. While it leads a group it also has a seat in the parent,
as that group's logical node, and so on upwards.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pnni.model.identifiers import NO_NODE, Address, GroupId, NodeId
from pnni.model.runtime import Runtime
from pnni.routing.database.database import Database
from pnni.routing.database.members import Member
from pnni.routing.database.topology import Topology
from pnni.routing.flooding.flooding import Flooding
from pnni.routing.flooding.ghosts import GhostCollector
from pnni.routing.flooding.origination import Originator
from pnni.routing.flooding.source_view_publisher import SourceViewPublisher
from pnni.routing.hierarchy import summary
from pnni.routing.hierarchy.absences import Absences
from pnni.routing.hierarchy.election import Election, leader_of
from pnni.routing.hierarchy.handover import Handover
from pnni.routing.hierarchy.logical_node import LogicalNode
from pnni.wire import topology as wire
from pnni.wire.tlv import Item


class Representative(NamedTuple):
    """What stands for this switch in one of its groups, and who leads there."""

    node: NodeId = NO_NODE
    address: Address = bytes(20)
    leader: NodeId = NO_NODE


@dataclass(slots=True)
class LocalNode:
    election: Election
    ghosts: GhostCollector
    logical: LogicalNode | None


class Hierarchy:
    def __init__(
        self,
        runtime: Runtime,
        database: Database,
        flooding: Flooding,
        ports_forming: Callable[[], bool],
        on_change: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._config = runtime.config
        self._database = database
        self._flooding = flooding
        self._ports_forming = ports_forming
        self._on_change = on_change
        self._timer = runtime.timer(self._update)
        self._alone = False
        self._awaited: int | None = None
        self._heights = {group.id: height for height, group in enumerate(self._config.groups)}
        heights = self._heights.values()
        self.topology = Topology(runtime, database, self._group_changed)
        self.absences = Absences(runtime, database)
        self._handover = Handover(runtime, self.topology, self._timer.soon)
        self._standing_in = False  # whether a logical node without a leader stands for us
        self._once_led: set[int] = set()  # the heights at which we have had a logical node
        self._left_standing: list[Originator] = []
        # These outlast the seats, so that sequence numbers go on from where they were.
        self.originators = [Originator(runtime, database, flooding, height) for height in heights]
        self._views = [
            SourceViewPublisher(runtime, database, flooding, originator, group.id)
            for originator, group in zip(self.originators, self._config.groups, strict=True)
        ]
        self.representatives = [Representative() for _ in heights]
        self.local_nodes: list[LocalNode] = []
        self._take_seat()
        self.reconfigure()

    def reconfigure(self) -> None:
        """Take up a configuration that has the same groups and address."""
        self._config = self._runtime.config
        prefixes = summary.address_records(list(self._config.local_prefixes))
        self.originators[0].publish(wire.ReachableAddresses, prefixes)
        for seat in self.local_nodes:
            if seat.logical:
                seat.logical.reconfigure()
        self._timer.soon()

    def reaches(self, group: GroupId, node: NodeId) -> bool:
        return node in self.topology.reachable(
            group, self.representatives[self._heights[group]].node
        )

    @property
    def pending(self) -> bool:
        originators = (one for one in self.originators if one not in self._left_standing)
        return (
            self._timer.running
            or self._standing_in
            or any(originator.pending for originator in originators)
            or any(
                not seat.election.settled(standing.leader)
                or seat.ghosts.pending
                or (seat.logical is not None and seat.logical.pending)
                for seat, standing in zip(self.local_nodes, self.representatives, strict=False)
            )
        )

    def set_links(self, alone: bool, awaited: int | None) -> None:
        """Tell whether every link is known to leave the group, and the level for `Awaiting`."""
        if (alone, awaited) != (self._alone, self._awaited):
            self._alone, self._awaited = alone, awaited
            self._timer.soon()

    def leave(self, hand_over: bool) -> None:
        """Give up every seat, for good.

        With `hand_over`, the logical node of a group that has other members is left standing. It
        serves until they have elected a leader, and is then flushed as a ghost.
        """
        has_others = False
        for height, originator in enumerate(self.originators[1:]):
            group, node = self._config.groups[height].id, self.representatives[height].node
            has_others = has_others or len(self.topology.reachable(group, node)) > 1
            originator.pause(hand_over and has_others)
            if hand_over and has_others:
                self._left_standing.append(originator)
        self._standing_in = False
        self._resign_from(0)

    def _group_changed(self, group: GroupId, structural: bool, claimed: bool) -> None:
        # Most changes are to bandwidth, which matters here only to whoever sums the group up.
        # Of a group in which we have no seat, all that matters is who leads it.
        seats_above = len(self.local_nodes) - 1 - self._heights[group]
        news = seats_above == 0 and structural and not claimed
        if news and self.local_nodes[-1].election.yet_to_vote:
            # The group is forming, and nothing hangs on each single piece of news.
            self._timer.start_by(self._runtime.now + self._runtime.timers.election_delay / 3)
        elif seats_above > 0 or (structural and (claimed or seats_above == 0)):
            self._timer.soon()
        if self._standing_in:  # its directory may have dropped us
            self._timer.soon()

    def _take_seat(self) -> None:
        height = len(self.local_nodes)
        group = self._config.groups[height]
        logical = None
        if height:
            logical = LogicalNode(
                self._runtime, self.topology, self.originators[height], self._views[height], height
            )
        forming, successor = partial(self._forming, height), height in self._once_led
        election = Election(self._runtime, height, forming, self._timer.soon, successor)
        ghosts = GhostCollector(self._runtime, self._database, self._flooding, group.id)
        self.local_nodes.append(LocalNode(election, ghosts, logical))

    def _forming(self, height: int) -> bool:
        """Whether one of our links is not up yet, or a member tells of a peer not yet heard."""
        reachable = self.topology.reachable(
            self._config.groups[height].id, self._config.node_id(height)
        )
        return (
            self._ports_forming()
            or self.originators[height].pending
            or any(
                one.awaited_level == self._config.groups[height].id[0] for one in reachable.values()
            )
            or any(link.remote not in reachable for one in reachable.values() for link in one.links)
        )

    def _awaited_at(self, height: int) -> int | None:
        """By our node at that height: a logical node waits for all that its members do."""
        if height == 0:
            return self._awaited
        below, own = self._config.groups[height - 1].id, self._config.groups[height].id[0]
        members = self.topology.reachable(below, self._config.node_id(height - 1)).values()
        levels = (one.awaited_level for one in members)
        return max((level for level in levels if level is not None and level <= own), default=None)

    def _resign_from(self, height: int) -> None:
        while len(self.local_nodes) > height:
            seat = self.local_nodes.pop()
            seat.election.stop()
            seat.ghosts.stop()
            if seat.logical:
                seat.logical.stop()
            self.originators[len(self.local_nodes)].withdraw()

    def _update(self) -> None:
        if not self.local_nodes:
            return
        representatives = []
        node, address = self._config.node_id(), self._config.address
        self._standing_in = False
        for group, height in self._heights.items():
            if height < len(self.local_nodes) and self._sit(height, node):
                representatives.append(Representative(node, address, node))
                binding = self._binding(height)
            else:
                leader = self._other_leader(height, node)
                representatives.append(
                    Representative(node, address, leader.node if leader else NO_NODE)
                )
                binding = leader.binding if leader else None
            self.absences.compare(group, self._reached(height, node))
            if height + 1 < len(self._heights):
                node, address, _ = self._standing_above(height, binding)
        for height, seat in enumerate(self.local_nodes):
            self._advertise(height, seat, representatives)
        if representatives != self.representatives:
            self._report(representatives)
            self.representatives = representatives
            self._on_change()

    def _reached(self, height: int, node: NodeId) -> Mapping[NodeId, Member]:
        """Path-vector clusters advertise no links, so all that are known count as reached."""
        group = self._config.groups[height].id
        if height and self._config.routing == "path-vector":
            return dict(self.topology.members(group))
        return self.topology.reachable(group, node)

    def _standing_above(self, height: int, binding: wire.Binding | None) -> Representative:
        """The logical node of the group at `height`: its leader's, or else the last one."""
        between_leaders = self._handover.review(height, has_leader=binding is not None)
        self.originators[height + 1].pause(between_leaders)
        if binding:
            self._once_led.add(height + 1)
            return Representative(binding.node, binding.address)
        last = self.representatives[height + 1]
        if between_leaders and self._handover.still_stands(height, last.node):
            self._standing_in = True
            return last
        return Representative()

    def _other_leader(self, height: int, start: NodeId) -> Member | None:
        """The database may still say that we lead, after we have resigned or restarted."""
        group, own = self._config.groups[height].id, self.originators[height].node
        if not self.topology.is_claimed(group):
            return None
        return leader_of(self.topology.reachable(group, start), but=own)

    def _sit(self, height: int, node: NodeId) -> bool:
        """Do the work of the seat at `height`. Returns whether it leads its group."""
        reachable = self.topology.reachable(self._config.groups[height].id, node)
        seat = self.local_nodes[height]
        if seat.logical:
            seat.logical.watch_parent(reachable)
        seat.election.update(reachable, alone=self._alone and height == 0)
        if not seat.election.leading:
            seat.ghosts.stop()
            self._resign_from(height + 1)
            return False
        seat.ghosts.watch(self.topology.members(self._config.groups[height].id), reachable)
        if height + 1 < len(self._config.groups) and self._config.routing == "link-state":
            if len(self.local_nodes) == height + 1:
                self._take_seat()
            if logical := self.local_nodes[height + 1].logical:
                logical.update(reachable)
        return True

    def _address(self, height: int) -> Address:
        """A logical node has its leader's address, with a selector of its own."""
        address = self._config.address
        return address[:19] + bytes([(address[19] + height) % 256])

    def _binding(self, height: int, parent_leader: NodeId = NO_NODE) -> wire.Binding | None:
        if height + 1 == len(self._config.groups):
            return None
        return wire.Binding(
            node=self._config.node_id(height + 1),
            address=self._address(height + 1),
            group=self._config.groups[height + 1].id,
            leader=parent_leader,
        )

    def _advertise(
        self, height: int, seat: LocalNode, representatives: list[Representative]
    ) -> None:
        election = seat.election
        name = self._config.groups[height - 1].name if height else self._config.name
        groups: list[Item] = [wire.Name(name=name)]
        parent_leader = representatives[min(height + 1, len(representatives) - 1)].leader
        if election.leading and (binding := self._binding(height, parent_leader)):
            groups.append(binding)
        # Of a switch only its leader needs to know, and can be told with the vote.
        awaited = self._awaited_at(height)
        if awaited is not None and (height or election.preferred != NO_NODE):
            groups.append(wire.Awaiting(level=awaited))
        kind = wire.COMPLEX if height else wire.RESTRICTED_TRANSIT * self._runtime.draining
        information = wire.NodalInformation(
            address=self._address(height),
            priority=election.priority,
            flags=kind | wire.LEADER * election.leading,
            preferred=election.preferred,
            groups=tuple(groups),
        )
        self.originators[height].publish(wire.NodalInformation, {None: (information,)})

    def _report(self, representatives: list[Representative]) -> None:
        for group, old, new in zip(
            self._config.groups, self.representatives, representatives, strict=True
        ):
            if new.leader not in (old.leader, NO_NODE):
                leader = self.topology.members(group.id).get(new.leader)
                name = leader.name if leader else self._config.name
                self._runtime.log("info", "leader elected", group=group.name, leader=name)
