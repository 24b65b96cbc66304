"""What a call asks for, and what a link or a path offers."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from pnni.model.errors import UsageError
from pnni.model.units import MAX_DURATION_US, MAX_RATE_BPS, U32_MAX, format_duration, format_rate


class Step(NamedTuple):
    """One offer: up to `bandwidth` cells/s, with this delay and jitter in microseconds."""

    bandwidth: int
    delay: int
    jitter: int = 0


class Cost(NamedTuple):
    """The additive part of an offer, in microseconds."""

    delay: int
    jitter: int


class Capacity(NamedTuple):
    """What an idle link or path can carry. In comparisons, lightpaths count before cells/s."""

    lightpaths: int = U32_MAX
    bandwidth: int = U32_MAX

    def through(self, other: "Capacity") -> "Capacity":
        """The capacity of this and `other` in series."""
        return Capacity(
            min(self.lightpaths, other.lightpaths), min(self.bandwidth, other.bandwidth)
        )


# Offers of which none is at least as good as another in every respect, by rising delay.
Staircase: TypeAlias = tuple[Step, ...]


def check_range(name: str, value: object, low: int, high: int) -> None:
    if type(value) is not int or not low <= value <= high:
        raise UsageError(f"{name} must be a whole number from {low} to {high}")


@dataclass(frozen=True, slots=True)
class Request:
    """A call's needs. The bounds apply to the forward direction; `None` is no bound.

    A lightpath also takes one wavelength, the same on every link, in the forward direction.
    """

    bandwidth_bps: int
    reverse_bandwidth_bps: int = 0
    max_delay_us: int | None = None
    max_jitter_us: int | None = None
    lightpath: bool = False

    def __post_init__(self) -> None:
        check_range("bandwidth_bps", self.bandwidth_bps, 0, MAX_RATE_BPS)
        check_range("reverse_bandwidth_bps", self.reverse_bandwidth_bps, 0, MAX_RATE_BPS)
        if self.max_delay_us is not None:
            check_range("max_delay_us", self.max_delay_us, 0, MAX_DURATION_US)
        if self.max_jitter_us is not None:
            check_range("max_jitter_us", self.max_jitter_us, 0, MAX_DURATION_US)
        if type(self.lightpath) is not bool:
            raise UsageError("lightpath must be true or false")

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__}

    def allows(self, delay_us: int, jitter_us: int) -> bool:
        """Whether a path with this delay and jitter meets the bounds."""
        if self.max_delay_us is not None and delay_us > self.max_delay_us:
            return False
        return self.max_jitter_us is None or jitter_us <= self.max_jitter_us


def needs_text(request: Request) -> str:
    """The request in words, as " with 10 Mbit/s and at most 5 ms of delay", or nothing."""
    needs = []
    if request.bandwidth_bps:
        needs.append(format_rate(request.bandwidth_bps))
    if request.reverse_bandwidth_bps:
        needs.append(f"{format_rate(request.reverse_bandwidth_bps)} back")
    if request.lightpath:
        needs.append("a wavelength")
    for name, bound in (("delay", request.max_delay_us), ("jitter", request.max_jitter_us)):
        if bound is not None:
            needs.append(f"at most {format_duration(bound)} of {name}")
    return f" with {' and '.join(needs)}" if needs else ""
