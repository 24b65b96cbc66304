"""Chooses a given number of steps so as to keep the most of the admissible region."""

import heapq
from collections import defaultdict
from collections.abc import Mapping

from pnni.aggregation.interface import Pair
from pnni.aggregation.schemes.budget.exact import Piece
from pnni.aggregation.schemes.budget.region import Region
from pnni.model.qos import Staircase
from pnni.paths.staircase import widest_step

# Improvement stops after this much work, counted in distances looked at, and so at the same
# point on every machine.
_EFFORT = 1_500_000
# From this many links per border, greed alone is as good as makes no difference.
_AMPLE = 5


def rings(mesh: Mapping[Pair, Staircase], borders: int) -> list[Piece]:
    """The fewest steps that keep every pair reachable: a ring through each connected part."""
    pairs: list[Pair] = []
    firsts: list[int] = []
    unvisited = list(range(borders))
    while unvisited:
        firsts.append(here := unvisited.pop(0))
        while part := [b for b in unvisited if (here, b) in mesh and (b, here) in mesh]:
            pairs.append((here, here := min(part, key=lambda b: mesh[here, b][0].delay)))
            unvisited.remove(here)
        if here != firsts[-1]:
            pairs.append((here, firsts[-1]))
    pairs += [  # parts that are joined in one direction only
        (a, b)
        for a in firsts
        for b in firsts
        if (a, b) in mesh and not any((a, c) in mesh and (c, b) in mesh for c in firsts)
    ]
    return [Piece(a, b, widest_step(mesh[a, b])) for a, b in pairs]


class Selection:
    def __init__(
        self, mesh: Mapping[Pair, Staircase], borders: int, region: Region, budget: int
    ) -> None:
        self._mesh = mesh
        self._borders = borders
        self._region = region
        self._budget = budget

    def best(self, pool: list[Piece], spokes: list[Piece], with_spokes: list[Piece]) -> list[Piece]:
        """Grow a set greedily, then swap its least useful steps for better ones while that pays.

        One spoke alone gains nothing, so greed never begins on the nucleus. A second set is
        therefore grown from `spokes`, if there is effort to spare.
        """
        chosen = self._grow([], pool, self._budget)
        if not self._reaches_all(chosen):
            chosen = self._grow(rings(self._mesh, self._borders), pool, self._budget)
        if self._budget >= _AMPLE * self._borders:
            return chosen
        size = self._region.size()
        if 0 < len(spokes) <= self._budget and self._region.work < _EFFORT:
            starred = self._grow(spokes, with_spokes, self._budget)
            if self._region.size() > size and self._reaches_all(starred):
                chosen, size, pool = starred, self._region.size(), with_spokes
        extra = 1
        while extra <= self._borders and self._region.work < _EFFORT:
            trial = self._shrink(self._grow(chosen, pool, self._budget + extra))
            self._region.reset(trial)
            if len(trial) <= self._budget and self._region.size() > size * (1 + 1e-9):
                chosen, size = trial, self._region.size()
            else:
                extra *= 2
        return chosen

    def _grow(self, start: list[Piece], pool: list[Piece], limit: int) -> list[Piece]:
        """Gains mostly fall as the set grows, so only the step on top is valued afresh.

        They can also rise, when a step comes to extend a new chain. All are therefore valued
        again each time the set has grown by a quarter, or under an ample budget has doubled.
        """
        region, chosen = self._region, list(start)
        region.reset(chosen)
        while len(chosen) < limit:
            taken = set(chosen)
            heap = sorted((-region.gain(piece), piece) for piece in pool if piece not in taken)
            if not heap:
                break
            growth = 4 if limit < _AMPLE * self._borders else 1
            goal = min(limit, len(chosen) + len(chosen) // growth + 1 + self._borders // 10)
            while heap and len(chosen) < goal:
                piece = heapq.heappop(heap)[1]
                if heap and (fresh := (-region.gain(piece), piece)) > heap[0]:
                    heapq.heappush(heap, fresh)
                else:
                    region.add(piece)
                    chosen.append(piece)
        return chosen

    def _shrink(self, pieces: list[Piece]) -> list[Piece]:
        while len(pieces) > self._budget:
            losses = self._region.losses(pieces)
            for piece in sorted(pieces, key=losses.__getitem__):
                if self._reaches_all(rest := [other for other in pieces if other != piece]):
                    pieces = rest
                    break
            else:
                break
        return pieces

    def _reaches_all(self, pieces: list[Piece]) -> bool:
        heads = defaultdict(list)
        for piece in pieces:
            heads[piece.tail].append(piece.head)
        reached = {}
        for source in range(self._borders):
            reached[source], frontier = {source}, [source]
            for vertex in frontier:
                frontier += (new := set(heads[vertex]) - reached[source])
                reached[source] |= new
        return all(target in reached[source] for source, target in self._mesh)
