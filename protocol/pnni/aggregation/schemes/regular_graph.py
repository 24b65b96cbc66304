"""Mapping borders onto the slots of a regular graph (Yoo et al., section III-B, Figures 9 to 11).

Algorithm I places the widest links first, and II the quickest. III places each border once by
bandwidth, and fills the spare slots by delay. Where the paper leaves the choice of slot open,
the first that fits is taken.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

from pnni.aggregation.interface import ComplexNode, DoesNotFit, Pair, Problem, Reading
from pnni.model.parsing import one_of, whole_number
from pnni.model.qos import Staircase, Step
from pnni.paths.staircase import widest_step

MAX_SLOTS = 1024
_MAX_DEGREE = 32
_MAX_DEPTH = 10
mapping_option = one_of("mapping", ("I", "II", "III"))
degree_option = whole_number(2, _MAX_DEGREE)
depth_option = whole_number(2, _MAX_DEPTH)

Successors: TypeAlias = list[list[int]]


class _Shape(NamedTuple):
    """Of two, the lesser is preferred."""

    slots: int
    depth: int
    degree: int


def choose_shape(
    borders: int, slots: Callable[[int, int], int], degree: int | None, depth: int | None
) -> tuple[int, int]:
    """The degree and depth with the fewest slots that hold the borders, and then the least depth.

    `slots` counts the slots of a degree and a depth. A `degree` or `depth` that is given is kept.
    """
    shapes = sorted(
        _Shape(slots(each_degree, each_depth), each_depth, each_degree)
        for each_degree in range(2, _MAX_DEGREE + 1)
        for each_depth in range(2, _MAX_DEPTH + 1)
        if borders <= slots(each_degree, each_depth) <= MAX_SLOTS
    )
    allowed = [one for one in shapes if depth in (None, one.depth) and degree in (None, one.degree)]
    if not allowed:
        valid = ", ".join(f"({shape.degree}, {shape.depth})" for shape in shapes[:4])
        raise DoesNotFit(
            f"({degree or 'any'}, {depth or 'any'}) does not give from {borders} to {MAX_SLOTS}"
            f" slots, as {borders} borders need; choose a shape such as {valid}"
        )
    best = min(allowed)
    return best.degree, best.depth


def embed(problem: Problem, graph_for: Callable[[int], Successors], mapping: str) -> ComplexNode:
    """Place the borders in a regular graph, and advertise the links that this graph has.

    Each connected part of the group gets a graph of its own.
    """
    mesh = problem.mesh
    links: dict[Pair, Staircase] = {}
    for part in _connected_parts(problem):
        if len(part) < 2:
            continue
        steps = {(a, b): widest_step(mesh[a, b]) for a in part for b in part if a != b}
        successors = graph_for(len(part))
        border_at = place(part, steps, successors, mapping)
        for tail, heads in enumerate(successors):
            for head in heads:
                source, target = border_at[tail], border_at[head]
                if source != target:
                    links[source, target] = mesh[source, target]
    return ComplexNode(links, Reading.FEWEST_HOPS)


def _connected_parts(problem: Problem) -> list[tuple[int, ...]]:
    """The sets of borders that reach each other in both directions."""

    def connected(a: int, b: int) -> bool:
        return a == b or ((a, b) in problem.mesh and (b, a) in problem.mesh)

    parts = (tuple(b for b in problem.borders if connected(a, b)) for a in problem.borders)
    return list(dict.fromkeys(parts))


def place(
    borders: tuple[int, ...], mesh: Mapping[Pair, Step], successors: Successors, mapping: str
) -> dict[int, int]:
    """The border in each slot. Every border has at least one."""
    slots = _Slots(borders, successors)
    widest_first = sorted(mesh, key=lambda pair: -mesh[pair].bandwidth)
    quickest_first = sorted(mesh, key=lambda pair: mesh[pair].delay)
    if mapping == "III":
        for source, target in widest_first:
            slots.place_new(source, target)
        if slots.all_placed:
            for source, target in quickest_first:
                slots.place_again(source, target)
    else:
        ordered = widest_first if mapping == "I" else quickest_first
        for source, target in ordered:
            placed = slots.place_new(source, target)
            if not placed and not slots.joined(source, target):
                slots.place_both(source, target)
    merit = {}
    for border in borders:
        row = [mesh[border, other] for other in borders if other != border]
        if mapping == "I":
            merit[border] = sum(step.bandwidth for step in row)
        else:
            merit[border] = -sum(step.delay for step in row)
    slots.fill_rest(merit)
    return slots.border_at


class _Slots:
    """The slots of a regular graph, while borders are being placed in them.

    A slot is *spare* if it is left over once every border has one. Each `place_` method tries
    to make the graph hold the link from `source` to `target`, and returns whether it did.
    """

    def __init__(self, borders: tuple[int, ...], successors: Successors) -> None:
        self._successors = successors
        self._predecessors: Successors = [[] for _ in successors]
        for tail, heads in enumerate(successors):
            for head in heads:
                self._predecessors[head].append(tail)
        self._spare = len(successors) - len(borders)
        self._slots_of: dict[int, list[int]] = {border: [] for border in borders}
        self.border_at: dict[int, int] = {}

    @property
    def all_placed(self) -> bool:
        return all(self._slots_of.values())

    def joined(self, source: int, target: int) -> bool:
        """Whether the graph already holds the link."""
        heads = (head for slot in self._slots_of[source] for head in self._successors[slot])
        return any(self.border_at.get(head) == target for head in heads)

    def place_new(self, source: int, target: int) -> bool:
        """Place whichever of the link's ends have no slot yet."""
        if self._slots_of[source] and self._slots_of[target]:
            return False
        if self._slots_of[source]:
            return self._place_beside(source, self._successors, target)
        if self._slots_of[target]:
            return self._place_beside(target, self._predecessors, source)
        return self.place_both(source, target)

    def place_again(self, source: int, target: int) -> bool:
        """Give a spare slot to the target, or else to the source, or else to both."""
        if self._spare <= 0:
            return False
        if self._place_beside(source, self._successors, target):
            return True
        if self._place_beside(target, self._predecessors, source):
            return True
        return self.place_both(source, target)

    def place_both(self, source: int, target: int) -> bool:
        """Put the link's ends in the first two free slots that are joined."""
        already_placed = [border for border in (source, target) if self._slots_of[border]]
        if len(already_placed) > self._spare:
            return False
        for tail, heads in enumerate(self._successors):
            if tail in self.border_at:
                continue
            for head in heads:
                if head != tail and head not in self.border_at:
                    self._put(tail, source)
                    self._put(head, target)
                    return True
        return False

    def fill_rest(self, merit: Mapping[int, int]) -> None:
        """Give each free slot to the border with the fewest slots, and then the most merit."""

        def rank(border: int) -> tuple[int, int]:
            return len(self._slots_of[border]), -merit[border]

        for slot in range(len(self._successors)):
            if slot not in self.border_at:
                self._put(slot, min(self._slots_of, key=rank))

    def _place_beside(self, placed: int, neighbors: Successors, border: int) -> bool:
        """Put `border` in the first free slot that neighbours a slot of `placed`."""
        for slot in self._slots_of[placed]:
            for neighbor in neighbors[slot]:
                if neighbor not in self.border_at:
                    self._put(neighbor, border)
                    return True
        return False

    def _put(self, slot: int, border: int) -> None:
        if self._slots_of[border]:
            self._spare -= 1
        self.border_at[slot] = border
        self._slots_of[border].append(slot)
