"""AGE: how PTSEs leave the database, and how many it holds."""

from pnni.model.identifiers import switch_id
from pnni.wire.routing import Ptsp
from pnni.wire.topology import LEADER, NodalInformation
from pnnilab.conformance import records, target
from pnnilab.conformance.calls import Leg
from pnnilab.conformance.neighbour import carrying, fresh_address
from pnnilab.conformance.records import flush_of
from pnnilab.conformance.target import GROUP, MAX_PTSES, PATH_VECTOR, SWITCH
from pnnilab.conformance.testbed import Stage, case
from pnnilab.conformance.transcript import require


@case("AGE-1")
async def ages_out(stage: Stage) -> None:
    """A PTSE whose lifetime runs out is flushed to all, its sender included."""
    t1, t2 = await stage.member(1), await stage.full(2)
    began = stage.log.now
    t1.flood(sent := t1.ptse(5, lifetime=1))
    for neighbour in (t1, t2):
        await neighbour.expect(Ptsp, carrying(flush_of(sent)), "the flush")
    require(stage.log.now - began > 0.9, "it was flushed early")


@case("AGE-2")
async def removed_once_acknowledged(stage: Stage) -> None:
    """A flush is passed on. Once acknowledged it is forgotten, so a lower number is news."""
    t1, t2 = await stage.full(1), await stage.full(2)
    for sent in (t1.ptse(5, sequence=9), t1.ptse(5, sequence=9, lifetime=0), t1.ptse(5)):
        t1.flood(sent)
        await t2.expect(Ptsp, carrying(sent), "the instance")
        await stage.log.lull()


@case("AGE-2")
async def flushed_again(stage: Stage) -> None:
    """A live copy from a neighbour that has not yet acknowledged the flush draws it again."""
    t1, t2 = await stage.full(1), await stage.full(2)
    t1.flood(sent := t1.ptse(5))
    await t2.expect(Ptsp, carrying(sent))
    t2.acknowledging = False
    t1.flood(flush := flush_of(sent))
    await t2.expect(Ptsp, carrying(flush))
    t2.say(sent)
    await stage.log.lull()
    t2.acknowledge(flush)  # from now on, no retransmission can pass for the answer
    await t2.expect(Ptsp, carrying(flush), "the second flush")


@case("AGE-3")
async def unknown_flush(stage: Stage) -> None:
    """The flush of a PTSE that the switch lacks is acknowledged, and goes no further."""
    t1, t2 = await stage.member(1), await stage.member(2)
    t1.say(flush := t1.ptse(5, lifetime=0))
    await t1.acknowledged(flush)
    await t2.never(Ptsp, carrying(flush))


@case("AGE-3")
async def while_synchronising(stage: Stage) -> None:
    """While a neighbour is loading, even an unknown flush is passed on, and is not removed."""
    t1, t2, t3 = await stage.member(1), await stage.member(2), await stage.open(3)
    await t3.greet()
    await t3.synchronise(t3.ptse(5))
    t1.say(flush := t1.ptse(5, sequence=9, lifetime=0))
    await t2.expect(Ptsp, carrying(flush), "the flush")
    await stage.log.lull()
    t2.say(t1.ptse(5))
    await t2.expect(Ptsp, carrying(flush), "the flush, in answer to an older copy,")


@case("AGE-4")
async def ghost(stage: Stage) -> None:
    """As leader, the switch flushes a member that stays unreachable, and spares one that is not."""
    t1, t2 = await stage.member(1), await stage.member(2)
    await t1.learns(NodalInformation, lambda one: one.flags & LEADER)
    await t1.learns(NodalInformation, of=t2.node)
    began = stage.log.now
    await t2.line.hang_up()
    await t1.forgets(NodalInformation, of=t2.node)
    require(stage.log.now - began > 0.9 * target.GHOST, "the member was flushed early")
    t1.line.none(Ptsp, lambda packet: packet.originator == t1.node)


@case("AGE-9", optional=True)
async def spared(stage: Stage) -> None:
    """An unreachable member that answers its flush with a higher number is not flushed again."""
    t1, t2 = await stage.member(1), await stage.full(2)
    await t1.learns(NodalInformation, lambda one: one.flags & LEADER)
    t2.flood(sent := t2.ptse(5))
    await stage.log.lull(target.GHOST)
    await t2.expect(Ptsp, carrying(flush_of(sent)), "the flush")
    t2.flood(again := t2.ptse(5, sequence=2))
    await t2.never(Ptsp, carrying(flush_of(again)), longer=2.2 * target.GHOST)


@case("AGE-5", PATH_VECTOR)
async def refreshed(stage: Stage) -> None:
    """The switch sends an unchanged PTSE anew, with a higher number, before it can age out."""
    t1 = await stage.full()
    await t1.learns(NodalInformation, lambda one: one.flags & LEADER)
    old = t1.database[SWITCH, 1]

    def renewed() -> bool:
        new = t1.database[SWITCH, 1]
        return new.sequence > old.sequence and new.body == old.body and new.lifetime > 0

    await stage.log.until(renewed, "the nodal information was not refreshed")


@case("AGE-6")
async def database_limit(stage: Stage) -> None:
    """A flood past the limit is not all passed on. Another link keeps its call, and gets news."""
    t1, t2, t3 = await stage.full(1), await stage.member(2), await stage.full(3)
    await (call := Leg.to_switch(t2)).connected()
    stranger = switch_id(GROUP, fresh_address(GROUP))
    t1.flood(*(sent := [records.sealed(stranger, GROUP, id) for id in range(3 * MAX_PTSES // 2)]))
    await t1.acknowledged(sent[-1], longer=10)
    t2.flood(news := t2.ptse(5))
    await t3.expect(Ptsp, carrying(news), "a member's new PTSE")
    await call.silent()
    passed = sum(node == stranger for node, _ in t3.database)
    require(0 < passed <= 1.25 * MAX_PTSES, f"{passed} PTSEs were passed on")


@case("AGE-7", optional=True)
async def flushed_twice(stage: Stage) -> None:
    """A copy that was flushed twice draws the flush and goes no further. A newer one is news."""
    t1, t2 = await stage.full(1), await stage.full(2)
    live = t1.ptse(5, sequence=9)
    flush = flush_of(live)
    for sent in (live, flush, live, flush):
        t1.flood(sent)
        await t2.expect(Ptsp, carrying(sent), "the instance")
        await stage.log.lull()
    for sent in (live, t1.ptse(5, sequence=2)):
        t1.flood(sent)
        await t1.expect(Ptsp, carrying(flush), "the binding flush")
        await t2.never(Ptsp, carrying(sent))
    newer = t1.ptse(5, sequence=10)
    t1.flood(newer)
    await t2.expect(Ptsp, carrying(newer), "the newer instance")


@case("AGE-8", PATH_VECTOR, optional=True)
async def room_for_hops(stage: Stage) -> None:
    """With a `refresh` of 2 s, the switch's PTSEs still have a lifetime for 1,000 hops."""
    t1 = await stage.full()
    await t1.learns(NodalInformation)
    lifetime = t1.database[SWITCH, 1].lifetime
    require(lifetime >= 999, f"a lifetime of {lifetime} s is too short")
