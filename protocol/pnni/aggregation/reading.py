"""Reconstruction: what a complex node offers between its borders, as an outside switch sees it."""

from collections import defaultdict
from collections.abc import Iterable

from pnni.aggregation.interface import NUCLEUS, RADIUS, ComplexNode, Reading
from pnni.model.qos import Staircase, Step
from pnni.paths.staircase import FREE, FrontSearch, Links, front, in_series, widest_step


class Reader:
    """Works out each border's crossings when first asked for them.

    A source-oriented node must be given with only the views that are held. If they say nothing
    of a border, crossing from there is hoped to be free, and crankback finds out the truth.
    """

    def __init__(self, node: ComplexNode, borders: Iterable[int], source_oriented: bool) -> None:
        self.node = node
        self._borders = sorted(set(borders) - {NUCLEUS})
        self._source_oriented = source_oriented
        self._search: FrontSearch | None = None
        self._crossings: dict[int, dict[int, Staircase]] = {}

    def crossings(self, source: int) -> dict[int, Staircase]:
        if source not in self._crossings:
            found = self._read(source)
            self._crossings[source] = {
                target: found[target]
                for target in self._borders
                if target != source and found.get(target)
            }
        return self._crossings[source]

    def stretch(self, source: int, target: int) -> float:
        """A bypass's stretch holds only if that bypass is the whole crossing."""
        if not (stretch := self.node.stretch.get((source, target), 0.0)):
            return 0.0
        bypass = self.node.views.get(source, self.node.links).get((source, target))
        return stretch if bypass == self.crossings(source).get(target) else 0.0

    def _read(self, source: int) -> dict[int, Staircase]:
        node = self.node
        if self._source_oriented:
            if source in node.views:
                return self._direct(node.views[source], source)
            other = self._direct(node.views[min(node.views)], source) if node.views else {}
            return {target: other.get(target) or FREE for target in self._borders}
        if node.reading is Reading.DIRECT:
            return self._direct(node.links, source)
        if node.reading is Reading.FEWEST_HOPS:
            return _fewest_hops(node.links, source)
        if self._search is None:
            radius = node.links.get(RADIUS, ())
            spokes = {ends: radius for b in self._borders for ends in ((b, NUCLEUS), (NUCLEUS, b))}
            self._search = FrontSearch({**spokes, **node.links})
        return self._search.starting_at(source)

    def _direct(self, links: Links, source: int) -> dict[int, Staircase]:
        radius = links.get(RADIUS, ())
        inward = links.get((source, NUCLEUS), radius)
        return {
            target: links.get((source, target))
            or front(in_series(inward, links.get((NUCLEUS, target), radius)))
            for target in self._borders
        }


def _fewest_hops(links: Links, source: int) -> dict[int, Staircase]:
    """The widest of the shortest paths (Yoo, Ahn and Kim, section III-B).

    Links that carry whole staircases give whole staircases.
    """
    found: dict[int, Staircase] = {source: FREE}
    layer = dict(found)
    while layer:
        offers: dict[int, list[Step]] = defaultdict(list)
        for (tail, head), steps in links.items():
            if tail in layer and head not in found:
                offers[head] += in_series(layer[tail], steps)
        layer = {head: front(steps) for head, steps in offers.items()}
        found |= layer
    if all(len(steps) == 1 for steps in links.values()):
        return {target: (widest_step(steps),) for target, steps in found.items() if steps}
    return found
