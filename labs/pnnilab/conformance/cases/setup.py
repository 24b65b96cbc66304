"""CALL: setting a call up, hop by hop."""

from pnni.model.units import to_bps
from pnni.wire import elements as ie
from pnni.wire.signalling import Message, MessageType
from pnnilab.conformance import target
from pnnilab.conformance.calls import RATE, Leg, connect_across, element, needs
from pnnilab.conformance.target import NAME, PORTS, SWITCH
from pnnilab.conformance.testbed import Stage, case, variants
from pnnilab.conformance.transcript import require, same

_OWN_ELEMENTS = (ie.CallIdentity, ie.Requirements, ie.PathTrace)
_MANDATORY = {
    "called number": ie.CalledNumber,
    "traffic descriptor": ie.TrafficDescriptor,
    "transit list": ie.TransitList,
}


@case("CALL-1")
async def proceeding(stage: Stage) -> None:
    """A SETUP that is passed on is answered with CALL PROCEEDING and its label, and no more."""
    call = Leg.across(await stage.full(1), await stage.full(2))
    answer = await call.expect(MessageType.CALL_PROCEEDING)
    same("the label", element(answer, ie.ConnectionIdentifier), call.label)
    await call.silent()


@variants("CALL-2", _MANDATORY)
async def missing(stage: Stage, name: str) -> None:
    """A SETUP with no {} is refused with cause 96."""
    await Leg.to_switch(await stage.full(), without=(_MANDATORY[name],)).ended(96)


@case("CALL-3")
async def plain_setup(stage: Stage) -> None:
    """A SETUP with none of this protocol's own elements is admitted by its cell rates."""
    t3 = await stage.full(3)
    whole = needs(RATE, to_bps(PORTS[3].cells))
    await Leg.to_switch(t3, whole, without=_OWN_ELEMENTS).connected()
    await Leg.to_switch(t3, needs(RATE, RATE), without=_OWN_ELEMENTS).ended(37, cranks_back=True)


@case("CALL-4")
async def passed_on(stage: Stage) -> None:
    """The SETUP goes on with the same request, and with the switch and its link in the trace."""
    t1, t2 = await stage.full(1), await stage.full(2)
    sent = Leg.across(t1, t2, needs(1_000_001, 7, 2700, 130)).setup
    setup = (await Leg.arriving(t2)).setup
    for kind in (ie.CalledNumber, ie.CallIdentity, ie.Requirements, ie.TrafficDescriptor):
        same(f"the {kind.__name__}", element(setup, kind), element(sent, kind))
    trace = ie.PathTrace(delay_us=2700, jitter_us=130, names=("source", NAME))
    same("the trace", element(setup, ie.PathTrace), trace)


@variants("CALL-5", ("smaller", "larger"))
async def labels(stage: Stage, name: str) -> None:
    """Towards a {} address, labels are distinct, from VCI 32 on, and of the right parity."""
    t1, t2 = await stage.full(1), await stage.full(2, high=name == "larger")
    legs = [(await connect_across(t1, t2))[1] for _ in range(3)]
    same("the distinct labels", len({leg.label for leg in legs}), 3)
    same("the VPCIs' parity", {leg.label.vpci % 2 for leg in legs}, {int(name == "smaller")})
    require(min(leg.label.vci for leg in legs) >= 32, "a VCI is below 32")


@case("CALL-6")
async def destination_answers(stage: Stage) -> None:
    """As destination, the switch puts the whole trace and the call's identity in the CONNECT."""
    call = Leg.to_switch(await stage.full())
    answer = await call.connected()
    trace = ie.PathTrace(delay_us=700, jitter_us=30, names=("source", NAME))
    same("the trace", element(answer, ie.PathTrace), trace)
    same("the identity", element(answer, ie.CallIdentity), element(call.setup, ie.CallIdentity))


