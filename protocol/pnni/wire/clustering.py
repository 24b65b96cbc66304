"""The packets with which switches form clusters. They are this project's own.

A cluster is made of *units*. At level 0 a unit is a switch, and above that a cluster of the level
below. A switch is known by the 8-byte digest of its name, and a cluster by that of its head.
"""

from typing import NamedTuple

from pnni.model.qos import Capacity
from pnni.wire.fields import U8, U16, U32, U64, Record, Rows, Text
from pnni.wire.tlv import Groups, Item, item

CAPACITY = Record(Capacity, "lightpaths" / U32, "bandwidth" / U32)


class Tie(NamedTuple):
    """All the links to one other unit. `thin` is 1 if even the widest is below the bound."""

    unit: int
    capacity: Capacity
    links: int
    thin: int


_TIES = Rows(Record(Tie, "unit" / U64, "capacity" / CAPACITY, "links" / U16, "thin" / U8), U16)


class Member(NamedTuple):
    """A roster's entry for one unit.

    `growth` counts the neighbours that a switch has gained since it was first placed.
    """

    name: str
    growth: int
    ties: tuple[Tie, ...]


@item(
    0xF20,
    "version" / U64,
    "head" / U64,
    "members" / Rows(Record(Member, "name" / Text(), "growth" / U16, "ties" / _TIES)),
)
class Roster(Item):
    """The units of one cluster, with their links."""

    version: int
    head: int
    members: tuple[Member, ...]


@item(0xF10, "name" / Text(), "settings" / U32, "capacity" / CAPACITY, "thin" / U8)
class Introduction(Item):
    """`settings` is a digest: only switches that cluster by the same rules do so together."""

    name: str
    settings: int
    capacity: Capacity
    thin: int


class Listed(NamedTuple):
    """A profile's entry for one unit."""

    unit: int
    reach: int  # the hops to the farthest border


@item(
    0xF11,
    "level" / U8,
    "unit" / U64,
    "version" / U64,
    "digest" / U64,
    "head" / U64,
    "bottleneck" / CAPACITY,
    "span" / U16,
    "size" / U16,
    "members" / Rows(Record(Listed, "unit" / U64, "reach" / U16), U16),
    "groups" / Groups(Roster),
)
class Profile(Item):
    """What any neighbour learns of the sender's cluster. If it lists no unit, there is no cluster.

    `size` is the roster's, in bytes. The roster itself goes only to a neighbour in the cluster
    that lacks it.
    """

    level: int
    unit: int = 0
    version: int = 0
    digest: int = 0
    head: int = 0
    bottleneck: Capacity = Capacity()
    span: int = 0
    size: int = 0
    members: tuple[Listed, ...] = ()
    groups: tuple[Item, ...] = ()


@item(0xF12, "level" / U8, "round" / U64, "phase" / U8, "border" / U64, "target" / U64)
class RoundStep(Item):
    """Floods a cluster. A verdict names the `border` switch to act, and the other cluster."""

    level: int
    round: int
    phase: int
    border: int = 0
    target: int = 0


class Proposal(NamedTuple):
    """A possible merge or gift; the greater of two wins. `phase` is the verdict it asks for."""

    phase: int
    effect: Capacity
    junction: Capacity
    cohesion: int
    border: int
    target: int


_PROPOSAL = Record(
    Proposal,
    "phase" / U8,
    "effect" / CAPACITY,
    "junction" / CAPACITY,
    "cohesion" / U32,
    "border" / U64,
    "target" / U64,
)


@item(0xF13, "level" / U8, "round" / U64, "best" / _PROPOSAL, "ties" / _TIES)
class Report(Item):
    """What the sender and the switches behind it have found. The ties lead to other clusters."""

    level: int
    round: int
    best: Proposal
    ties: tuple[Tie, ...]


@item(0xF14, "level" / U8, "digest" / U64, "gift" / U8, "roster" / Roster.LAYOUT.definition)
class MergeRequest(Item):
    """`digest` is of the receiver's roster, as the sender knew it. A gift lists one switch."""

    level: int
    digest: int
    gift: int
    roster: Roster


@item(0xF15, "level" / U8)
class MergeAccept(Item):
    level: int


@item(0xF16, "level" / U8)
class MergeRefuse(Item):
    level: int


@item(0xF17)
class Dissolve(Item):
    """The sender's lowest cluster is breaking up, to form afresh."""


PACKETS = (
    Introduction,
    Profile,
    RoundStep,
    Report,
    MergeRequest,
    MergeAccept,
    MergeRefuse,
    Dissolve,
)
