"""The full mesh: a bypass for each ordered pair of borders (Korkmaz and Krunz, section 2.1)."""

from pnni.aggregation.interface import ComplexNode, Problem, Reading, Scheme


def reduce(problem: Problem) -> ComplexNode:
    return ComplexNode(problem.mesh, Reading.DIRECT)


SCHEME = Scheme(reduce, "staircase")
