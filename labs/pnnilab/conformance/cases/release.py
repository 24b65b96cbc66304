"""REL: how calls end."""

from pnni.model.units import to_bps
from pnni.wire import elements as ie
from pnni.wire.signalling import MessageType
from pnnilab.conformance import target
from pnnilab.conformance.calls import Leg, connect_across, element, needs
from pnnilab.conformance.testbed import Stage, case, variants
from pnnilab.conformance.transcript import same

_SIDES = ("the source", "the destination")
_WHOLE = to_bps(target.PORTS[3].cells)


@variants("REL-1", _SIDES)
async def released(stage: Stage, side: str) -> None:
    """A RELEASE from {} is completed, and goes on with its cause."""
    legs = await connect_across(await stage.full(1), await stage.full(2))
    near, far = legs if side == _SIDES[0] else legs[::-1]
    near.release(21)
    await near.expect(MessageType.RELEASE_COMPLETE)
    same("the cause", element(await far.expect(MessageType.RELEASE), ie.CauseElement).value, 21)


@case("REL-1")
async def before_it_connects(stage: Stage) -> None:
    """A RELEASE of a pending call goes on too, and a late CONNECT does not revive it."""
    t1, t2 = await stage.full(1), await stage.full(2)
    upstream, downstream = Leg.across(t1, t2), await Leg.arriving(t2)
    upstream.release(16)
    await upstream.expect(MessageType.RELEASE_COMPLETE)
    await downstream.expect(MessageType.RELEASE)
    downstream.send(MessageType.CONNECT)
    await upstream.silent()


@case("REL-2")
async def complete_alone(stage: Stage) -> None:
    """A RELEASE COMPLETE ends a connected call. It is not answered, and the other side is told."""
    upstream, downstream = await connect_across(await stage.full(1), await stage.full(2))
    downstream.release(31, kind=MessageType.RELEASE_COMPLETE)
    await upstream.ended(31)
    await downstream.silent()


@case("REL-3")
async def crossing(stage: Stage) -> None:
    """A RELEASE that crosses the switch's own is not answered."""
    upstream, downstream = await connect_across(await stage.full(1), await stage.full(2))
    upstream.release(16)
    await downstream.expect(MessageType.RELEASE)
    downstream.release(16)
    await downstream.silent()


@case("REL-4")
async def unanswered(stage: Stage) -> None:
    """An unanswered RELEASE is not repeated, and its call reference is given up in the end."""
    upstream, downstream = await connect_across(await stage.full(1), await stage.full(2))
    upstream.release(16)
    await downstream.expect(MessageType.RELEASE)
    await stage.log.lull(1.3 * target.AWAIT_RELEASE)
    await downstream.silent()
    downstream.send(MessageType.CONNECT)
    await downstream.ended(81)


@case("REL-5")
async def frees_everything(stage: Stage) -> None:
    """After a release, the call's rates and its label can be had again."""
    t1, t3 = await stage.full(1), await stage.full(3)
    given = needs(_WHOLE, to_bps(target.PORTS[1].cells)), ie.ConnectionIdentifier(vpci=2, vci=99)
    upstream, downstream = await connect_across(t1, t3, *given)
    upstream.release(16)
    await downstream.ended(16)
    await connect_across(t1, t3, *given)


@variants("REL-6", _SIDES)
async def link_failure(stage: Stage, side: str) -> None:
    """When the link towards {} fails, the call is released the other way with cause 38."""
    legs = await connect_across(await stage.full(1), await stage.full(2))
    near, far = legs if side == _SIDES[0] else legs[::-1]
    await near.neighbour.line.hang_up()
    await far.ended(38)
