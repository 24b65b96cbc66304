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
    links = {pair: front(steps) for pair, steps in chosen.items()}
    return ComplexNode(both_ways(links), notes=notes)


def _by_bandwidth(step: Step) -> tuple[int, int]:
    return -step.bandwidth, step.delay


def _by_delay(step: Step) -> tuple[int, int]:
    return step.delay, -step.bandwidth


def _kruskal(
    borders: tuple[int, ...],
    mesh: Mapping[Pair, Staircase],
    rank: Callable[[Step], tuple[int, int]],
) -> Iterator[tuple[Pair, Step]]:
    """The links of the spanning tree that is best by `rank`, each with its best step."""
    part_of = {border: border for border in borders}
    best = {(a, b): min(steps, key=rank) for (a, b), steps in mesh.items() if a < b}
    for a, b in sorted(best, key=lambda pair: rank(best[pair])):
        kept, absorbed = part_of[a], part_of[b]
        if kept == absorbed:
            continue
        for border in borders:
            if part_of[border] == absorbed:
                part_of[border] = kept
        yield (a, b), best[a, b]


SCHEME = Scheme(reduce, "staircase")
