"""Makes a mesh symmetric, for the schemes that know only symmetric links."""

from collections.abc import Mapping
from itertools import combinations

from pnni.aggregation.interface import Pair, Problem
from pnni.model.qos import Staircase
from pnni.paths.staircase import front, worst_of


def symmetric_mesh(problem: Problem) -> tuple[dict[Pair, Staircase], tuple[str, ...]]:
    """What both directions of each pair offer, with a note if the group is asymmetric."""
    mesh = {}
    asymmetric_pairs = 0
    for a, b in combinations(problem.borders, 2):
        forward = problem.mesh.get((a, b), ())
        reverse = problem.mesh.get((b, a), ())
        if forward == reverse:
            common = forward
        else:
            asymmetric_pairs += 1
            common = front(worst_of([x, y]) for x in forward for y in reverse)
        if common:
            mesh[a, b] = mesh[b, a] = common
    if not asymmetric_pairs and _is_symmetric(problem.group.links):
        return mesh, ()
    return mesh, (
        "this scheme is symmetric and the links are asymmetric: it uses the worse direction,"
        f" which affects {asymmetric_pairs} of the pairs of borders",
    )


def _is_symmetric(links: Mapping[Pair, Staircase]) -> bool:
    return all(links.get((b, a)) == steps for (a, b), steps in links.items())


def both_ways(links: Mapping[Pair, Staircase]) -> dict[Pair, Staircase]:
    """Each link, and its reverse with the same values."""
    return {ends: steps for (a, b), steps in links.items() for ends in ((a, b), (b, a))}
