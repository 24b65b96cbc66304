"""FLOOD and SCOPE: which instance is newer, who is sent it, and for how long."""

from pnni.wire import ptse
from pnni.wire.ptse import MAX_SEQUENCE, Ptse
from pnni.wire.routing import PtseRequest, Ptsp
from pnni.wire.tlv import Unknown
from pnni.wire.topology import HorizontalLink
from pnnilab.conformance import records
from pnnilab.conformance.neighbour import Neighbour, carrying
from pnnilab.conformance.records import flush_of, ptse_of
from pnnilab.conformance.registry import case, variants
from pnnilab.conformance.target import FOREIGN, GROUP, RETRANSMIT, SIBLING, SWITCH
from pnnilab.conformance.testbed import Testbed
from pnnilab.conformance.transcript import require, require_equal

_NEWER = ("a higher sequence number", "an expired lifetime", "a larger checksum")


def _older_and_newer(t1: Neighbour, by: str) -> tuple[Ptsp, Ptsp]:
    """Make two instances that differ `by` one criterion. Later criteria point the other way."""
    bodies = sorted(
        (Unknown(0xABC, b"ab"), Unknown(0xABC, b"cd")),
        key=lambda one: ptse_of(t1.ptse(5, one)).checksum,
    )
    small, large = (t1.ptse(5, body, sequence=1) for body in bodies)
    if by == "a higher sequence number":
        return t1.ptse(5, sequence=0x7FFF_FFFF), t1.ptse(5, sequence=0x8000_0000)
    if by == "an expired lifetime":
        return large, flush_of(small)
    return small, large


@case("FLOOD-1")
async def passed_on(testbed: Testbed) -> None:
    """A new PTSE is acknowledged, and goes to the others as it came, but younger by a second."""
    t1, t2, t3 = [await testbed.full(port) for port in (1, 2, 3)]
    sent = t1.ptse(5)
    t1.flood(sent)
    await t1.expect_acknowledged(sent)
    for other in (t2, t3):
        copy = ptse_of(await other.expect(Ptsp, carrying(sent), "the PTSE"))
        require_equal("the body", copy.body, ptse_of(sent).body)
        require(0 < copy.lifetime < ptse_of(sent).lifetime, "the lifetime has not gone down")
    await t1.expect_none(Ptsp, carrying(sent))


@variants("FLOOD-2", _NEWER)
async def newer(testbed: Testbed, by: str) -> None:
    """An instance with {} replaces the one held."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    for sent in _older_and_newer(t1, by):
        t1.flood(sent)
        await t2.expect(Ptsp, carrying(sent), "the newer instance")


@variants("FLOOD-3", _NEWER)
async def older(testbed: Testbed, by: str) -> None:
    """An older instance is answered with the one held, which has {}, and goes no further."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    old, new = _older_and_newer(t1, by)
    t1.flood(old)
    await t2.expect(Ptsp, carrying(old))
    t2.acknowledging = False  # so that a flush is still held
    t1.flood(new)
    await t1.expect_acknowledged(new)
    t1.clear_inbox()
    t1.send(old)
    await t1.expect(Ptsp, carrying(new), "the newer instance")
    await t2.expect_none(Ptsp, carrying(old))
    require(not t1.has_acknowledged(old), "the older instance was acknowledged")


@case("FLOOD-4")
async def duplicate(testbed: Testbed) -> None:
    """A second copy, even with another lifetime, is acknowledged and goes no further."""
    t1, t2, t3 = [await testbed.full(port) for port in (1, 2, 3)]
    sent = t1.ptse(5)
    t1.flood(sent)
    for other in (t2, t3):
        await other.expect(Ptsp, carrying(sent))
    t2.send(t1.ptse(5, lifetime=900))
    await t2.expect_acknowledged(sent)
    await t3.expect_none(
        Ptsp, lambda packet: carrying(sent)(packet) and ptse_of(packet).lifetime > 100
    )


