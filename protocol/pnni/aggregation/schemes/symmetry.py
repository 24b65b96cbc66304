"""For the schemes that know only symmetric links."""

from collections.abc import Mapping
from itertools import combinations

from pnni.aggregation.interface import Pair, Problem
from pnni.model.qos import Staircase
from pnni.paths.staircase import front, worst_of


def symmetric_mesh(problem: Problem) -> tuple[dict[Pair, Staircase], tuple[str, ...]]:
    """What both directions of each pair offer, with a note if the group is asymmetric."""
    mesh, uneven = {}, 0
    for a, b in combinations(problem.borders, 2):
        there, back = problem.mesh.get((a, b), ()), problem.mesh.get((b, a), ())
        uneven += there != back
        common = there if there == back else front(worst_of([x, y]) for x in there for y in back)
        if common:
            mesh[a, b] = mesh[b, a] = common
    links = problem.group.links
    if not uneven and all(links.get((b, a)) == steps for (a, b), steps in links.items()):
        return mesh, ()
    return mesh, (
        "this scheme is symmetric and the links are asymmetric: it uses the worse direction,"
        f" which affects {uneven} of the pairs of borders",
    )


def both_ways(links: Mapping[Pair, Staircase]) -> dict[Pair, Staircase]:
    return {ends: steps for (a, b), steps in links.items() for ends in ((a, b), (b, a))}
