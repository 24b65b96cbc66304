"""Means and shares with 95% confidence intervals, from one run.

Successive calls meet much the same network, so they are not independent. The run is therefore cut
into batches, and the interval comes from how much the batches differ.
"""

import math
import statistics
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

BATCHES = 10
# Student's t at 97.5%, by degrees of freedom from 1.
_T = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)
_Z = 1.96


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float] | None


def mean(values: Sequence[float]) -> Estimate | None:
    """The mean of `values`, which are in the order of time, with the batches' interval."""
    if not values:
        return None
    value = math.fsum(values) / len(values)
    count = min(BATCHES, len(values))
    if count < 2:
        return Estimate(value, None)
    edges = [len(values) * index // count for index in range(count + 1)]
    means = [statistics.fmean(values[start:end]) for start, end in pairwise(edges)]
    half_width = _T[count - 2] * statistics.stdev(means) / math.sqrt(count)
    return Estimate(value, (max(value - half_width, 0), value + half_width))


def share(outcomes: Sequence[bool]) -> Estimate | None:
    """The share of true outcomes.

    Its interval is never narrower than Wilson's, as batches that all agree would claim certainty.
    """
    batched = mean(outcomes)
    if batched is None:
        return None
    p, n = batched.value, len(outcomes)
    centre = (p + _Z**2 / (2 * n)) / (1 + _Z**2 / n)
    half_width = _Z * math.sqrt(p * (1 - p) / n + _Z**2 / (4 * n * n)) / (1 + _Z**2 / n)
    low, high = batched.interval or (p, p)
    low = min(low, centre - half_width, p)
    high = max(high, centre + half_width, p)
    return Estimate(p, (max(low, 0), min(high, 1)))


def document(estimates: dict[str, Estimate | None]) -> dict[str, object]:
    """Each value under its own name, and the intervals together."""
    return {
        **{name: one.value if one else None for name, one in estimates.items()},
        "intervals": {
            name: list(one.interval) if one and one.interval else None
            for name, one in estimates.items()
        },
    }
