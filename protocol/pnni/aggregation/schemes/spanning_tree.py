"""Lee's spanning trees: one of most bandwidth, one of least delay (Yoo et al., section II)."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from pnni.aggregation.interface import ComplexNode, Pair, Problem, Scheme
from pnni.aggregation.schemes.symmetry import both_ways, symmetric_mesh
from pnni.model.qos import Staircase, Step
from pnni.paths.staircase import front


def reduce(problem: Problem) -> ComplexNode:
    mesh, notes = symmetric_mesh(problem)
    chosen: dict[Pair, list[Step]] = defaultdict(list)
    for rank in (_by_bandwidth, _by_delay):
        for pair, step in _kruskal(problem.borders, mesh, rank):
            chosen[pair].append(step)
    return ComplexNode(both_ways({pair: front(s) for pair, s in chosen.items()}), notes=notes)


def _by_bandwidth(step: Step) -> tuple[int, int]:
    return -step.bandwidth, step.delay


def _by_delay(step: Step) -> tuple[int, int]:
    return step.delay, -step.bandwidth


def _kruskal(
    borders: tuple[int, ...],
    mesh: Mapping[Pair, Staircase],
    rank: Callable[[Step], tuple[int, int]],
) -> Iterator[tuple[Pair, Step]]:
    part = {border: border for border in borders}
    best = {(a, b): min(steps, key=rank) for (a, b), steps in mesh.items() if a < b}
    for (a, b), step in sorted(best.items(), key=lambda link: rank(link[1])):
        if part[a] != part[b]:
            part = {border: part[a] if at == part[b] else at for border, at in part.items()}
            yield (a, b), step


SCHEME = Scheme(reduce, "staircase")
