"""The (p, k) shufflenet: k columns of p^k slots, with p links each (Yoo et al., section III)."""

from pnni.aggregation.interface import ComplexNode, Problem, Scheme
from pnni.aggregation.schemes import regular_graph
from pnni.aggregation.schemes.regular_graph import Successors


def shape(borders: int, p: int | None = None, k: int | None = None) -> tuple[int, int]:
    """The (p, k) of the smallest shufflenet that holds the borders, keeping what is given."""
    return regular_graph.choose_shape(borders, lambda p, k: k * p**k, p, k)


def graph(p: int, k: int) -> Successors:
    """Each slot's successors: p slots in the next column (section III-A).

    The modulus applies to the whole sum, so that the last column wraps round to the first.
    """
    column_size = p**k
    slots = k * column_size
    successors = []
    for slot in range(slots):
        next_column = slot // column_size + 1
        first_row = (slot % p ** (k - 1)) * p
        first = next_column * column_size + first_row
        successors.append([(first + n) % slots for n in range(p)])
    return successors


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
