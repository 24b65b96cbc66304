"""FLOOD and SCOPE: which instance is newer, who is sent it, and for how long."""

from pnni.wire import ptse
from pnni.wire.ptse import MAX_SEQUENCE, Ptse
from pnni.wire.routing import PtseRequest, Ptsp
from pnni.wire.tlv import Unknown
from pnni.wire.topology import HorizontalLink
from pnnilab.conformance import records
from pnnilab.conformance.neighbour import Neighbour, carrying
from pnnilab.conformance.records import flush_of, only
from pnnilab.conformance.target import FOREIGN, GROUP, RETRANSMIT, SIBLING, SWITCH
from pnnilab.conformance.testbed import Stage, case, variants
from pnnilab.conformance.transcript import require, same

_NEWER = ("a higher sequence number", "an expired lifetime", "a larger checksum")


def _older_and_newer(t1: Neighbour, by: str) -> tuple[Ptsp, Ptsp]:
    """In each pair, the criteria that come later point the other way."""
    bodies = sorted(
        (Unknown(0xABC, b"ab"), Unknown(0xABC, b"cd")),
        key=lambda one: only(t1.ptse(5, one)).checksum,
    )
    small, large = (t1.ptse(5, body, sequence=1) for body in bodies)
    if by == _NEWER[0]:
        return t1.ptse(5, sequence=0x7FFF_FFFF), t1.ptse(5, sequence=0x8000_0000)
    return (large, flush_of(small)) if by == _NEWER[1] else (small, large)


@case("FLOOD-1")
async def passed_on(stage: Stage) -> None:
    """A new PTSE is acknowledged, and goes to the others as it came, but younger by a second."""
    t1, t2, t3 = [await stage.full(port) for port in (1, 2, 3)]
    t1.flood(sent := t1.ptse(5))
    await t1.acknowledged(sent)
    for other in (t2, t3):
        copy = only(await other.expect(Ptsp, carrying(sent), "the PTSE"))
        same("the body", copy.body, only(sent).body)
        require(0 < copy.lifetime < only(sent).lifetime, "the lifetime has not gone down")
    await t1.never(Ptsp, carrying(sent))


@variants("FLOOD-2", _NEWER)
async def newer(stage: Stage, by: str) -> None:
    """An instance with {} replaces the one held."""
    t1, t2 = await stage.full(1), await stage.full(2)
    for sent in _older_and_newer(t1, by):
        t1.flood(sent)
        await t2.expect(Ptsp, carrying(sent), "the newer instance")


@variants("FLOOD-3", _NEWER)
async def older(stage: Stage, by: str) -> None:
    """An older instance is answered with the one held, which has {}, and goes no further."""
    t1, t2 = await stage.full(1), await stage.full(2)
    old, new = _older_and_newer(t1, by)
    t1.flood(old)
    await t2.expect(Ptsp, carrying(old))
    t2.acknowledging = False  # so that a flush is still held
    t1.flood(new)
    await t1.acknowledged(new)
    t1.line.inbox.clear()
    t1.say(old)
    await t1.expect(Ptsp, carrying(new), "the newer instance")
    await t2.never(Ptsp, carrying(old))
    require(not t1.has_acknowledged(old), "the older instance was acknowledged")


@case("FLOOD-4")
async def duplicate(stage: Stage) -> None:
    """A second copy, even with another lifetime, is acknowledged and goes no further."""
    t1, t2, t3 = [await stage.full(port) for port in (1, 2, 3)]
    t1.flood(sent := t1.ptse(5))
    for other in (t2, t3):
        await other.expect(Ptsp, carrying(sent))
    t2.say(t1.ptse(5, lifetime=900))
    await t2.acknowledged(sent)
    await t3.never(Ptsp, lambda packet: carrying(sent)(packet) and only(packet).lifetime > 100)


@variants("FLOOD-5", ("an acknowledgement", "a copy of it"))
async def retransmitted(stage: Stage, by: str) -> None:
    """A PTSE is repeated despite an acknowledgement of another instance, until {} comes."""
    t1, t2 = await stage.full(1), await stage.full(2)
    t2.acknowledging = False
    t1.flood(sent := t1.ptse(5, sequence=2))
    await t2.expect(Ptsp, carrying(sent))
    t2.acknowledge(t1.ptse(5, sequence=1))
    again = await t2.expect(Ptsp, carrying(sent), "a retransmission")
    t2.acknowledge(again) if by == "an acknowledgement" else t2.say(again)
    await t2.log.lull()
    t2.line.inbox.clear()
    await t2.never(Ptsp, carrying(sent), longer=4 * RETRANSMIT)


