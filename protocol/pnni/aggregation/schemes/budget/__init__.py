"""This project's own scheme: the best complex node within a given number of links.

Readers chain its links. Every link is a step of a real path, and the nucleus stands for a real
switch inside the group, so every chain is a real way across and nothing is promised that the
group cannot deliver. If the steps that no chain can replace fit in the budget, they are the
answer, and it is exact. If not, the most valuable of them are chosen.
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
    group, count = problem.group, len(problem.borders)
    limit = budget.of(count)
    offers, notes = problem.mesh, []
    if not _deliverable(problem):
        offers, notes = group.truth, ["these weights overpromise, so budget uses staircases"]
    number = {border: index for index, border in enumerate(problem.borders)}
    mesh = {(number[a], number[b]): steps for (a, b), steps in offers.items()}
    if limit < (least := len(rings(mesh, count))):
        raise DoesNotFit(
            f"a budget of {limit} cannot keep {count} borders reachable;"
            f" choose {least} links or more"
        )
    plain = exact_form(mesh, range(count))
    spokes = _spokes(group)
    starred = exact_form(mesh | spokes, range(count)) if spokes else plain
    chosen = min(plain, starred, key=len)
    if len(chosen) > limit:
        region = Region(mesh, count, horizon, slices=max(8, 2000 // count**2))
        star = [Piece(a, b, widest_step(steps)) for (a, b), steps in spokes.items()]
        chosen = Selection(mesh, count, region, limit).best(plain, star, starred)
    vertices = (*problem.borders, NUCLEUS)
    links: dict[Pair, list[Step]] = defaultdict(list)
    for tail, head, step in chosen:
        links[vertices[tail], vertices[head]].append(step)
    return ComplexNode({pair: front(steps) for pair, steps in links.items()}, notes=tuple(notes))


def _deliverable(problem: Problem) -> bool:
    truth = problem.group.truth
    return all(
        steps is truth[pair] or all(any(dominates(t, step) for t in truth[pair]) for step in steps)
        for pair, steps in problem.mesh.items()
    )


def _spokes(group: GroupGraph) -> dict[Pair, Staircase]:
    """To and from the inner switch that is nearest to all borders, numbered after them."""
    count = len(group.borders)
    reached = [group.fronts(border) for border in group.borders]
    inner = set(reached[0]).intersection(*reached).difference(group.borders) if count > 2 else ()
    if not inner:
        return {}

    def remoteness(vertex: int) -> tuple[int, int, int]:
        ways = [(fronts[vertex][0], widest_step(fronts[vertex])) for fronts in reached]
        delay = sum(quickest.delay + widest.delay for quickest, widest in ways)
        return delay, -sum(widest.bandwidth for _, widest in ways), vertex

    hub = min(inner, key=remoteness)
    outward = group.fronts(hub)
    return {(index, count): fronts[hub] for index, fronts in enumerate(reached)} | {
        (count, index): outward[b] for index, b in enumerate(group.borders) if b in outward
    }


def _budget(text: str) -> LinkCount:
    if (count := LinkCount.parse(text)).number == 0:
        raise UsageError("a budget is 1N or more, or a number of links from 1")
    return count


SCHEME = Scheme(reduce, "staircase", {"budget": _budget, "horizon": parse_duration})
