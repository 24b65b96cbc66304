"""The spanning line: N - 1 bypasses that keep every bandwidth (Iliadis, section 3.2)."""

from itertools import pairwise

from pnni.aggregation.interface import ComplexNode, Problem, Scheme
from pnni.aggregation.schemes.evolution import evolve, outermost
from pnni.aggregation.schemes.symmetry import both_ways, symmetric_mesh


def reduce(problem: Problem) -> ComplexNode:
    mesh, notes = symmetric_mesh(problem)
    links = {}
    for cluster in outermost(evolve(problem.borders, mesh)):
        for pair in pairwise(cluster.line):
            if pair in mesh:
                links[pair] = mesh[pair]
    return ComplexNode(both_ways(links), notes=notes)


SCHEME = Scheme(reduce, "widest")
