"""The full mesh: a bypass for each ordered pair of borders (Korkmaz and Krunz, section 2.1)."""

from pnni.aggregation.interface import ComplexNode, GroupGraph, Weights
from pnni.paths.staircase import FrontSearch


def full_mesh(group: GroupGraph, weights: Weights) -> ComplexNode:
    search = FrontSearch(group.links)
    links = {}
    for source in group.borders:
        fronts = search.starting_at(source)
        for target in group.borders:
            if target in fronts:
                links[source, target] = weights(fronts[target])
    return ComplexNode(links, direct=True)
