"""The (delta, d) de Bruijn graph: delta^d slots, with delta links each (Yoo et al., section IV)."""

from pnni.aggregation.interface import ComplexNode, Problem, Scheme
from pnni.aggregation.schemes import regular_graph
from pnni.aggregation.schemes.regular_graph import Successors


def shape(borders: int, delta: int | None = None, d: int | None = None) -> tuple[int, int]:
    """The (delta, d) of the smallest graph that holds the borders, keeping what is given."""
    return regular_graph.choose_shape(borders, pow, delta, d)


def graph(delta: int, d: int) -> Successors:
    """A slot's number has d digits. A link drops the first and adds any as the last."""
    slots = delta**d
    return [[(slot * delta + digit) % slots for digit in range(delta)] for slot in range(slots)]


def reduce(
    problem: Problem, mapping: str = "I", delta: int | None = None, d: int | None = None
) -> ComplexNode:
    return regular_graph.embed(problem, lambda borders: graph(*shape(borders, delta, d)), mapping)


SCHEME = Scheme(
    reduce,
    "widest",
    {
        "mapping": regular_graph.mapping_option,
        "delta": regular_graph.degree_option,
        "d": regular_graph.depth_option,
    },
)
