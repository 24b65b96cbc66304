"""The calls that a simulation is offered, and the failures that it suffers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from random import Random
from typing import NamedTuple

from pnni.model.errors import UsageError
from pnni.model.qos import Request
from pnni.model.units import MAX_DURATION_US
from pnnilab.model.lab import Demand, Lab
from pnnilab.sim.flat import FlatGraph

MAX_CALLS = 2_000_000
LINK_ACTIONS, NODE_ACTIONS = ("down", "up", "blackhole"), ("kill", "start")


class Offer(NamedTuple):
    """Times are seconds. `hold` counts from when the call connects."""

    at: float
    source: str
    destination: str
    request: Request
    hold: float = math.inf


class Fault(NamedTuple):
    """An action on the links between `a` and `b`, or on the node `a`."""

    at: float
    action: str
    a: str
    b: str = ""


class Span(NamedTuple):
    """Values are drawn evenly from it. `relative` ones multiply the least delay that there is."""

    low: float
    high: float
    relative: bool = False

    def draw(self, rng: Random) -> float:
        return rng.uniform(self.low, self.high)


@dataclass(frozen=True, slots=True, kw_only=True)
class Poisson:
    """Calls arrive at `rate` per second, and are held for `hold` seconds on average."""

    rate: float
    hold: float
    bandwidth: Span
    max_delay: Span | None = None
    max_jitter: Span | None = None
    demands: Sequence[Demand] = ()  # pairs are drawn in proportion to these, or else evenly

    def offers(self, lab: Lab, count: int, rng: Random) -> list[Offer]:
        if len(names := list(lab.nodes)) < 2:
            raise UsageError("calls need two nodes at least")
        if count > MAX_CALLS:
            raise UsageError(
                f"that is {count} calls with the warm-up, and the limit is {MAX_CALLS}"
            )
        weights = list(accumulate(demand.bandwidth_bps for demand in self.demands))
        graph = cache(lambda: FlatGraph(lab))
        now, offers = 0.0, []
        for _ in range(count):
            now += rng.expovariate(self.rate)
            if weights:
                source, destination, _ = rng.choices(self.demands, cum_weights=weights)[0]
            else:
                source, destination = rng.sample(names, 2)
            delay, jitter = (span and span.draw(rng) for span in (self.max_delay, self.max_jitter))
            if delay and self.max_delay and self.max_delay.relative:
                least = graph().least_delay(source, destination)
                delay = None if least is None else delay * least
            request = Request(round(self.bandwidth.draw(rng)), 0, _bound(delay), _bound(jitter))
            offers.append(Offer(now, source, destination, request, rng.expovariate(1 / self.hold)))
        return offers


def _bound(microseconds: float | None) -> int | None:
    return None if microseconds is None else min(round(microseconds), MAX_DURATION_US)
