"""Reconstruction: what a complex node offers between its borders, as an outside switch sees it."""

from collections import defaultdict
from collections.abc import Iterable

from pnni.aggregation.interface import NUCLEUS, RADIUS, ComplexNode, Reading
from pnni.model.qos import Staircase, Step
from pnni.paths.staircase import FREE, FrontSearch, Links, front, in_series, widest_step


class Reader:
    """Works out each border's crossings when first asked for them.

    A source-oriented node must be given with only the source views that are held. If they say
    nothing of a border, crossing from there is taken to be free, and crankback corrects that.
    """

    def __init__(self, node: ComplexNode, borders: Iterable[int], source_oriented: bool) -> None:
        self.node = node
        self._borders = sorted(set(borders) - {NUCLEUS})
        self._source_oriented = source_oriented
        self._search: FrontSearch | None = None
        self._crossings: dict[int, dict[int, Staircase]] = {}

    def crossings(self, source: int) -> dict[int, Staircase]:
        """The staircase from `source` to each other border that it reaches."""
        if source not in self._crossings:
            found = self._read(source)
            self._crossings[source] = {
                target: found[target]
                for target in self._borders
                if target != source and found.get(target)
            }
        return self._crossings[source]

    def stretch(self, source: int, target: int) -> float:
        """The excess stretch of a crossing: its bypass's, if that is the whole crossing, else 0."""
        stretch = self.node.stretch.get((source, target), 0.0)
        if stretch and self.node.bypass(source, target) == self.crossings(source).get(target):
            return stretch
        return 0.0

    def _read(self, source: int) -> dict[int, Staircase]:
        node = self.node
        if self._source_oriented:
            return self._from_source_views(source)
        if node.reading is Reading.DIRECT:
            return self._direct(node.links, source)
        if node.reading is Reading.FEWEST_HOPS:
            return _fewest_hops(node.links, source)
        return self._chained(source)

    def _from_source_views(self, source: int) -> dict[int, Staircase]:
        """Read the source's own source view, or else that of the lowest border."""
        source_views = self.node.source_views
        if source in source_views:
            return self._direct(source_views[source], source)
        borrowed = {}
        if source_views:
            borrowed = self._direct(source_views[min(source_views)], source)
        return {target: borrowed.get(target) or FREE for target in self._borders}

    def _chained(self, source: int) -> dict[int, Staircase]:
        """The best of all chains of links. The default radius serves as any missing spoke."""
        if self._search is None:
            radius = self.node.links.get(RADIUS, ())
            spokes = {}
            for border in self._borders:
                spokes[border, NUCLEUS] = radius
                spokes[NUCLEUS, border] = radius
            self._search = FrontSearch({**spokes, **self.node.links})
        return self._search.starting_at(source)

    def _direct(self, links: Links, source: int) -> dict[int, Staircase]:
        """To each border, the bypass if there is one, and else two spokes."""
        radius = links.get(RADIUS, ())
        inward = links.get((source, NUCLEUS), radius)
        crossings = {}
        for target in self._borders:
            if bypass := links.get((source, target)):
                crossings[target] = bypass
            else:
                outward = links.get((NUCLEUS, target), radius)
                crossings[target] = front(in_series(inward, outward))
        return crossings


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
