"""AGE: how PTSEs leave the database, and how many it holds."""

from pnni.model.identifiers import switch_id
from pnni.wire.routing import Ptsp
from pnni.wire.topology import LEADER, NodalInformation
from pnnilab.conformance import records, target
from pnnilab.conformance.calls import Leg
from pnnilab.conformance.neighbour import carrying, fresh_address
from pnnilab.conformance.records import flush_of
from pnnilab.conformance.registry import case
from pnnilab.conformance.target import GROUP, MAX_PTSES, PATH_VECTOR, SWITCH
from pnnilab.conformance.testbed import Testbed
from pnnilab.conformance.transcript import require


@case("AGE-1")
async def ages_out(testbed: Testbed) -> None:
    """A PTSE whose lifetime runs out is flushed to all, its sender included."""
    t1 = await testbed.member(1)
    t2 = await testbed.full(2)
    began = testbed.now
    sent = t1.ptse(5, lifetime=1)
    t1.flood(sent)
    for neighbour in (t1, t2):
        await neighbour.expect(Ptsp, carrying(flush_of(sent)), "the flush")
    require(testbed.now - began > 0.9, "it was flushed early")


@case("AGE-2")
async def removed_once_acknowledged(testbed: Testbed) -> None:
    """A flush is passed on. Once acknowledged it is forgotten, so a lower number is news."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    for sent in (t1.ptse(5, sequence=9), t1.ptse(5, sequence=9, lifetime=0), t1.ptse(5)):
        t1.flood(sent)
        await t2.expect(Ptsp, carrying(sent), "the instance")
        await testbed.wait_quiet()


@case("AGE-2")
async def flushed_again(testbed: Testbed) -> None:
    """A live copy from a neighbour that has not yet acknowledged the flush draws it again."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    sent = t1.ptse(5)
    t1.flood(sent)
    await t2.expect(Ptsp, carrying(sent))
    t2.acknowledging = False
    flush = flush_of(sent)
    t1.flood(flush)
    await t2.expect(Ptsp, carrying(flush))
    t2.send(sent)
    await testbed.wait_quiet()
    t2.acknowledge(flush)  # from now on, no retransmission can pass for the answer
    await t2.expect(Ptsp, carrying(flush), "the second flush")


@case("AGE-3")
async def unknown_flush(testbed: Testbed) -> None:
    """The flush of a PTSE that the switch lacks is acknowledged, and goes no further."""
    t1 = await testbed.member(1)
    t2 = await testbed.member(2)
    flush = t1.ptse(5, lifetime=0)
    t1.send(flush)
    await t1.expect_acknowledged(flush)
    await t2.expect_none(Ptsp, carrying(flush))


@case("AGE-3")
async def while_synchronising(testbed: Testbed) -> None:
    """While a neighbour is loading, even an unknown flush is passed on, and is not removed."""
    t1 = await testbed.member(1)
    t2 = await testbed.member(2)
    t3 = await testbed.open(3)
    await t3.exchange_hellos()
    await t3.synchronise(t3.ptse(5))
    flush = t1.ptse(5, sequence=9, lifetime=0)
    t1.send(flush)
    await t2.expect(Ptsp, carrying(flush), "the flush")
    await testbed.wait_quiet()
    t2.send(t1.ptse(5))
    await t2.expect(Ptsp, carrying(flush), "the flush, in answer to an older copy,")


@case("AGE-4")
async def ghost(testbed: Testbed) -> None:
    """As leader, the switch flushes a member that stays unreachable, and spares one that is not."""
    t1 = await testbed.member(1)
    t2 = await testbed.member(2)
    await t1.expect_advertised(NodalInformation, lambda one: one.flags & LEADER)
    await t1.expect_advertised(NodalInformation, of=t2.node)
    began = testbed.now
    await t2.disconnect()
    await t1.expect_withdrawn(NodalInformation, of=t2.node)
    require(testbed.now - began > 0.9 * target.GHOST, "the member was flushed early")
    t1.require_none(Ptsp, lambda packet: packet.originator == t1.node)


@case("AGE-9", optional=True)
async def spared(testbed: Testbed) -> None:
    """An unreachable member that twice answers its flush with a higher number is then spared."""
    t1 = await testbed.member(1)
    t2 = await testbed.full(2)
    await t1.expect_advertised(NodalInformation, lambda one: one.flags & LEADER)
    for sequence in (1, 2):
        sent = t2.ptse(5, sequence=sequence)
        t2.flood(sent)
        await testbed.wait_quiet(target.GHOST)
        await t2.expect(Ptsp, carrying(flush_of(sent)), "the flush")
    again = t2.ptse(5, sequence=3)
    t2.flood(again)
    await t2.expect_none(Ptsp, carrying(flush_of(again)), longer=2.2 * target.GHOST)


@case("AGE-5", PATH_VECTOR)
async def refreshed(testbed: Testbed) -> None:
    """The switch sends an unchanged PTSE anew, with a higher number, before it can age out."""
    t1 = await testbed.full()
    await t1.expect_advertised(NodalInformation, lambda one: one.flags & LEADER)
    old = t1.database[SWITCH, 1]

    def renewed() -> bool:
        new = t1.database[SWITCH, 1]
        return new.sequence > old.sequence and new.body == old.body and new.lifetime > 0

    await testbed.wait_until(renewed, "the nodal information was not refreshed")


@case("AGE-6")
async def database_limit(testbed: Testbed) -> None:
    """A flood past the limit is not all passed on. Another link keeps its call, and gets news."""
    t1 = await testbed.full(1)
    t2 = await testbed.member(2)
    t3 = await testbed.full(3)
    call = Leg.to_switch(t2)
    await call.expect_connect()
    stranger = switch_id(GROUP, fresh_address(GROUP))
    sent = [records.ptsp_with(stranger, GROUP, id) for id in range(3 * MAX_PTSES // 2)]
    t1.flood(*sent)
    await t1.expect_acknowledged(sent[-1], longer=10)
    news = t2.ptse(5)
    t2.flood(news)
    await t3.expect(Ptsp, carrying(news), "a member's new PTSE")
    await call.expect_silence()
    passed = sum(node == stranger for node, _ in t3.database)
    require(0 < passed <= 1.25 * MAX_PTSES, f"{passed} PTSEs were passed on")


@case("AGE-7", optional=True)
async def flushed_twice(testbed: Testbed) -> None:
    """A copy that was flushed twice draws the flush and goes no further. A newer one is news."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    live = t1.ptse(5, sequence=9)
    flush = flush_of(live)
    for sent in (live, flush, live, flush):
        t1.flood(sent)
        await t2.expect(Ptsp, carrying(sent), "the instance")
        await testbed.wait_quiet()
    for sent in (live, t1.ptse(5, sequence=2)):
        t1.flood(sent)
        await t1.expect(Ptsp, carrying(flush), "the binding flush")
        await t2.expect_none(Ptsp, carrying(sent))
    newer = t1.ptse(5, sequence=10)
    t1.flood(newer)
    await t2.expect(Ptsp, carrying(newer), "the newer instance")


@case("AGE-8", PATH_VECTOR, optional=True)
async def room_for_hops(testbed: Testbed) -> None:
    """With a `refresh` of 2 s, the switch's PTSEs still have a lifetime for 1,000 hops."""
    t1 = await testbed.full()
    await t1.expect_advertised(NodalInformation)
    lifetime = t1.database[SWITCH, 1].lifetime
    require(lifetime >= 999, f"a lifetime of {lifetime} s is too short")