@case("CALL-6")
async def connect_is_passed_back(stage: Stage) -> None:
    """A CONNECT goes back with its trace, even if no CALL PROCEEDING came before it."""
    t1, t2 = await stage.full(1), await stage.full(2)
    upstream, trace = Leg.across(t1, t2), ie.PathTrace(delay_us=5, names=("source", NAME, "t2"))
    (await Leg.arriving(t2)).send(MessageType.CONNECT, trace)
    same("the trace", element(await upstream.connected(), ie.PathTrace), trace)


@case("CALL-7")
async def exact_capacity(stage: Stage) -> None:
    """Calls that add up to a link's capacity fit, pending or not. One bit/s more does not."""
    t1, t3 = await stage.full(1), await stage.full(3)
    await connect_across(t1, t3, needs(to_bps(PORTS[3].cells) - 5))
    Leg.across(t1, t3, needs(5))
    await Leg.arriving(t3)
    await Leg.across(t1, t3, needs(1)).cranked_back(37, ie.BlockedLink(SWITCH, 3, t3.node))


@case("CALL-8")
async def unknown_reference(stage: Stage) -> None:
    """A message for no call is answered with cause 81, unless it is a RELEASE COMPLETE."""
    t1 = await stage.full()
    t1.say(Message(MessageType.RELEASE_COMPLETE, 8, True), Message(MessageType.CONNECT, 9, True))
    answer = await t1.expect(Message)
    found = answer.type, answer.reference, answer.reply, element(answer, ie.CauseElement).value
    same("the answer", found, (MessageType.RELEASE_COMPLETE, 9, False, 81))


@case("CALL-9")
async def no_connect(stage: Stage) -> None:
    """When no CONNECT follows CALL PROCEEDING, the call is released both ways with cause 102."""
    t1, t2 = await stage.full(1), await stage.full(2)
    upstream, downstream = Leg.across(t1, t2), await Leg.arriving(t2)
    began = stage.log.now
    downstream.send(MessageType.CALL_PROCEEDING, downstream.label)
    for leg in (downstream, upstream):
        await leg.ended(102)
    require(stage.log.now - began > 0.9 * target.AWAIT_CONNECT, "it gave up too soon")


@case("CALL-10")
async def move_request(stage: Stage) -> None:
    """A move request goes on towards the source, and not the other way. The call stays."""
    upstream, downstream = await connect_across(await stage.full(1), await stage.full(2))
    for leg in (upstream, downstream):
        leg.send(MessageType.NOTIFY, ie.MoveRequest())
    element(await upstream.expect(MessageType.NOTIFY), ie.MoveRequest)
    for leg in (upstream, downstream):
        await leg.silent()


@case("CALL-11")
async def wavelength_is_booked(stage: Stage) -> None:
    """A lightpath goes on with the wavelengths that are free, and the CONNECT's is then taken."""
    t1, t2 = await stage.full(1), await stage.full(2)
    for free, chosen in ((b"\x03", 0), (b"\x02", 1)):
        upstream = Leg.across(t1, t2, ie.WavelengthSet(bitmap=b"\xff"))
        downstream = await Leg.arriving(t2)
        same("the set", element(downstream.setup, ie.WavelengthSet).bitmap.lstrip(b"\0"), free)
        downstream.send(MessageType.CONNECT, ie.Wavelength(number=chosen))
        same("the wavelength", element(await upstream.connected(), ie.Wavelength).number, chosen)


@case("CALL-11")
async def destination_chooses(stage: Stage) -> None:
    """As destination of a lightpath, the switch chooses the lowest wavelength of the set."""
    call = Leg.to_switch(await stage.full(), ie.WavelengthSet(bitmap=b"\x01\x28"))
    same("the wavelength", element(await call.connected(), ie.Wavelength).number, 3)


@case("CALL-12")
async def too_long(stage: Stage) -> None:
    """A call that would cross more than 400 switches is refused with cause 47, for good."""
    trace = ie.PathTrace(names=tuple(map(str, range(ie.MAX_HOPS - 1))))
    await Leg.across(await stage.full(1), await stage.full(2), trace).ended(47)
