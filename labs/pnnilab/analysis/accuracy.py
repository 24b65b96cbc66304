"""How much of a group's truth a complex node keeps. Every ratio runs from 0 to 1."""

import math
from itertools import pairwise

from pnni.aggregation import ComplexNode, GroupGraph
from pnni.aggregation.reading import Reader
from pnni.model.qos import Staircase
from pnni.paths.staircase import dominates, widest


def reconstruct(node: ComplexNode, borders: tuple[int, ...]) -> dict[tuple[int, int], Staircase]:
    """The full mesh that a reader sees. Each border is read from its own view, if it has one."""
    reader = Reader(node, borders, source_oriented=bool(node.views))
    return {(a, b): steps for a in borders for b, steps in reader.crossings(a).items()}


def accuracy(node: ComplexNode, group: GroupGraph, horizon_us: int = 0) -> dict[str, float]:
    """Promising too much earns nothing in the first three ratios; the last one counts it.

    The region takes in delay bounds up to the horizon: by default, three times the mean delay
    of the quickest crossings.
    """
    seen, truth = reconstruct(node, group.borders), group.truth
    pairs = [(true, seen.get(pair, ())) for pair, true in truth.items()]
    quickest = sum(true[0].delay for true, _ in pairs)
    read = sum(max(true[0].delay, steps[0].delay) if steps else math.inf for true, steps in pairs)
    horizon = horizon_us or 3 * quickest // max(len(pairs), 1) + 1
    overpromised = sum(
        not all(any(dominates(true, step) for true in truth.get(pair, ())) for step in steps)
        for pair, steps in seen.items()
    )
    return {
        "bandwidth_ratio": _ratio(
            sum(min(widest(true), widest(steps)) for true, steps in pairs),
            sum(widest(true) for true, _ in pairs),
        ),
        "delay_ratio": _ratio(quickest, read),
        "region_ratio": _ratio(
            sum(_overlap(true, steps, horizon) for true, steps in pairs),
            sum(_overlap(true, true, horizon) for true, _ in pairs),
        ),
        "overpromised_ratio": overpromised / max(len(seen), 1),
    }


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
