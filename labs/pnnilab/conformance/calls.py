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
from pnnilab.conformance.transcript import Failed, require, require_equal

T = TypeVar("T", bound=Item)

RATE = 424_000
_ENDINGS = (MessageType.RELEASE, MessageType.RELEASE_COMPLETE)
_NUMBERS = itertools.count()
# Causes from 128 on exist only in a crankback element. The cause element then says this.
_FIRST_CRANKBACK_CAUSE, _TEMPORARY_FAILURE = 128, 41


def route(*transits: tuple[NodeId, int], at: int = 1) -> ie.TransitList:
    """Make a transit list from nodes and their ports, with the pointer `at` one of them."""
    listed = tuple(ie.Transit(node, port) for node, port in transits)
    return ie.TransitList(pointer=at * ie.TRANSIT_BYTES, transits=listed)


def element(message: Message, kind: type[T]) -> T:
    """Return an element that the message must have."""
    found = first(message.elements, kind)
    if found is None:
        raise Failed(f"a {MessageType(message.type).name} has no {kind.__name__}")
    return found


def needs(
    rate: int = RATE, reverse: int = 0, delay: int = ie.UNBOUNDED, jitter: int = ie.UNBOUNDED
) -> Item:
    return ie.Requirements(
        bandwidth_bps=rate, reverse_bandwidth_bps=reverse, max_delay_us=delay, max_jitter_us=jitter
    )


def setup_elements(number: int, called: bytes, *given: Item) -> tuple[Item, ...]:
    """Make a SETUP's elements.

    `given` has the transit lists, and whatever replaces or adds to the usual elements.
    """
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
    kept = [default for default in usual if not first(given, type(default))]
    return (*kept, *given)


class Leg:
    """A call between a neighbour and the switch. It is `ours` if the neighbour sent the SETUP."""

    def __init__(self, neighbour: Neighbour, setup: Message, ours: bool) -> None:
        self.neighbour = neighbour
        self.setup = setup
        self._ours = ours

    @classmethod
    def offer(
        cls, neighbour: Neighbour, called: bytes, *given: Item, without: tuple[type, ...] = ()
    ) -> "Leg":
        """Send a SETUP with the `given` elements, and `without` the elements of those kinds."""
        number = next(_NUMBERS) % 0x7F_0000 + 1
        elements = setup_elements(number, called, *given)
        kept = tuple(item for item in elements if not isinstance(item, without))
        setup = Message(MessageType.SETUP, number, False, kept)
        neighbour.send(setup)
        return cls(neighbour, setup, ours=True)

    @classmethod
    def to_switch(cls, source: Neighbour, *given: Item, without: tuple[type, ...] = ()) -> "Leg":
        """Offer a call that ends at the switch."""
        way = route((source.node, source.own_port), (SWITCH, 0))
        return cls.offer(source, ADDRESS, way, *given, without=without)

    @classmethod
    def across(
        cls, source: Neighbour, sink: Neighbour, *given: Item, port: int | None = None
    ) -> "Leg":
        """Offer a call through the switch to `sink`. `port` replaces the list's exit port."""
        exit_port = sink.port if port is None else port
        way = route((source.node, source.own_port), (SWITCH, exit_port), (sink.node, 0))
        return cls.offer(source, sink.address, way, *given)

    @classmethod
    async def expect_setup(cls, neighbour: Neighbour) -> "Leg":
        """Wait for a call that the switch offers to a neighbour."""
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
        return message.reference == self.setup.reference and message.reply == self._ours

    def send(self, kind: int, *elements: Item) -> None:
        self.neighbour.send(Message(kind, self.setup.reference, not self._ours, elements))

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
            came = f"message {message.type:#04x}"
            if cause:
                came += f" with cause {cause.value}"
            require(message.type == MessageType.CALL_PROCEEDING, f"{came} came in place of {names}")

    async def expect_connect(self) -> Message:
        return await self.expect(MessageType.CONNECT)

    async def expect_release(self, cause: int, cranks_back: bool = False) -> Message:
        """Wait until the switch ends the call with this cause, and complete the release.

        The message may have a crankback element only if `cranks_back`.
        """
        message = await self.expect(*_ENDINGS)
        if message.type == MessageType.RELEASE:
            self.send(MessageType.RELEASE_COMPLETE)
        expected = cause if cause < _FIRST_CRANKBACK_CAUSE else _TEMPORARY_FAILURE
        require_equal("the cause", element(message, ie.CauseElement).value, expected)
        if not cranks_back:
            require(not first(message.elements, ie.Crankback), "the call cranks back")
        return message

    async def expect_crankback(self, cause: int, blocked: tuple[object, ...]) -> Message:
        message = await self.expect_release(cause, cranks_back=True)
        crankback = element(message, ie.Crankback)
        require_equal("the crankback's cause", crankback.cause, cause)
        require_equal("what is blocked", tuple(crankback.blocked), tuple(blocked))
        return message

    async def expect_silence(self) -> None:
        await self.neighbour.expect_none(Message, self.is_for_us)


def is_setup(message: Message) -> bool:
    return message.type == MessageType.SETUP


async def connect_across(source: Neighbour, sink: Neighbour, *given: Item) -> tuple[Leg, Leg]:
    """Connect a call through the switch. Return its upstream and its downstream leg."""
    upstream = Leg.across(source, sink, *given)
    downstream = await Leg.expect_setup(sink)
    downstream.send(MessageType.CALL_PROCEEDING, downstream.label)
    downstream.send(MessageType.CONNECT)
    await upstream.expect_connect()
    return upstream, downstream
