"""The calls that chaos places. Their rates and bounds are drawn close to what is just possible."""

import random
from bisect import bisect_left
from dataclasses import replace

from pnni.model.qos import Request
from pnni.model.units import MAX_DURATION_US, MAX_RATE_BPS
from pnnilab.chaos.search import quickest
from pnnilab.chaos.subject import Order
from pnnilab.chaos.truth import FlatNetwork

# As shares of the greatest rate that any path has free.
HEAVY = (0, 0.01, 0.2, 0.6, 1)
LIGHT = (0, 0.001, 0.002)
_PROBING = (0, 0.05, 0.6, 1, 1)

_SLACK = (1, 1, 1.05, 1.2, 1.5, 3)  # a bound, as a multiple of the least that is possible
_PERMANENT_SHARE = 0.15
_IMPOSSIBLE_SHARE = 0.2


def draw_call(
    rng: random.Random, free: FlatNetwork, source: str, destination: str, shares: tuple[float, ...]
) -> Order:
    """Permanent calls ask for nothing, so that one is due wherever there is a path."""
    if rng.random() < _PERMANENT_SHARE:
        return Order(source, destination, Request(0), permanent=True)
    return _tight_order(rng, free, source, destination, shares)


def draw_probe(rng: random.Random, free: FlatNetwork, source: str, destination: str) -> Order:
    """One in five asks for one bit/s or microsecond more than any path has."""
    order = _tight_order(rng, free, source, destination, _PROBING)
    best = quickest(free, order)
    if best is None or rng.random() >= _IMPOSSIBLE_SHARE:
        return order
    if best.delay_us and rng.random() < 0.5:
        return _with(order, max_delay_us=min(best.delay_us - 1, MAX_DURATION_US))
    too_wide = _greatest(free, order, "bandwidth_bps") + 1
    return _with(order, bandwidth_bps=min(too_wide, MAX_RATE_BPS))


def _tight_order(
    rng: random.Random, free: FlatNetwork, source: str, destination: str, shares: tuple[float, ...]
) -> Order:
    """Each need is drawn from what is still possible, given those before it."""
    order = Order(source, destination, Request(0))
    if quickest(free, order) is None:
        return order
    forward = int(_greatest(free, order, "bandwidth_bps") * rng.choice(shares))
    order = _with(order, bandwidth_bps=forward)
    if rng.random() < 0.4:
        reverse = int(_greatest(free, order, "reverse_bandwidth_bps") * rng.choice(shares))
        order = _with(order, reverse_bandwidth_bps=reverse)
    if rng.random() < 0.5 and (best := quickest(free, order)):
        order = _with(order, max_delay_us=_bound(rng, best.delay_us))
    if rng.random() < 0.3:
        order = _with(order, max_jitter_us=_bound(rng, _least_jitter(free, order)))
    return order


def _with(order: Order, **needs: int) -> Order:
    return order._replace(request=replace(order.request, **needs))  # type: ignore[arg-type]


def _bound(rng: random.Random, least: int) -> int:
    return min(int(least * rng.choice(_SLACK)), MAX_DURATION_US)


def _greatest(free: FlatNetwork, order: Order, rate: str) -> int:
    """The greatest value of this rate with which the order can still be met."""
    rates = sorted({0, *(way.bandwidth_bps for way in free.ways.values())})

    def impossible(value: int) -> bool:
        return quickest(free, _with(order, **{rate: value})) is None

    return rates[bisect_left(rates, True, key=impossible) - 1]


def _least_jitter(free: FlatNetwork, order: Order) -> int:
    least = 0
    while path := quickest(free, order):
        least = path.jitter_us
        if least == 0:
            break
        order = _with(order, max_jitter_us=min(least - 1, MAX_DURATION_US))
    return least
