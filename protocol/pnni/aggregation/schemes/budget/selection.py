"""Chooses a given number of steps so as to keep the most of the admissible region."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from itertools import product

from pnni.aggregation.interface import Pair
from pnni.aggregation.schemes.budget.exact import Piece
from pnni.aggregation.schemes.budget.region import Region
from pnni.model.qos import Staircase
from pnni.paths.staircase import widest_step

# Improvement stops after this much work, counted in distances looked at, and so at the same
# point on every machine.
_MAX_WORK = 1_500_000
# From this many links per border, swapping improves on the greedy choice too little to matter.
_AMPLE_LINKS_PER_BORDER = 5


def rings(mesh: Mapping[Pair, Staircase], borders: int) -> list[Piece]:
    """The fewest steps that keep every pair reachable: a ring through each connected part."""
    pairs: list[Pair] = []
    starts: list[int] = []  # one border of each part
    unvisited = list(range(borders))
    while unvisited:
        start = unvisited.pop(0)
        starts.append(start)
        here = start
        while True:
            nearest = _nearest(mesh, here, unvisited)
            if nearest is None:
                break
            pairs.append((here, nearest))
            unvisited.remove(nearest)
            here = nearest
        if here != start:
            pairs.append((here, start))
    # Parts that are joined in one direction only need a link, unless a third lies between them.
    for a, b in product(starts, repeat=2):
        if (a, b) not in mesh:
            continue
        if not any((a, between) in mesh and (between, b) in mesh for between in starts):
            pairs.append((a, b))
    return [Piece(a, b, widest_step(mesh[a, b])) for a, b in pairs]


def _nearest(mesh: Mapping[Pair, Staircase], here: int, borders: list[int]) -> int | None:
    """Of the borders that are joined to `here` both ways, the one with the least delay."""
    joined = [border for border in borders if (here, border) in mesh and (border, here) in mesh]
    return min(joined, key=lambda border: mesh[here, border][0].delay, default=None)


class Selection:
    """A search for the `budget` pieces that keep the most of `region`, and every pair reachable."""

    def __init__(
        self, mesh: Mapping[Pair, Staircase], borders: int, region: Region, budget: int
    ) -> None:
        self._mesh = mesh
        self._borders = borders
        self._region = region
        self._budget = budget

    def best(self, pool: list[Piece], spokes: list[Piece], with_spokes: list[Piece]) -> list[Piece]:
        """Grow a set greedily, then swap its least useful steps for better ones while that pays.

        One spoke alone gains nothing, so a greedy choice never begins on the nucleus. A second
        set is therefore grown from `spokes` out of `with_spokes`, if there is work to spare.
        """
        chosen = self._grow([], pool, self._budget)
        if not self._reaches_all(chosen):
            chosen = self._grow(rings(self._mesh, self._borders), pool, self._budget)
        if self._budget >= _AMPLE_LINKS_PER_BORDER * self._borders:
            return chosen
        size = self._region.size()
        spokes_fit = 0 < len(spokes) <= self._budget
        if spokes_fit and self._region.work < _MAX_WORK:
            from_spokes = self._grow(spokes, with_spokes, self._budget)
            if self._region.size() > size and self._reaches_all(from_spokes):
                chosen = from_spokes
                size = self._region.size()
                pool = with_spokes
        return self._swap(chosen, size, pool)

    def _swap(self, chosen: list[Piece], size: float, pool: list[Piece]) -> list[Piece]:
        """Add a few pieces and drop as many, while that makes the region larger than `size`."""
        extra = 1
        while extra <= self._borders and self._region.work < _MAX_WORK:
            trial = self._shrink(self._grow(chosen, pool, self._budget + extra))
            self._region.reset(trial)
            if len(trial) <= self._budget and self._region.size() > size * (1 + 1e-9):
                chosen = trial
                size = self._region.size()
            else:
                extra *= 2
        return chosen

    def _grow(self, start: list[Piece], pool: list[Piece], limit: int) -> list[Piece]:
        """Add to `start` the pieces of `pool` that gain the most, until there are `limit`.

        Gains mostly fall as the set grows, so only the piece on top of the heap is valued afresh.
        They can also rise, when a step comes to extend a new chain. All are therefore valued
        again each time the set has grown by a quarter, or under an ample budget has doubled.
        """
        region = self._region
        chosen = list(start)
        region.reset(chosen)
        ample = limit >= _AMPLE_LINKS_PER_BORDER * self._borders
        while len(chosen) < limit:
            taken = set(chosen)
            heap = sorted((-region.gain(piece), piece) for piece in pool if piece not in taken)
            if not heap:
                break
            growth = len(chosen) if ample else len(chosen) // 4
            goal = min(limit, len(chosen) + growth + 1 + self._borders // 10)
            while heap and len(chosen) < goal:
                _, piece = heapq.heappop(heap)
                if heap:
                    revalued = -region.gain(piece), piece
                    if revalued > heap[0]:  # it is no longer the best
                        heapq.heappush(heap, revalued)
                        continue
                region.add(piece)
                chosen.append(piece)
        return chosen

    def _shrink(self, pieces: list[Piece]) -> list[Piece]:
        """Drop the least useful pieces down to the budget, as far as every pair stays reachable."""
        while len(pieces) > self._budget:
            losses = self._region.losses(pieces)
            for piece in sorted(pieces, key=losses.__getitem__):
                rest = [other for other in pieces if other != piece]
                if self._reaches_all(rest):
                    pieces = rest
                    break
            else:
                break
        return pieces

    def _reaches_all(self, pieces: list[Piece]) -> bool:
        """Whether chains of these pieces join every pair that the mesh joins."""
        heads = defaultdict(list)
        for piece in pieces:
            heads[piece.tail].append(piece.head)
        reached = {}
        for source in range(self._borders):
            reached[source] = {source}
            frontier = [source]
            for vertex in frontier:
                new = set(heads[vertex]) - reached[source]
                frontier += new
                reached[source] |= new
        return all(target in reached[source] for source, target in self._mesh)
