"""How much of a group's truth a complex node keeps. Every ratio runs from 0 to 1."""

import math
from itertools import pairwise

from pnni.aggregation import ComplexNode, GroupGraph
from pnni.aggregation.reading import Reader
from pnni.model.qos import Staircase
from pnni.paths.staircase import dominates, widest


def reconstruct(node: ComplexNode, borders: tuple[int, ...]) -> dict[tuple[int, int], Staircase]:
    """The full mesh that a reader sees. A border that has a source view is read from that."""
    reader = Reader(node, borders, source_oriented=bool(node.source_views))
    return {(a, b): steps for a in borders for b, steps in reader.crossings(a).items()}


def accuracy(node: ComplexNode, group: GroupGraph, horizon_us: int = 0) -> dict[str, float]:
    """The shares of the true bandwidth, delay and region that `node` keeps, and of false promises.

    Promising too much earns nothing in the first three ratios; the last one counts it.

    The region takes in delay bounds up to the horizon: by default, three times the mean delay
    of the quickest crossings.
    """
    seen = reconstruct(node, group.borders)
    truth = group.truth
    pairs = [(true, seen.get(pair, ())) for pair, true in truth.items()]
    true_delay = sum(_least_delay(true) for true, _ in pairs)
    seen_delay = sum(max(_least_delay(true), _least_delay(steps)) for true, steps in pairs)
    default_horizon = 3 * int(true_delay) // max(len(pairs), 1) + 1
    horizon = horizon_us or default_horizon
    overpromised = sum(_overpromises(steps, truth.get(pair, ())) for pair, steps in seen.items())
    return {
        "bandwidth_ratio": _ratio(
            sum(min(widest(true), widest(steps)) for true, steps in pairs),
            sum(widest(true) for true, _ in pairs),
        ),
        "delay_ratio": _ratio(true_delay, seen_delay),
        "region_ratio": _ratio(
            sum(_overlap(true, steps, horizon) for true, steps in pairs),
            sum(_overlap(true, true, horizon) for true, _ in pairs),
        ),
        "overpromised_ratio": overpromised / max(len(seen), 1),
    }


def _least_delay(steps: Staircase) -> float:
    return steps[0].delay if steps else math.inf


def _overpromises(seen: Staircase, true: Staircase) -> bool:
    """Whether some step that is seen is better than any real path."""
    return not all(any(dominates(real, step) for real in true) for step in seen)


def _ratio(kept: float, whole: float) -> float:
    return kept / whole if whole else 1.0


def _overlap(one: Staircase, other: Staircase, horizon: int) -> int:
    """The area of the (bandwidth, delay bound) requests that both staircases admit."""

    def delay(steps: Staircase, bandwidth: int) -> int:
        return next((step.delay for step in steps if step.bandwidth >= bandwidth), horizon)

    edges = sorted({0, *(step.bandwidth for step in one + other)})
    return sum(
        (top - below) * max(0, horizon - max(delay(one, top), delay(other, top)))
        for below, top in pairwise(edges)
    )