@variants("FLOOD-5", ("an acknowledgement", "a copy of it"))
async def retransmitted(testbed: Testbed, by: str) -> None:
    """A PTSE is repeated despite an acknowledgement of another instance, until {} comes."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    t2.acknowledging = False
    sent = t1.ptse(5, sequence=2)
    t1.flood(sent)
    await t2.expect(Ptsp, carrying(sent))
    t2.acknowledge(t1.ptse(5, sequence=1))
    again = await t2.expect(Ptsp, carrying(sent), "a retransmission")
    if by == "an acknowledgement":
        t2.acknowledge(again)
    else:
        t2.send(again)
    await t2.wait_quiet()
    t2.clear_inbox()
    await t2.expect_none(Ptsp, carrying(sent), longer=4 * RETRANSMIT)


async def _own_link(t1: Neighbour) -> Ptse:
    link = await t1.expect_advertised(HorizontalLink, lambda link: link.remote_node == t1.node)
    live = (one for one in t1.database.values() if one.lifetime)
    return next(one for one in live if link in ptse.contents(one.body))


@variants("FLOOD-6", ("a newer instance", "a flush"))
async def superseded(testbed: Testbed, by: str) -> None:
    """The switch answers {} of a PTSE of its own with the truth, under a higher number."""
    t1 = await testbed.full(2 if by == "a flush" else 3)
    own = await _own_link(t1)
    sequence = own.sequence + 40
    lifetime = 0 if by == "a flush" else 60
    t1.send(records.ptsp_with(SWITCH, GROUP, own.id, sequence=sequence, lifetime=lifetime))
    await t1.wait_until(
        lambda: t1.database[SWITCH, own.id].sequence > sequence, "it was not superseded"
    )
    require_equal("the body", t1.database[SWITCH, own.id].body, own.body)


@case("FLOOD-6")
async def from_an_earlier_life(testbed: Testbed) -> None:
    """A PTSE under the switch's ID that it does not originate is flushed."""
    t1 = await testbed.full()
    stale = records.ptsp_with(SWITCH, GROUP, 0x100_0000 + t1.vertex % 0xFFFF, sequence=40)
    t1.send(stale)
    await t1.expect(Ptsp, carrying(flush_of(stale)), "the flush")


@case("FLOOD-7")
async def spent_sequence(testbed: Testbed) -> None:
    """A PTSE of its own at the highest number is flushed, and its content moves to a new ID."""
    t1 = await testbed.full(4)
    own = await _own_link(t1)
    spent = records.ptsp_with(SWITCH, GROUP, own.id, sequence=MAX_SEQUENCE)
    t1.send(spent)
    await t1.expect(Ptsp, carrying(flush_of(spent)), "the flush")
    moved = await _own_link(t1)
    require(moved.id != own.id, "the content has kept its ID")


@case("FLOOD-8", optional=True)
async def last_second(testbed: Testbed) -> None:
    """A PTSE that comes with lifetime 1 is acknowledged, and only its flush is passed on."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    sent = t1.ptse(5, lifetime=1)
    t1.flood(sent)
    await t1.expect_acknowledged(sent)
    await t2.expect(Ptsp, carrying(flush_of(sent)), "the flush")
    t2.require_none(Ptsp, carrying(sent))


@case("SCOPE-1")
async def stays_in_its_group(testbed: Testbed) -> None:
    """A switch's PTSE crosses no outside link, and a logical node's does not leave its parent."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2, SIBLING)
    t3 = await testbed.full(3, FOREIGN)
    t1.flood(t1.ptse(5))
    regional = t2.ptse(5)
    t2.flood(regional)
    await t1.expect(Ptsp, carrying(regional), "the region's PTSE")
    await t2.expect_none(Ptsp, lambda packet: packet.group not in SIBLING)
    t3.require_none(Ptsp, lambda packet: packet.group not in FOREIGN)


@case("SCOPE-1")
async def reaches_all_inside(testbed: Testbed) -> None:
    """A PTSE of the top group goes over inside and outside links alike."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2, SIBLING)
    t3 = await testbed.full(3, FOREIGN)
    sent = t3.ptse(5)
    t3.flood(sent)
    for other in (t1, t2):
        await other.expect(Ptsp, carrying(sent), "the top group's PTSE")


@case("SCOPE-2")
async def exchange(testbed: Testbed) -> None:
    """An outside link's summaries list only shared groups, and others are not requested."""
    t2 = await testbed.open(2, SIBLING)
    await t2.exchange_hellos()
    await t2.synchronise(
        records.ptsp_with(t2.node, SIBLING[0], 5), records.ptsp_with(t2.node, GROUP, 6)
    )
    require(t2.listed.keys() and set(t2.listed.values()) <= set(SIBLING), "wrong groups are listed")
    await t2.expect_none(PtseRequest)


@variants("SCOPE-3", ("its own", "the other"))
async def out_of_scope(testbed: Testbed, whose: str) -> None:
    """From an outside neighbour, a PTSE of {} lowest group is acknowledged and dropped."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2, SIBLING)
    sent = records.ptsp_with(t2.node, SIBLING[0] if whose == "its own" else GROUP, 5)
    t2.send(sent)
    await t2.expect_acknowledged(sent)
    await t1.expect_none(Ptsp, carrying(sent))
