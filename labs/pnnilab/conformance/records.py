"""PTSEs and their contents, as a scripted neighbour writes them."""

from pnni.model.identifiers import TOP_GROUP, Address, GroupId, NodeId
from pnni.wire import ptse
from pnni.wire import topology as wire
from pnni.wire.ptse import Ptse
from pnni.wire.routing import Acknowledged, Ptsp, Summarised
from pnni.wire.settings import NamedGroup, Settings
from pnni.wire.tlv import Item, Unknown, every
from pnnilab.conformance import target

LIFETIME = 60
OPAQUE = Unknown(0x0ABC, b"from a later version")


def sealed(
    originator: NodeId,
    group: GroupId,
    id: int,
    *groups: Item,
    sequence: int = 1,
    lifetime: int = LIFETIME,
) -> Ptsp:
    groups = groups or (OPAQUE,)
    type = groups[0].code if isinstance(groups[0], Unknown) else groups[0].CODE
    body = ptse.CONTENTS.encode(groups)
    one = Ptse(type=type, id=id, sequence=sequence, lifetime=lifetime, body=body)
    return Ptsp(originator=originator, group=group, groups=(ptse.seal(originator, group, one),))


def only(packet: Ptsp) -> Ptse:
    return every(packet.groups, Ptse)[0]


def flush_of(packet: Ptsp) -> Ptsp:
    expired = only(packet).with_header(only(packet).checksum, 0)
    return Ptsp(originator=packet.originator, group=packet.group, groups=(expired,))


def instance(one: Ptse | Acknowledged | Summarised) -> tuple[int, int, bool, int]:
    return one.id, one.sequence, one.lifetime == 0, one.checksum


def resources(cells: int = 100_000, delay_us: int = 1000) -> wire.Raig:
    return wire.Raig(capacity=cells, available=cells, delay=delay_us, jitter=0)


def link(port: int, remote: NodeId, remote_port: int, *groups: Item) -> wire.HorizontalLink:
    return wire.HorizontalLink(
        remote_node=remote, remote_port=remote_port, port=port, groups=groups or (resources(),)
    )


def information(
    address: Address, name: str, vote: NodeId, priority: int = 0, flags: int = 0, *more: Item
) -> wire.NodalInformation:
    groups = (wire.Name(name=name), *more)
    return wire.NodalInformation(
        address=address, priority=priority, flags=flags, preferred=vote, groups=groups
    )


def settings() -> Settings:
    """Those of the switch in the role `link-state`."""
    return Settings(
        routing=0,
        ack_delay=round(target.ACK_DELAY * 1e6),
        retransmit=round(target.RETRANSMIT * 1e6),
        peer_groups=(
            NamedGroup(TOP_GROUP, ""),
            NamedGroup(target.REGION, "R"),
            NamedGroup(target.GROUP, "G"),
        ),
    )
