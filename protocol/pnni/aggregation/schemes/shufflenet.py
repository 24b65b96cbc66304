"""The (p, k) shufflenet: k columns of p^k slots, with p links each (Yoo et al., section III)."""

from pnni.aggregation.interface import ComplexNode, Problem, Scheme
from pnni.aggregation.schemes import regular_graph
from pnni.aggregation.schemes.regular_graph import Successors


def shape(borders: int, p: int | None = None, k: int | None = None) -> tuple[int, int]:
    return regular_graph.choose_shape(borders, lambda p, k: k * p**k, p, k)


def graph(p: int, k: int) -> Successors:
    """The modulus applies to the whole sum, so that the last column wraps round to the first."""
    column = p**k
    return [
        [
            ((slot // column + 1) * column + slot % p ** (k - 1) * p + n) % (k * column)
            for n in range(p)
        ]
        for slot in range(k * column)
    ]


def reduce(
    problem: Problem, mapping: str = "I", p: int | None = None, k: int | None = None
) -> ComplexNode:
    return regular_graph.embed(problem, lambda borders: graph(*shape(borders, p, k)), mapping)


SCHEME = Scheme(
    reduce,
    "widest",
    {
        "mapping": regular_graph.mapping_option,
        "p": regular_graph.degree_option,
        "k": regular_graph.depth_option,
    },
)
