"""One call on one link, as a scripted neighbour plays it."""

import itertools
from typing import TypeVar

from pnni.model.identifiers import NodeId
from pnni.model.units import to_cells
from pnni.wire import elements as ie
from pnni.wire.signalling import Message, MessageType
from pnni.wire.tlv import Item, every, first
from pnnilab.conformance.neighbour import Neighbour
from pnnilab.conformance.target import ADDRESS, SWITCH
from pnnilab.conformance.transcript import Failed, require, same

T = TypeVar("T", bound=Item)

RATE = 424_000
_ENDINGS = (MessageType.RELEASE, MessageType.RELEASE_COMPLETE)
_NUMBERS = itertools.count()


def route(*transits: tuple[NodeId, int], at: int = 1) -> ie.TransitList:
    listed = tuple(ie.Transit(*one) for one in transits)
    return ie.TransitList(pointer=at * ie.TRANSIT_BYTES, transits=listed)


def element(message: Message, kind: type[T]) -> T:
    if (found := first(message.elements, kind)) is None:
        raise Failed(f"a {MessageType(message.type).name} has no {kind.__name__}")
    return found


def needs(
    rate: int = RATE, reverse: int = 0, delay: int = ie.UNBOUNDED, jitter: int = ie.UNBOUNDED
) -> Item:
    return ie.Requirements(
        bandwidth_bps=rate, reverse_bandwidth_bps=reverse, max_delay_us=delay, max_jitter_us=jitter
    )


def setup_elements(number: int, called: bytes, *given: Item) -> tuple[Item, ...]:
    """`given` has the transit lists, and whatever replaces or adds to the usual elements."""
    exact = first(given, ie.Requirements)
    forward, back = (exact.bandwidth_bps, exact.reverse_bandwidth_bps) if exact else (RATE, 0)
    rates = (
        ie.CellRate(ie.FORWARD_PEAK, to_cells(forward)),
        ie.CellRate(ie.BACKWARD_PEAK, to_cells(back)),
    )
    usual = (
        ie.BearerCapability(),
        ie.CalledNumber(address=called),
        ie.QosClass(),
        ie.ConnectionIdentifier(vpci=2, vci=32 + number % 60_000),
        ie.TrafficDescriptor(subfields=rates),
        ie.CallIdentity(origin=0xC0FFEE, serial=number),
        needs(),
        ie.PathTrace(delay_us=700, jitter_us=30, names=("source",)),
        ie.RepeatIndicator(),
    )
    return (*(one for one in usual if not first(given, type(one))), *given)


class Leg:
    def __init__(self, neighbour: Neighbour, setup: Message, ours: bool) -> None:
        self.neighbour = neighbour
        self.setup = setup
        self._ours = ours

    @classmethod
    def offer(
        cls, neighbour: Neighbour, called: bytes, *given: Item, without: tuple[type, ...] = ()
    ) -> "Leg":
        number = next(_NUMBERS) % 0x7F_0000 + 1
        elements = (e for e in setup_elements(number, called, *given) if not isinstance(e, without))
        neighbour.say(setup := Message(MessageType.SETUP, number, False, tuple(elements)))
        return cls(neighbour, setup, ours=True)

    @classmethod
    def to_switch(cls, source: Neighbour, *given: Item, without: tuple[type, ...] = ()) -> "Leg":
        way = route((source.node, source.port + 100), (SWITCH, 0))
        return cls.offer(source, ADDRESS, way, *given, without=without)

    @classmethod
    def across(
        cls, source: Neighbour, sink: Neighbour, *given: Item, port: int | None = None
    ) -> "Leg":
        out = sink.port if port is None else port
        way = route((source.node, source.port + 100), (SWITCH, out), (sink.node, 0))
        return cls.offer(source, sink.address, way, *given)

    @classmethod
    async def arriving(cls, neighbour: Neighbour) -> "Leg":
        setup = await neighbour.expect(Message, is_setup, "a SETUP")
        require(setup.reference and not setup.reply, "a SETUP has a bad call reference")
        return cls(neighbour, setup, ours=False)

    @property
    def label(self) -> ie.ConnectionIdentifier:
        return element(self.setup, ie.ConnectionIdentifier)

    @property
    def stack(self) -> list[ie.TransitList]:
        return every(self.setup.elements, ie.TransitList)

    def is_for_us(self, message: Message) -> bool:
        return (message.reference, message.reply) == (self.setup.reference, self._ours)

    def send(self, kind: int, *elements: Item) -> None:
        self.neighbour.say(Message(kind, self.setup.reference, not self._ours, elements))

    def release(self, cause: int, *more: Item, kind: int = MessageType.RELEASE) -> None:
        self.send(kind, ie.CauseElement(value=cause), *more)

    async def expect(self, *kinds: MessageType) -> Message:
        """The next message of this call must be one of these. CALL PROCEEDING may come first."""
        names = " or ".join(kind.name for kind in kinds)
        while True:
            message = await self.neighbour.expect(Message, self.is_for_us, f"a {names}")
            if message.type in kinds:
                return message
            cause = first(message.elements, ie.CauseElement)
            came = f"message {message.type:#04x}" + (f" with cause {cause.value}" if cause else "")
            require(message.type == MessageType.CALL_PROCEEDING, f"{came} came in place of {names}")

    async def connected(self) -> Message:
        return await self.expect(MessageType.CONNECT)

    async def ended(self, cause: int, cranks_back: bool = False) -> Message:
        message = await self.expect(*_ENDINGS)
        if message.type == MessageType.RELEASE:
            self.send(MessageType.RELEASE_COMPLETE)
        same("the cause", element(message, ie.CauseElement).value, cause if cause < 128 else 41)
        require(cranks_back or not first(message.elements, ie.Crankback), "the call cranks back")
        return message

    async def cranked_back(self, cause: int, blocked: tuple[object, ...]) -> Message:
        message = await self.ended(cause, cranks_back=True)
        crankback = element(message, ie.Crankback)
        same("the crankback's cause", crankback.cause, cause)
        same("what is blocked", tuple(crankback.blocked), tuple(blocked))
        return message

    async def silent(self) -> None:
        await self.neighbour.never(Message, self.is_for_us)


def is_setup(message: Message) -> bool:
    return message.type == MessageType.SETUP


async def connect_across(source: Neighbour, sink: Neighbour, *given: Item) -> tuple[Leg, Leg]:
    upstream = Leg.across(source, sink, *given)
    downstream = await Leg.arriving(sink)
    downstream.send(MessageType.CALL_PROCEEDING, downstream.label)
    downstream.send(MessageType.CONNECT)
    await upstream.connected()
    return upstream, downstream
