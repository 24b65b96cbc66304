"""The stretch factor, and the two strategies built on it (Korkmaz and Krunz, section 4.3).

The factor sums, over the measures, how many times worse a path is than the best in that measure.
A physical link scores 1 in each. Here only the excess over that is kept, so that a measure which
no link has, such as jitter, changes nothing.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

from pnni.aggregation.interface import GroupGraph
from pnni.model.errors import UsageError, excerpt
from pnni.model.qos import Staircase, Step
from pnni.model.units import U32_MAX
from pnni.paths.staircase import best_of, capped


class Alpha(NamedTuple):
    """How much each measure counts. Only the proportions matter."""

    bandwidth: float = 1.0
    delay: float = 1.0
    jitter: float = 1.0

    @classmethod
    def parse(cls, text: str) -> "Alpha":
        try:
            shares = [float(part) for part in text.split(",")]
        except ValueError:
            shares = []
        if len(shares) == 2:
            shares.append(0.0)  # jitter does not count
        adds_up = abs(sum(shares) - 1) < 0.02
        if len(shares) != 3 or not adds_up or min(shares) < 0:
            raise UsageError(
                f"{excerpt(text)} is not the shares of bandwidth, delay and jitter, which must"
                " add up to 1, as in 0.5,0.3,0.2"
            )
        return cls(*shares)


EQUAL = Alpha()


def excess(path: Step, best: Step, alpha: Alpha = EQUAL) -> float:
    """Equation 2, less 1 per measure. Against a best of zero, the unit is a cell/s or 1 us."""
    return (
        alpha.bandwidth * (best.bandwidth - path.bandwidth) / (path.bandwidth or 1e-9)
        + alpha.delay * (path.delay - best.delay) / max(best.delay, 1)
        + alpha.jitter * (path.jitter - best.jitter) / max(best.jitter, 1)
    )


def candidates(group: GroupGraph, source: int, target: int, alpha: Alpha = EQUAL) -> list[Step]:
    """The paths of Figure 8's algorithm: each is the lightest that is wider than the last."""
    best = best_of(group.truth[source, target])
    per_delay = alpha.delay / max(best.delay, 1)
    per_jitter = alpha.jitter / max(best.jitter, 1)
    arcs: dict[int, list[tuple[int, float, Step]]] = defaultdict(list)
    for (tail, head), steps in group.links.items():
        for step in steps:
            weight = per_delay * step.delay + per_jitter * step.jitter
            arcs[tail].append((head, weight, step))
    found = [_lightest(arcs, source, target, wider_than=-1)]
    while found[-1].bandwidth < best.bandwidth:
        found.append(_lightest(arcs, source, target, wider_than=found[-1].bandwidth))
    return found


def _lightest(
    arcs: dict[int, list[tuple[int, float, Step]]], source: int, target: int, wider_than: int
) -> Step:
    """Dijkstra's algorithm on the links whose bandwidth is above `wider_than`."""
    settled = set()
    heap = [(0.0, 0, 0, -U32_MAX, source)]
    while True:
        weight, delay, jitter, negated_bandwidth, vertex = heapq.heappop(heap)
        if vertex == target:
            return Step(-negated_bandwidth, delay, jitter)
        if vertex in settled:
            continue
        settled.add(vertex)
        for head, arc_weight, step in arcs[vertex]:
            if step.bandwidth > wider_than and head not in settled:
                label = (
                    weight + arc_weight,
                    delay + step.delay,
                    jitter + step.jitter,
                    max(negated_bandwidth, -step.bandwidth),
                    head,
                )
                heapq.heappush(heap, label)


def cspa(group: GroupGraph, source: int, target: int, alpha: Alpha = EQUAL) -> Staircase:
    """The closest single path: the one with the least stretch factor."""
    steps = group.truth[source, target]
    if len(steps) == 1:
        return steps
    best = best_of(steps)
    paths = candidates(group, source, target, alpha)
    closest = min(reversed(paths), key=lambda path: excess(path, best, alpha))
    return (capped(closest),)


def least_excess(group: GroupGraph, source: int, target: int) -> float:
    """What modified best-case weights advertise beside the best case."""
    (closest,) = cspa(group, source, target)
    return excess(closest, best_of(group.truth[source, target]))
