"""Mapping borders onto the slots of a regular graph (Yoo, Ahn and Kim, Figures 9 to 11).

Algorithm I places the widest links first, and II the quickest. III places each border once by
bandwidth, and fills the spare slots by delay. Where the paper leaves the choice of slot open,
the first that fits is taken.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from pnni.aggregation.interface import ComplexNode, DoesNotFit, Pair, Problem, Reading
from pnni.model.parsing import one_of, whole_number
from pnni.model.qos import Staircase, Step
from pnni.paths.staircase import widest_step

MAX_SLOTS = 1024
mapping_option = one_of("mapping", ("I", "II", "III"))
degree_option, depth_option = whole_number(2, 32), whole_number(2, 10)

Successors: TypeAlias = list[list[int]]


def choose_shape(
    borders: int, slots: Callable[[int, int], int], degree: int | None, depth: int | None
) -> tuple[int, int]:
    """The fewest slots that hold the borders, and of those the least depth."""
    shapes = [
        (slots(wide, deep), deep, wide)
        for wide in range(2, 33)
        for deep in range(2, 11)
        if borders <= slots(wide, deep) <= MAX_SLOTS
    ]
    allowed = [one for one in shapes if depth in (None, one[1]) and degree in (None, one[2])]
    if not allowed:
        valid = ", ".join(f"({wide}, {deep})" for _, deep, wide in sorted(shapes)[:4])
        raise DoesNotFit(
            f"({degree or 'any'}, {depth or 'any'}) does not give from {borders} to {MAX_SLOTS}"
            f" slots, as {borders} borders need; choose a shape such as {valid}"
        )
    _, deep, wide = min(allowed)
    return wide, deep


def embed(problem: Problem, graph_for: Callable[[int], Successors], mapping: str) -> ComplexNode:
    """Each connected part of the group gets a graph of its own."""
    mesh = problem.mesh
    links: dict[Pair, Staircase] = {}
    parts = {
        tuple(b for b in problem.borders if a == b or ((a, b) in mesh and (b, a) in mesh)): None
        for a in problem.borders
    }
    for part in parts:
        if len(part) > 1:
            steps = {(a, b): widest_step(mesh[a, b]) for a in part for b in part if a != b}
            successors = graph_for(len(part))
            at = place(part, steps, successors, mapping)
            pairs = [
                (at[tail], at[head]) for tail, heads in enumerate(successors) for head in heads
            ]
            links |= {(a, b): mesh[a, b] for a, b in pairs if a != b}
    return ComplexNode(links, Reading.FEWEST_HOPS)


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
        if all(slots.of.values()):
            for source, target in quickest_first:
                slots.place_again(source, target)
    else:
        for source, target in widest_first if mapping == "I" else quickest_first:
            if not slots.place_new(source, target) and not slots.joined(source, target):
                slots.place_both(source, target)
    rows = {a: [mesh[a, b] for b in borders if a != b] for a in borders}
    merit = {
        a: sum(step.bandwidth if mapping == "I" else -step.delay for step in row)
        for a, row in rows.items()
    }
    for slot in range(len(successors)):
        if slot not in slots.holder:
            slots.put(slot, min(borders, key=lambda b: (len(slots.of[b]), -merit[b])))
    return slots.holder


class _Slots:
    def __init__(self, borders: tuple[int, ...], successors: Successors) -> None:
        self._successors = successors
        self._predecessors: Successors = [[] for _ in successors]
        for tail, heads in enumerate(successors):
            for head in heads:
                self._predecessors[head].append(tail)
        self._spare = len(successors) - len(borders)
        self.holder: dict[int, int] = {}
        self.of: dict[int, list[int]] = {border: [] for border in borders}

    def put(self, slot: int, border: int) -> None:
        self._spare -= bool(self.of[border])
        self.holder[slot] = border
        self.of[border].append(slot)

    def joined(self, source: int, target: int) -> bool:
        heads = (head for slot in self.of[source] for head in self._successors[slot])
        return any(self.holder.get(head) == target for head in heads)

    def place_new(self, source: int, target: int) -> bool:
        """Realise a link by placing whichever of its ends have no slot yet."""
        if self.of[source] and self.of[target]:
            return False
        if self.of[source]:
            return self._beside(source, self._successors, target)
        if self.of[target]:
            return self._beside(target, self._predecessors, source)
        return self.place_both(source, target)

    def place_again(self, source: int, target: int) -> bool:
        """Realise a link with spare slots."""
        return self._spare > 0 and (
            self._beside(source, self._successors, target)
            or self._beside(target, self._predecessors, source)
            or self.place_both(source, target)
        )

    def place_both(self, source: int, target: int) -> bool:
        if bool(self.of[source]) + bool(self.of[target]) > self._spare:
            return False
        for tail, heads in enumerate(self._successors):
            if tail not in self.holder:
                for head in heads:
                    if head != tail and head not in self.holder:
                        self.put(tail, source)
                        self.put(head, target)
                        return True
        return False

    def _beside(self, placed: int, neighbors: Successors, border: int) -> bool:
        free = [
            near for slot in self.of[placed] for near in neighbors[slot] if near not in self.holder
        ]
        if free:
            self.put(free[0], border)
        return bool(free)