async def _own_link(t1: Neighbour) -> Ptse:
    link = await t1.learns(HorizontalLink, lambda link: link.remote_node == t1.node)
    live = (one for one in t1.database.values() if one.lifetime)
    return next(one for one in live if link in ptse.contents(one.body))


@variants("FLOOD-6", ("a newer instance", "a flush"))
async def superseded(stage: Stage, by: str) -> None:
    """The switch answers {} of a PTSE of its own with the truth, under a higher number."""
    t1 = await stage.full(2 if by == "a flush" else 3)
    own = await _own_link(t1)
    sequence = own.sequence + 40
    t1.say(
        records.sealed(SWITCH, GROUP, own.id, sequence=sequence, lifetime=60 * (by != "a flush"))
    )
    await t1.log.until(
        lambda: t1.database[SWITCH, own.id].sequence > sequence, "it was not superseded"
    )
    same("the body", t1.database[SWITCH, own.id].body, own.body)


@case("FLOOD-6")
async def from_an_earlier_life(stage: Stage) -> None:
    """A PTSE under the switch's ID that it does not originate is flushed."""
    t1 = await stage.full()
    t1.say(stale := records.sealed(SWITCH, GROUP, 0x100_0000 + t1.vertex % 0xFFFF, sequence=40))
    await t1.expect(Ptsp, carrying(flush_of(stale)), "the flush")


@case("FLOOD-7")
async def spent_sequence(stage: Stage) -> None:
    """A PTSE of its own at the highest number is flushed, and its content moves to a new ID."""
    t1 = await stage.full(4)
    own = await _own_link(t1)
    t1.say(spent := records.sealed(SWITCH, GROUP, own.id, sequence=MAX_SEQUENCE))
    await t1.expect(Ptsp, carrying(flush_of(spent)), "the flush")
    require((await _own_link(t1)).id != own.id, "the content has kept its ID")


@case("FLOOD-8", optional=True)
async def last_second(stage: Stage) -> None:
    """A PTSE that comes with lifetime 1 is acknowledged, and only its flush is passed on."""
    t1, t2 = await stage.full(1), await stage.full(2)
    sent = t1.ptse(5, lifetime=1)
    t1.flood(sent)
    await t1.acknowledged(sent)
    await t2.expect(Ptsp, carrying(flush_of(sent)), "the flush")
    t2.line.none(Ptsp, carrying(sent))


@case("SCOPE-1")
async def stays_in_its_group(stage: Stage) -> None:
    """A switch's PTSE crosses no outside link, and a logical node's does not leave its parent."""
    t1, t2, t3 = await stage.full(1), await stage.full(2, SIBLING), await stage.full(3, FOREIGN)
    t1.flood(t1.ptse(5))
    t2.flood(regional := t2.ptse(5))
    await t1.expect(Ptsp, carrying(regional), "the region's PTSE")
    await t2.never(Ptsp, lambda packet: packet.group not in SIBLING)
    t3.line.none(Ptsp, lambda packet: packet.group not in FOREIGN)


@case("SCOPE-1")
async def reaches_all_inside(stage: Stage) -> None:
    """A PTSE of the top group goes over inside and outside links alike."""
    t1, t2, t3 = await stage.full(1), await stage.full(2, SIBLING), await stage.full(3, FOREIGN)
    t3.flood(sent := t3.ptse(5))
    for other in (t1, t2):
        await other.expect(Ptsp, carrying(sent), "the top group's PTSE")


@case("SCOPE-2")
async def exchange(stage: Stage) -> None:
    """An outside link's summaries list only shared groups, and others are not requested."""
    t2 = await stage.open(2, SIBLING)
    await t2.greet()
    await t2.synchronise(records.sealed(t2.node, SIBLING[0], 5), records.sealed(t2.node, GROUP, 6))
    require(t2.listed.keys() and set(t2.listed.values()) <= set(SIBLING), "wrong groups are listed")
    await t2.never(PtseRequest)


@variants("SCOPE-3", ("its own", "the other"))
async def out_of_scope(stage: Stage, whose: str) -> None:
    """From an outside neighbour, a PTSE of {} lowest group is acknowledged and dropped."""
    t1, t2 = await stage.full(1), await stage.full(2, SIBLING)
    t2.say(sent := records.sealed(t2.node, SIBLING[0] if whose == "its own" else GROUP, 5))
    await t2.acknowledged(sent)
    await t1.never(Ptsp, carrying(sent))
