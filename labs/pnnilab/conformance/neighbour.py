"""A scripted neighbour. Of its own accord it only acknowledges PTSEs, and keeps a copy of them."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from pnni.model import identifiers
from pnni.model.identifiers import NO_NODE, GroupId, NodeId, Prefix
from pnni.wire import ptse
from pnni.wire import routing as packets
from pnni.wire import topology as wire
from pnni.wire.ptse import Ptse
from pnni.wire.routing import INITIALISE, MASTER, MORE, DatabaseSummary, Hello, Ptsp
from pnni.wire.tlv import Item, every
from pnnilab.conformance import records, target
from pnnilab.conformance.connection import Line, Said, anything
from pnnilab.conformance.records import instance, only
from pnnilab.conformance.target import SWITCH, Ancestry

T = TypeVar("T", bound=Item)

OPENING = INITIALISE | MORE | MASTER
INFORMATION_ID, ADDRESSES_ID, LINK_ID = 1, 2, 10  # a link's PTSE has LINK_ID plus its port


def fresh_address(group: GroupId, high: bool = False) -> bytes:
    """No case can then be disturbed by the PTSEs of another. `high` sorts after the switch."""
    return group[1:] + (b"\xf0" if high else b"\x10") + os.urandom(5) + b"\0"


class Neighbour:
    """Its own port has the number of the switch's, plus 100."""

    def __init__(self, line: Line, groups: Ancestry, theirs: Ancestry, address: bytes) -> None:
        self.line, self.log, self.port = line, line.log, line.port
        self.say, self.expect, self.never = line.say, line.expect, line.never
        self.name = target.PORTS[self.port].neighbor
        self.groups, self.address = groups, address
        self.node = identifiers.switch_id(groups[0], address)
        self.vertex = identifiers.vertex_of(address)
        self.height = next(height for height, group in enumerate(groups) if group in theirs)
        self.scope = groups[self.height]  # the lowest group that both are in
        self.upnode = self.node_at(self.height)  # what stands for us there
        self.acknowledging = True
        self.synchronised = False
        self.database: dict[tuple[NodeId, int], Ptse] = {}
        self.listed: dict[tuple[NodeId, int], GroupId] = {}  # by the switch's summaries
        self.originated: dict[tuple[NodeId, int], Ptsp] = {}
        line.react = self._react

    def node_at(self, height: int) -> NodeId:
        if height == 0:
            return self.node
        return identifiers.logical_id(self.groups[height], self.groups[height - 1], self.address)

    def hello(
        self, two_way: bool = True, listed: bool = True, token: int = 0, **changes: Any
    ) -> Hello:
        """Its interval is so long that no case needs to repeat it."""
        groups: list[Item] = [wire.Name(name=self.name)]
        if self.height and listed:
            levels = tuple(
                wire.Ancestor(self.node_at(height), self.address, self.groups[height])
                for height in range(1, len(self.groups))
            )
            groups += [
                wire.AggregationToken(token=token),
                wire.HierarchyList(sequence=1, levels=levels),
                wire.Ulia(sequence=1, groups=(records.resources(),)),
            ]
        hello = Hello(
            node=self.node,
            address=self.address,
            group=self.groups[0],
            remote_node=SWITCH if two_way else NO_NODE,
            port=self.port + 100,
            remote_port=self.port if two_way else 0,
            interval=60,
            groups=tuple(groups),
        )
        return replace(hello, **changes)

    async def greet(self, token: int = 0, *more: Item) -> None:
        for two_way in (False, True):
            hello = self.hello(two_way, token=token)
            self.say(replace(hello, groups=(*hello.groups, *more)))
            if not two_way:
                await self.expect(Hello, lambda one: one.remote_node == self.node, "an echo")

    async def opening(self) -> DatabaseSummary:
        return await self.expect(DatabaseSummary, lambda one: one.flags == OPENING, "an opening")

    async def summary(self, sequence: int) -> DatabaseSummary:
        """Takes the one with this number, and requests the switch's own PTSEs that it lists."""
        sequence &= 0xFFFF_FFFF
        summary = await self.expect(
            DatabaseSummary,
            lambda one: one.sequence == sequence and not one.flags & INITIALISE,
            f"summary {sequence}",
        )
        for group in every(summary.groups, packets.NodalSummary):
            self.listed |= {(group.originator, row.id): group.group for row in group.ptses}
            lacking = (
                row for row in group.ptses if (group.originator, row.id) not in self.database
            )
            ids = tuple(row.id for row in lacking if row.lifetime)
            if ids and group.originator[15:21] == target.ESI:
                self.request(group.originator, *ids)
        return summary

    async def synchronise(self, *ours: Ptsp) -> None:
        """Run the exchange of summaries to its end, listing `ours`."""
        sequence, listing = (await self.opening()).sequence, summarised(*ours)
        master, more = self.node > SWITCH, True
        if master:
            self.say(DatabaseSummary(flags=OPENING, sequence=sequence))
            await self.summary(sequence)
        else:
            self.say(DatabaseSummary(flags=0, sequence=sequence, groups=listing))
        while more:
            sequence = (sequence + 1) & 0xFFFF_FFFF
            if master:
                self.say(DatabaseSummary(flags=MASTER, sequence=sequence, groups=listing))
            more, listing = bool((await self.summary(sequence)).flags & MORE), ()
            if not master:
                self.say(DatabaseSummary(flags=0, sequence=sequence))
        self.synchronised = True

    def request(self, originator: NodeId, *ids: int) -> None:
        wanted = packets.NodalRequest(originator=originator, ids=ids)
        self.say(packets.PtseRequest(groups=(wanted,)))

    def ptse(self, id: int, *groups: Item, **header: int) -> Ptsp:
        return records.sealed(self.upnode, self.scope, id, *groups, **header)

    def flood(self, *all: Ptsp) -> None:
        self.originated |= {(one.originator, only(one).id): one for one in all}
        self.say(*all)

    async def originate(self, records_by_id: dict[int, Item]) -> None:
        """Send the next instance of each, and wait until the switch has them."""
        old = (self.originated.get((self.upnode, id)) for id in records_by_id)
        sent = [
            self.ptse(id, group, sequence=only(last).sequence + 1 if last else 1)
            for (id, group), last in zip(records_by_id.items(), old, strict=True)
        ]
        self.flood(*sent)
        await self.acknowledged(*sent)

    def information(
        self, priority: int = 0, flags: int = 0, vote: NodeId = b"", *more: Item
    ) -> Item:
        flags |= wire.COMPLEX if self.height else 0
        return records.information(
            self.address, self.name, vote or self.far, priority, flags, *more
        )

    @property
    def far(self) -> NodeId:
        """What stands for the switch in our common group, while it leads."""
        return (SWITCH, target.GROUP_NODE, target.REGION_NODE)[self.height]

    def link(self) -> Item:
        if not self.height:
            return records.link(self.port + 100, SWITCH, self.port)
        ends = self.vertex, target.VERTEX
        ports = identifiers.logical_port(*ends, 0), identifiers.logical_port(*ends[::-1], 0)
        attachment = wire.Attachment(vertex=ends[0], remote_vertex=ends[1])
        return records.link(ports[0], self.far, ports[1], records.resources(), attachment)

    async def announce(self) -> None:
        """Become a member of the common group that never leads, and votes for the switch."""
        own = self.groups[self.height - 1] if self.height else None
        prefix = identifiers.group_prefix(own) if own else Prefix.of(self.address, 152)
        await self.originate(
            {
                INFORMATION_ID: self.information(),
                ADDRESSES_ID: wire.ReachableAddresses(prefixes=(prefix,)),
                LINK_ID + self.port: self.link(),
            }
        )
        await self.learns(wire.HorizontalLink, lambda one: one.remote_node == self.upnode, self.far)

    def has_acknowledged(self, sent: Ptsp) -> bool:
        """Whether the switch has."""
        return any(
            group.originator == sent.originator
            and instance(only(sent)) in map(instance, group.ptses)
            for packet in self.line.heard(packets.Acknowledgement)
            for group in every(packet.groups, packets.NodalAcknowledgement)
        )

    async def acknowledged(self, *sent: Ptsp, longer: float = 0) -> None:
        missing = f"a PTSE was not acknowledged on port {self.port}"
        await self.log.until(lambda: all(map(self.has_acknowledged, sent)), missing, longer)

    def holds(
        self, kind: type[T], where: Callable[[T], object] = anything, of: NodeId = SWITCH
    ) -> list[T]:
        """The groups in the live PTSEs that have been flooded to us."""
        own = (one for (node, _), one in self.database.items() if node == of and one.lifetime)
        return [one for held in own for one in every(ptse.contents(held.body), kind) if where(one)]

    async def learns(
        self, kind: type[T], where: Callable[[T], object] = anything, of: NodeId = SWITCH
    ) -> T:
        missing = f"the expected {kind.__name__} was not advertised on port {self.port}"
        return (await self.log.until(lambda: self.holds(kind, where, of), missing))[0]

    async def forgets(
        self, kind: type[T], where: Callable[[T], object] = anything, of: NodeId = SWITCH
    ) -> None:
        missing = f"a {kind.__name__} was not withdrawn on port {self.port}"
        await self.log.until(lambda: not self.holds(kind, where, of), missing)

    def acknowledge(self, packet: Ptsp) -> None:
        rows = tuple(
            packets.Acknowledged(one.id, one.sequence, one.checksum, one.lifetime)
            for one in every(packet.groups, Ptse)
        )
        group = packets.NodalAcknowledgement(originator=packet.originator, ptses=rows)
        self.say(packets.Acknowledgement(groups=(group,)))

    def _react(self, heard: Said) -> None:
        if isinstance(heard, Ptsp):
            for one in every(heard.groups, Ptse):
                ptse.verify(heard.originator, heard.group, one)
                ptse.contents(one.body)
                self.database[heard.originator, one.id] = one
            if self.acknowledging:
                self.acknowledge(heard)


def summarised(*all: Ptsp) -> tuple[Item, ...]:
    return tuple(
        packets.NodalSummary(
            originator=packet.originator,
            group=packet.group,
            ptses=(packets.Summarised(one.type, one.id, one.sequence, one.checksum, one.lifetime),),
        )
        for packet in all
        for one in every(packet.groups, Ptse)
    )


def carrying(sent: Ptsp) -> Callable[[Ptsp], bool]:
    """Matches a PTSP that has this very instance."""
    return lambda packet: (
        packet.originator == sent.originator
        and any(instance(one) == instance(only(sent)) for one in every(packet.groups, Ptse))
    )
