"""Means and shares with 95% confidence intervals, from one run.

Successive calls meet much the same network, so they are not independent. The run is therefore cut
into batches, and the interval comes from how much the batches differ.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

BATCHES = 10
# Student's t at 97.5%, by degrees of freedom from 1.
_T = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)
_Z = 1.96


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float] | None


def mean(values: Sequence[float]) -> Estimate | None:
    """`values` are in the order of time."""
    if not values:
        return None
    value, count = math.fsum(values) / len(values), min(BATCHES, len(values))
    if count < 2:
        return Estimate(value, None)
    edges = [len(values) * index // count for index in range(count + 1)]
    means = [statistics.fmean(values[edges[i] : edges[i + 1]]) for i in range(count)]
    half = _T[count - 2] * statistics.stdev(means) / math.sqrt(count)
    return Estimate(value, (max(value - half, 0), value + half))


def share(outcomes: Sequence[bool]) -> Estimate | None:
    """Never narrower than Wilson's interval, since batches that all agree would claim certainty."""
    if (batched := mean(outcomes)) is None:
        return None
    p, n = batched.value, len(outcomes)
    centre = (p + _Z**2 / (2 * n)) / (1 + _Z**2 / n)
    half = _Z * math.sqrt(p * (1 - p) / n + _Z**2 / (4 * n * n)) / (1 + _Z**2 / n)
    low, high = batched.interval or (p, p)
    return Estimate(p, (max(min(low, centre - half, p), 0), min(max(high, centre + half, p), 1)))


def document(estimates: dict[str, Estimate | None]) -> dict[str, object]:
    """Each value under its own name, and the intervals together."""
    return {
        **{name: one and one.value for name, one in estimates.items()},
        "intervals": {
            name: list(one.interval) if one and one.interval else None
            for name, one in estimates.items()
        },
    }
