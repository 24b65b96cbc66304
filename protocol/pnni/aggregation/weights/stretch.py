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
from pnni.paths.staircase import FREE, best_of, capped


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
        if len(shares) not in (2, 3) or not (min(shares) >= 0 and abs(sum(shares) - 1) < 0.02):
            raise UsageError(
                f"{excerpt(text)} is not the shares of bandwidth, delay and jitter, which must"
                " add up to 1, as in 0.5,0.3,0.2"
            )
        return cls(*[*shares, 0.0][:3])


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
    per_delay, per_jitter = alpha.delay / max(best.delay, 1), alpha.jitter / max(best.jitter, 1)
    arcs: dict[int, list[tuple[int, float, Step]]] = defaultdict(list)
    for (tail, head), steps in group.links.items():
        for step in steps:
            arcs[tail].append((head, per_delay * step.delay + per_jitter * step.jitter, step))
    found = [_lightest(arcs, source, target, -1)]
    while found[-1].bandwidth < best.bandwidth:
        found.append(_lightest(arcs, source, target, found[-1].bandwidth))
    return found


def _lightest(
    arcs: dict[int, list[tuple[int, float, Step]]], source: int, target: int, pruned: int
) -> Step:
    """Dijkstra's algorithm on the links that are wider than `pruned`."""
    done = set()
    heap = [(0.0, 0, 0, -FREE[0].bandwidth, source)]
    while True:
        weight, delay, jitter, narrowness, vertex = heapq.heappop(heap)
        if vertex == target:
            return Step(-narrowness, delay, jitter)
        if vertex in done:
            continue
        done.add(vertex)
        for head, more, step in arcs[vertex]:
            if step.bandwidth > pruned and head not in done:
                narrower = max(narrowness, -step.bandwidth)
                heapq.heappush(
                    heap, (weight + more, delay + step.delay, jitter + step.jitter, narrower, head)
                )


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
    return excess(cspa(group, source, target)[0], best_of(group.truth[source, target]))
