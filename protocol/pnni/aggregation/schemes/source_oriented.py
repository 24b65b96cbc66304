"""Korkmaz and Krunz's three schemes (section 3), in which each border sends out a source view."""

from pnni.aggregation.interface import ComplexNode, Pair, Problem, Reading, Scheme
from pnni.aggregation.schemes import simple_node, star
from pnni.model.parsing import one_of, whole_number
from pnni.model.qos import Staircase


def _rows(problem: Problem) -> dict[int, dict[Pair, Staircase]]:
    """Each border's row of the full mesh: the logical links that start at it."""
    rows: dict[int, dict[Pair, Staircase]] = {border: {} for border in problem.borders}
    for (source, target), steps in problem.mesh.items():
        rows[source][source, target] = steps
    return rows


def quasi_stars(problem: Problem, keep: int = 0) -> ComplexNode:
    """Scheme 1: a border's source view is its row of the full mesh."""
    return ComplexNode(reading=Reading.DIRECT, source_views=_rows(problem), keep=keep)


def source_simple_node(problem: Problem, keep: int = 1, case: str = "worst") -> ComplexNode:
    """Scheme 2: a border's source view is one value, the worst of its row."""
    source_views = {b: simple_node.radius(row.values(), case) for b, row in _rows(problem).items()}
    return ComplexNode(reading=Reading.DIRECT, source_views=source_views, keep=keep)


def source_star(problem: Problem, keep: int = 1, case: str = "average") -> ComplexNode:
    """Scheme 3: a border's source view is its row, and a star that is the same for all."""
    spokes = star.spokes(problem, case)
    source_views = {border: spokes | row for border, row in _rows(problem).items()}
    return ComplexNode(reading=Reading.DIRECT, source_views=source_views, keep=keep)


def _parse_keep(text: str) -> int:
    """How many source views to keep, which is the paper's tau. 0 stands for all."""
    return 0 if text == "all" else whole_number(1, 0xFFFF)(text)


QUASI_STARS = Scheme(quasi_stars, "staircase", {"keep": _parse_keep})
SIMPLE_NODE = Scheme(
    source_simple_node, "cspa", {"keep": _parse_keep, "case": one_of("case", simple_node.CASES)}
)
STAR = Scheme(source_star, "cspa", {"keep": _parse_keep, "case": one_of("case", star.CASES)})
