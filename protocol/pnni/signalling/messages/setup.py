"""What a SETUP says, and its information elements."""

import re
from dataclasses import replace
from functools import lru_cache

from pnni.model.errors import UsageError, excerpt
from pnni.model.identifiers import Address
from pnni.model.qos import Request
from pnni.model.records import record
from pnni.model.units import U32_MAX, to_bps, to_cells
from pnni.signalling.messages import transit_lists
from pnni.signalling.messages.clearing import Cause
from pnni.signalling.messages.spectrum import ALL_WAVELENGTHS
from pnni.signalling.messages.transit_lists import Stack
from pnni.wire import elements as ie
from pnni.wire.tlv import Item, every, first

_BEARER, _QOS_CLASS, _STACK_FOLLOWS = ie.BearerCapability(), ie.QosClass(), ie.RepeatIndicator()


class InvalidSetup(Exception):
    """A SETUP that decodes, but cannot be acted on. Only its call is refused."""

    def __init__(self, cause: Cause) -> None:
        self.cause = cause


def call_id(identity: ie.CallIdentity) -> str:
    return f"{identity.origin:08x}-{identity.serial}"


def identity_of(id: str) -> ie.CallIdentity:
    match = re.fullmatch("([0-9a-f]{8})-([1-9][0-9]{0,9})", id)
    if match is None or int(match[2]) > U32_MAX:
        raise UsageError(f"{excerpt(id)} is not the ID of a call")
    return ie.CallIdentity(origin=int(match[1], 16), serial=int(match[2]))


@record
class Setup:
    identity: ie.CallIdentity
    calling: ie.CallingNumber | None
    called: Address
    request: Request
    trace: ie.PathTrace
    stack: Stack = ()
    known: tuple[ie.CrossingCosts, ...] = ()
    wavelengths: int = ALL_WAVELENGTHS  # for a lightpath, those that were free on every link so far

    @classmethod
    def from_elements(cls, elements: tuple[Item, ...]) -> "Setup":
        """This project's own elements may be absent, as they are from a plain PNNI switch."""
        called, traffic = first(elements, ie.CalledNumber), first(elements, ie.TrafficDescriptor)
        stack = tuple(every(elements, ie.TransitList))
        if not (called and traffic and stack):
            raise InvalidSetup(Cause.MANDATORY_ELEMENT_MISSING)
        trace = first(elements, ie.PathTrace) or ie.PathTrace()
        if not transit_lists.well_formed(stack) or len(trace.names) >= ie.MAX_HOPS:
            raise InvalidSetup(Cause.INVALID_ELEMENT)
        request, wavelengths = _request(traffic, first(elements, ie.Requirements)), ALL_WAVELENGTHS
        if offered := first(elements, ie.WavelengthSet):
            request, wavelengths = replace(request, lightpath=True), int.from_bytes(offered.bitmap)
        if not wavelengths:
            raise InvalidSetup(Cause.INVALID_ELEMENT)
        return cls(
            first(elements, ie.CallIdentity) or ie.CallIdentity(origin=0, serial=0),
            first(elements, ie.CallingNumber),
            called.address,
            request,
            trace,
            stack,
            tuple(every(elements, ie.CrossingCosts)),
            wavelengths,
        )

    def passed_on(self, trace: ie.PathTrace, stack: Stack) -> "Setup":
        """As `replace`, which is too slow for every hop."""
        unchanged = self.identity, self.calling, self.called, self.request
        return Setup(*unchanged, trace, stack, self.known, self.wavelengths)

    def elements(self, label: ie.ConnectionIdentifier) -> tuple[Item, ...]:
        request = self.request
        traffic, requirements = _described(request)
        bitmap = self.wavelengths.to_bytes((self.wavelengths.bit_length() + 7) // 8)
        return (
            _BEARER,
            ie.CalledNumber(address=self.called),
            *([self.calling] if self.calling else []),
            _QOS_CLASS,
            label,
            traffic,
            _STACK_FOLLOWS,
            *self.stack,
            self.identity,
            requirements,
            self.trace,
            *self.known[-ie.MAX_KNOWN_CROSSINGS :],
            *([ie.WavelengthSet(bitmap=bitmap)] if request.lightpath else []),
        )


@lru_cache(maxsize=64)  # calls come in few sizes
def _described(request: Request) -> tuple[ie.TrafficDescriptor, ie.Requirements]:
    rates = (
        ie.CellRate(subfield, min(to_cells(rate), ie.MAX_CELL_RATE))
        for subfield, rate in (
            (ie.FORWARD_PEAK, request.bandwidth_bps),
            (ie.BACKWARD_PEAK, request.reverse_bandwidth_bps),
        )
    )
    delay, jitter = request.max_delay_us, request.max_jitter_us
    return ie.TrafficDescriptor(subfields=tuple(rates)), ie.Requirements(
        bandwidth_bps=request.bandwidth_bps,
        reverse_bandwidth_bps=request.reverse_bandwidth_bps,
        max_delay_us=ie.UNBOUNDED if delay is None else delay,
        max_jitter_us=ie.UNBOUNDED if jitter is None else jitter,
    )


def _request(traffic: ie.TrafficDescriptor, exact: ie.Requirements | None) -> Request:
    if exact is None:
        cells = {
            row.subfield: row.cells for row in traffic.subfields if isinstance(row, ie.CellRate)
        }
        forward, backward = cells.get(ie.FORWARD_PEAK, 0), cells.get(ie.BACKWARD_PEAK, 0)
        return Request(to_bps(forward), to_bps(backward))
    try:
        return Request(
            exact.bandwidth_bps,
            exact.reverse_bandwidth_bps,
            None if exact.max_delay_us == ie.UNBOUNDED else exact.max_delay_us,
            None if exact.max_jitter_us == ie.UNBOUNDED else exact.max_jitter_us,
        )
    except UsageError:
        raise InvalidSetup(Cause.INVALID_ELEMENT) from None
