"""This project's own scheme: the best complex node within a given number of links.

Readers chain its links. Every link is a step of a real path, and the nucleus stands for a real
switch inside the group, so every chain is a real way across and nothing is promised that the
group cannot deliver. If the steps that no chain can replace fit in the budget, they are the
answer, and it is exact. If not, the most valuable of them are chosen.

Start at `reduce`. `exact.py` finds the steps that no chain can replace, `selection.py` chooses
among them, and `region.py` measures what a choice is worth.
"""

from collections import defaultdict

from pnni.aggregation.interface import (
    NUCLEUS,
    ComplexNode,
    DoesNotFit,
    GroupGraph,
    Pair,
    Problem,
    Scheme,
)
from pnni.aggregation.options import LinkCount
from pnni.aggregation.schemes.budget.exact import Piece, exact_form
from pnni.aggregation.schemes.budget.region import Region
from pnni.aggregation.schemes.budget.selection import Selection, rings
from pnni.model.errors import UsageError
from pnni.model.qos import Staircase, Step
from pnni.model.units import parse_duration
from pnni.paths.staircase import dominates, front, widest_step

DEFAULT_BUDGET = LinkCount(8, per_border=True)
# The loosest delay bound that calls are expected to have, as in Korkmaz and Krunz's experiments.
DEFAULT_HORIZON_US = 200_000


def reduce(
    problem: Problem, budget: LinkCount = DEFAULT_BUDGET, horizon: int = DEFAULT_HORIZON_US
) -> ComplexNode:
    """The exact complex node if it fits in `budget`, or else the best that is found.

    The work is done on indices: the borders from 0, and then the nucleus.
    """
    group = problem.group
    count = len(problem.borders)
    limit = budget.of(count)
    offers = problem.mesh
    notes = []
    if not _deliverable(problem):
        offers = group.truth
        notes.append("these weights overpromise, so budget uses staircases")
    index_of = {border: index for index, border in enumerate(problem.borders)}
    mesh = {(index_of[a], index_of[b]): steps for (a, b), steps in offers.items()}
    fewest_links = len(rings(mesh, count))
    if limit < fewest_links:
        raise DoesNotFit(
            f"a budget of {limit} cannot keep {count} borders reachable;"
            f" choose {fewest_links} links or more"
        )
    without_spokes = exact_form(mesh, range(count))
    spokes = _spokes(group)
    with_spokes = exact_form(mesh | spokes, range(count)) if spokes else without_spokes
    chosen = min(without_spokes, with_spokes, key=len)
    if len(chosen) > limit:
        region = Region(mesh, count, horizon, slices=max(8, 2000 // count**2))
        star = [Piece(a, b, widest_step(steps)) for (a, b), steps in spokes.items()]
        chosen = Selection(mesh, count, region, limit).best(without_spokes, star, with_spokes)
    vertices = (*problem.borders, NUCLEUS)
    links: dict[Pair, list[Step]] = defaultdict(list)
    for tail, head, step in chosen:
        links[vertices[tail], vertices[head]].append(step)
    return ComplexNode({pair: front(steps) for pair, steps in links.items()}, notes=tuple(notes))


def _deliverable(problem: Problem) -> bool:
    """Whether every step of the mesh is one that a real path can deliver."""
    truth = problem.group.truth
    for pair, steps in problem.mesh.items():
        if steps is truth[pair]:
            continue
        for step in steps:
            if not any(dominates(real, step) for real in truth[pair]):
                return False
    return True


def _spokes(group: GroupGraph) -> dict[Pair, Staircase]:
    """The links to and from the inner switch that is nearest to all borders, by index."""
    if len(group.borders) <= 2:
        return {}
    reached = [group.fronts(border) for border in group.borders]
    reached_by_all = set.intersection(*map(set, reached))
    inner = reached_by_all.difference(group.borders)
    if not inner:
        return {}

    def remoteness(vertex: int) -> tuple[int, int, int]:
        delay = bandwidth = 0
        for fronts in reached:
            quickest = fronts[vertex][0]
            widest = widest_step(fronts[vertex])
            delay += quickest.delay + widest.delay
            bandwidth += widest.bandwidth
        return delay, -bandwidth, vertex

    hub = min(inner, key=remoteness)
    nucleus = len(group.borders)
    spokes = {(index, nucleus): fronts[hub] for index, fronts in enumerate(reached)}
    outward = group.fronts(hub)
    for index, border in enumerate(group.borders):
        if border in outward:
            spokes[nucleus, index] = outward[border]
    return spokes


def _parse_budget(text: str) -> LinkCount:
    count = LinkCount.parse(text)
    if count.number == 0:
        raise UsageError("a budget is 1N or more, or a number of links from 1")
    return count


SCHEME = Scheme(reduce, "staircase", {"budget": _parse_budget, "horizon": parse_duration})
