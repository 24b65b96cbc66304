"""The hello protocol of one port: who is at the far end, and in which peer group.

A hello is *inside* if its sender is in our peer group and *outside* if not. It is *one-way*
until it echoes our node and port, and then *two-way*. A two-way outside hello is *common* when
its hierarchy list shares a group with ours. The link is usable in two states, two-way inside
and common outside.

A switch that clusters may move to other groups. The hellos then start again on the same
connection, and that is no mismatch.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

from pnni.model.config import LinkConfig
from pnni.model.identifiers import NO_NODE, Address, GroupId, NodeId, format_node
from pnni.model.machine import Machine
from pnni.model.outputs import Send
from pnni.model.qos import Staircase
from pnni.model.runtime import Runtime
from pnni.routing.adjacency.settings import announcement
from pnni.routing.database.complex_records import offered_steps
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.routing import Hello, encode_packet
from pnni.wire.tlv import Item, first
from pnni.wire.topology import (
    AggregationToken,
    HelloInterval,
    HierarchyList,
    Movable,
    Name,
    Raig,
    Ulia,
)


class State(StrEnum):
    DOWN = "down"
    ATTEMPT = "attempt"
    ONE_WAY_INSIDE = "one-way-inside"
    TWO_WAY_INSIDE = "two-way-inside"
    ONE_WAY_OUTSIDE = "one-way-outside"
    TWO_WAY_OUTSIDE = "two-way-outside"
    COMMON_OUTSIDE = "common-outside"


class On(StrEnum):
    LINK_UP = "link-up"
    LINK_DOWN = "link-down"
    ONE_WAY_INSIDE = "one-way-inside"
    TWO_WAY_INSIDE = "two-way-inside"
    ONE_WAY_OUTSIDE = "one-way-outside"
    TWO_WAY_OUTSIDE = "two-way-outside"
    COMMON = "common"
    HIERARCHY_MISMATCH = "hierarchy-mismatch"
    MISMATCH = "mismatch"


_LOST = {On.LINK_DOWN: State.DOWN, On.MISMATCH: State.ATTEMPT}
_INSIDE = {On.ONE_WAY_INSIDE: State.ONE_WAY_INSIDE, On.TWO_WAY_INSIDE: State.TWO_WAY_INSIDE}
_OUTSIDE = {
    On.ONE_WAY_OUTSIDE: State.ONE_WAY_OUTSIDE,
    On.TWO_WAY_OUTSIDE: State.TWO_WAY_OUTSIDE,
    On.COMMON: State.COMMON_OUTSIDE,
}
TABLE = {
    State.DOWN: {On.LINK_UP: State.ATTEMPT},
    State.ATTEMPT: _LOST | _INSIDE | _OUTSIDE,
    State.ONE_WAY_INSIDE: _LOST | _INSIDE,
    State.TWO_WAY_INSIDE: _LOST | _INSIDE,
    State.ONE_WAY_OUTSIDE: _LOST | _OUTSIDE,
    State.TWO_WAY_OUTSIDE: _LOST | _OUTSIDE,
    State.COMMON_OUTSIDE: _LOST
    | {
        On.ONE_WAY_OUTSIDE: State.ONE_WAY_OUTSIDE,
        On.COMMON: State.COMMON_OUTSIDE,
        On.HIERARCHY_MISMATCH: State.TWO_WAY_OUTSIDE,
    },
}


class Neighbor(NamedTuple):
    node: NodeId
    group: GroupId
    port: int
    address: Address
    name: str


class Outside(NamedTuple):
    """What a common hello says. `height` is that of the lowest group which both ends are in."""

    height: int
    upnode: NodeId  # what stands for the neighbour in that group; NO_NODE until it is elected
    upnode_address: Address
    token: int
    reverse: Staircase
    groups: frozenset[GroupId]  # all that the neighbour is in


class HelloProtocol:
    def __init__(
        self,
        runtime: Runtime,
        link: LinkConfig,
        hierarchy: HierarchyList,
        resources: Raig,
        on_change: Callable[[int], None],
        on_silence: Callable[[int], None],
    ) -> None:
        self._runtime = runtime
        self.link = link
        self.machine = Machine(runtime, "hello", TABLE, port=link.port)
        self.neighbor: Neighbor | None = None
        self.outside: Outside | None = None
        self.resources = resources
        self._neighbor_moves = False
        self._resources_sequence = 1
        self._hierarchy = hierarchy
        self._on_change = on_change
        self._sent = b""
        self._sent_at = -math.inf
        self._heard = b""
        self._patience = 0.0
        self._deadline = math.inf
        self._on_silence = on_silence
        self._periodic = runtime.timer(self._repeat)
        self._triggered = runtime.timer(self._send_if_changed)
        self._inactivity = runtime.timer(self._timed_out)

    @property
    def connected(self) -> bool:
        return self.machine.state is not State.DOWN

    @property
    def usable(self) -> bool:
        return self.machine.state in (State.TWO_WAY_INSIDE, State.COMMON_OUTSIDE)

    @property
    def keeps_calls(self) -> bool:
        """Whether the calls last as long as the connection, because an end may move."""
        return self.connected and (self._neighbor_moves or bool(self._runtime.config.clustering))

    @property
    def pending(self) -> bool:
        return self._triggered.running

    @property
    def digests(self) -> tuple[int, int]:
        """Of the last hello sent and the last heard: the two ends agree once none is in flight."""
        return zlib.crc32(self._sent), zlib.crc32(self._heard)

    def link_up(self) -> None:
        if self.machine.fire(On.LINK_UP):
            self._patience = self._runtime.timers.hello * self._runtime.timers.inactivity_factor
            self.heard()
            self._send_if_changed()

    def link_down(self) -> None:
        if self.machine.fire(On.LINK_DOWN):
            self.neighbor = self.outside = None
            self._sent = self._heard = b""
            for timer in (self._periodic, self._triggered, self._inactivity):
                timer.stop()
            self._on_change(self.link.port)

    def heard(self) -> None:
        """Any frame shows life: on TCP a hello waits behind whatever was sent before it."""
        self._deadline = self._runtime.now + self._patience
        self._inactivity.start_at(self._deadline)

    def _timed_out(self) -> None:
        timers = self._runtime.timers
        if self._runtime.now > self._deadline + timers.hold_down:
            # We are late ourselves, so the neighbour's hello may be waiting unread.
            self._deadline = math.inf
            self._inactivity.start(timers.hello)
        else:
            self._on_silence(self.link.port)

    def repeats(self, packet: bytes) -> bool:
        """Whether `packet` is the hello that was last accepted, and needs no decoding."""
        return packet == self._heard and bool(packet)

    def advertise(self, hierarchy: HierarchyList, resources: Raig) -> None:
        if (hierarchy, resources) == (self._hierarchy, self.resources):
            return
        if resources != self.resources:
            self._resources_sequence = self._resources_sequence % 0xFFFF_FFFF + 1
        self._hierarchy, self.resources = hierarchy, resources
        if self.connected and not self._inside:
            self._triggered.start_by(self._sent_at + self._runtime.timers.hold_down)

    def reconfigure(self) -> None:
        """Our settings or token may have changed, and with it what the last hello means."""
        if self.connected:
            self._heard = b""
            self._triggered.soon()

    def receive(self, hello: Hello, packet: bytes) -> None:
        name = first(hello.groups, Name)
        neighbor = Neighbor(
            hello.node,
            hello.group,
            hello.port,
            hello.address,
            name.name if name and name.name else format_node(hello.node),
        )
        self._neighbor_moves = first(hello.groups, Movable) is not None
        if self._neighbor_moves and self.neighbor and self.neighbor[:2] != neighbor[:2]:
            self.machine.fire(On.MISMATCH)
            self.neighbor = self.outside = None
            self._on_change(self.link.port)
        if self._runtime.config.clustering and hello.remote_node != self._runtime.config.node_id():
            hello = replace(hello, remote_node=NO_NODE, remote_port=0)  # sent before we moved
        before = self.machine.state, self.outside
        if reason := self._mismatch(hello, neighbor):
            self._runtime.counters["hello_mismatches"] += 1
            self._runtime.log("warning", "hello mismatch", port=self.link.port, reason=reason)
            self.machine.fire(On.MISMATCH)
            self.neighbor = self.outside = None
            self._heard = b""
        else:
            outside = self._common(hello)
            event = self._classify(hello, outside)
            self.machine.fire(event)
            self.neighbor = neighbor
            self.outside = outside if event is On.COMMON else None
            self._heard = b"" if event is On.HIERARCHY_MISMATCH else packet
            exact = first(hello.groups, HelloInterval)
            interval = exact.milliseconds / 1000 if exact else hello.interval
            factor = self._runtime.timers.inactivity_factor
            self._patience = (interval or self._runtime.timers.hello) * factor
            self.heard()
        if before[0] is not self.machine.state:
            # The answer goes first, so that the far end is ready for whatever follows it.
            self._send_if_changed()
        if before != (self.machine.state, self.outside):
            self._on_change(self.link.port)

    def _mismatch(self, hello: Hello, neighbor: Neighbor) -> str | None:
        own = self._runtime.config.node_id()
        if hello.node == own:
            return "the neighbour has this switch's node ID"
        if hello.node == NO_NODE or hello.port == 0 or hello.node[0] != hello.group[0]:
            return "the neighbour's node ID or port is not valid"
        if self.neighbor and self.neighbor[:3] != neighbor[:3]:
            return "the neighbour's node, peer group or port has changed"
        if (hello.remote_node, hello.remote_port) not in ((NO_NODE, 0), (own, self.link.port)):
            return "the neighbour names another node or port as this end"
        return None

    def _classify(self, hello: Hello, outside: Outside | None) -> On:
        two_way = hello.remote_port != 0
        if hello.group == self._runtime.config.groups[0].id:
            return On.TWO_WAY_INSIDE if two_way else On.ONE_WAY_INSIDE
        if not two_way:
            return On.ONE_WAY_OUTSIDE
        # A new upnode is only a new leader over there, and must not cost the link its calls.
        if self.outside and (outside is None or outside.height != self.outside.height):
            return On.HIERARCHY_MISMATCH
        return On.COMMON if outside else On.TWO_WAY_OUTSIDE

    def _common(self, hello: Hello) -> Outside | None:
        token = first(hello.groups, AggregationToken)
        hierarchy = first(hello.groups, HierarchyList)
        ulia = first(hello.groups, Ulia)
        if not (token and hierarchy and ulia):
            return None
        theirs = {level.group: (level.node, level.address) for level in hierarchy.levels}
        theirs[hello.group] = hello.node, hello.address
        for height, group in enumerate(self._runtime.config.groups):
            if group.id in theirs:
                agreed = _agreed_token(self.link.token, token.token)
                reverse = offered_steps(ulia.groups)
                return Outside(height, *theirs[group.id], agreed, reverse, frozenset(theirs))
        return None

    @property
    def _inside(self) -> bool:
        return self.machine.state in (State.ONE_WAY_INSIDE, State.TWO_WAY_INSIDE)

    def _send_if_changed(self) -> None:
        self._triggered.stop()
        config = self._runtime.config
        interval = config.timers.hello
        groups: list[Item] = [Name(name=config.name)]
        if config.clustering:
            groups.append(Movable())
        if interval % 1:
            groups.append(HelloInterval(milliseconds=round(interval * 1000)))
        if self.neighbor and not self._inside:
            groups += [
                AggregationToken(token=self.link.token),
                self._hierarchy,
                Ulia(sequence=self._resources_sequence, groups=(self.resources,)),
            ]
        groups.append(announcement(config))
        packet = encode_packet(
            Hello(
                node=config.node_id(),
                address=config.address,
                group=config.groups[0].id,
                remote_node=self.neighbor.node if self.neighbor else NO_NODE,
                port=self.link.port,
                remote_port=self.neighbor.port if self.neighbor else 0,
                interval=math.ceil(interval),
                groups=tuple(groups),
            )
        )
        if packet != self._sent:
            self._sent, self._sent_at = packet, self._runtime.now
            self._repeat()

    def _repeat(self) -> None:
        self._runtime.outputs.append(
            Send(self.link.port, encode_frame(Channel.ROUTING, self._sent))
        )
        self._periodic.start_at(self._runtime.next_beat(self._runtime.timers.hello))


def _agreed_token(ours: int, theirs: int) -> int:
    """Equal tokens stay, zero yields to the other, and two different ones cancel."""
    return max(ours, theirs) if ours == theirs or not (ours and theirs) else 0
