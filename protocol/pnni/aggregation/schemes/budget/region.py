"""The admissible region that a set of steps keeps, and what one more step would add.

For one pair of borders, the region is the set of (bandwidth, delay bound) requests that can be
met, up to a horizon of delay. It is measured in slices of bandwidth. Within a slice, only the
steps that are wide enough exist, and the region is the horizon less the shortest distance.
Where links have jitter, each slice has a twin that measures jitter in the same way.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from pnni.aggregation.interface import Pair
from pnni.aggregation.schemes.budget.exact import Piece
from pnni.model.qos import Staircase

_DELAY, _JITTER = 1, 2  # positions in a step


@dataclass(slots=True)
class _Slice:
    """The shortest distances, in delay or in jitter, over the steps that have `bandwidth`.

    No distance is above `horizon`. `weight` is what one unit of distance is worth.
    """

    bandwidth: int
    measure: int
    weight: float
    horizon: int
    distances: list[list[int]]


class Region:
    """The admissible region of the pieces that have been added.

    Vertices are numbered from 0: first the borders, whose pairs count, then the nucleus. `work`
    counts the distances looked at, by which a search limits itself.
    """

    def __init__(
        self, mesh: Mapping[Pair, Staircase], borders: int, horizon_us: int, slices: int
    ) -> None:
        self._borders = borders
        self.work = 0
        total_delay = sum(steps[0].delay for steps in mesh.values())
        total_jitter = sum(min(step.jitter for step in steps) for steps in mesh.values())
        usual_delay = total_delay // len(mesh)
        usual_jitter = total_jitter // len(mesh)
        horizon = max(horizon_us, 2 * usual_delay, 1)
        horizons = {_DELAY: horizon}
        if usual_jitter:  # as many times the usual jitter as the horizon is of the usual delay
            horizons[_JITTER] = usual_jitter * horizon // max(usual_delay, 1)
        slices_per_measure = max(slices // len(horizons), 2)
        self._slices = [
            _Slice(bandwidth, measure, width / limit, limit, [])
            for bandwidth, width in _cut(mesh.values(), slices_per_measure)
            for measure, limit in horizons.items()
        ]
        self.reset(())

    def reset(self, pieces: Iterable[Piece]) -> None:
        """Start again with only these pieces."""
        vertices = range(self._borders + 1)
        for one in self._slices:
            one.distances = [[0 if a == b else one.horizon for b in vertices] for a in vertices]
        for piece in pieces:
            self.add(piece)

    def size(self) -> float:
        """The region's area, summed over the pairs of borders."""
        count = self._borders
        areas = []
        for one in self._slices:
            total_distance = sum(sum(row[:count]) for row in one.distances[:count])
            areas.append(one.weight * (count * count * one.horizon - total_distance))
        return sum(areas)

    def gain(self, piece: Piece) -> float:
        """By how much `size` would grow if the piece were added."""
        tail, head, step = piece
        count = self._borders
        total = 0.0
        for one in self._slices:
            if one.bandwidth > step.bandwidth:
                break
            rows = one.distances
            length = step[one.measure]
            if length >= rows[tail][head]:
                continue
            # A pair gains only if the piece brings its source nearer to the head, and the tail
            # nearer to its target.
            from_tail, from_head = rows[tail], rows[head]
            targets = [
                (target, length + from_head[target])
                for target in range(count)
                if length + from_head[target] < from_tail[target]
            ]
            sources = [row for row in rows[:count] if row[tail] + length < row[head]]
            saved = 0
            for row in sources:
                to_tail = row[tail]
                for target, onward in targets:
                    saving = row[target] - to_tail - onward
                    if saving > 0:
                        saved += saving
            total += one.weight * saved
            self.work += 2 * count + len(sources) * len(targets)
        return total

    def add(self, piece: Piece) -> None:
        """Shorten every distance that a chain through the piece improves."""
        tail, head, step = piece
        for one in self._slices:
            if one.bandwidth > step.bandwidth:
                break
            rows = one.distances
            length = step[one.measure]
            if length >= rows[tail][head]:
                continue
            from_tail = rows[tail]
            targets = [
                (target, length + from_head)
                for target, from_head in enumerate(rows[head])
                if length + from_head < from_tail[target]
            ]
            for row in rows:
                to_tail = row[tail]
                if to_tail + length < row[head]:
                    self.work += len(targets)
                    for target, onward in targets:
                        if to_tail + onward < row[target]:
                            row[target] = to_tail + onward
            self.work += 2 * len(rows)

    def save(self) -> list[list[list[int]]]:
        """A copy of the distances, for `restore`."""
        self.work += len(self._slices) * self._borders
        return [[row[:] for row in one.distances] for one in self._slices]

    def restore(self, saved: list[list[list[int]]]) -> None:
        for one, distances in zip(self._slices, saved, strict=True):
            one.distances = distances

    def losses(self, pieces: list[Piece]) -> dict[Piece, float]:
        """By how much the region of these pieces would shrink without each one.

        Each half is added once for all the pieces of the other half, which shares the work.
        """
        found: dict[Piece, float] = {}

        def leave_out(some: list[Piece]) -> None:
            if len(some) == 1:
                found[some[0]] = self.gain(some[0])
                return
            middle = len(some) // 2
            first, second = some[:middle], some[middle:]
            saved = self.save()
            for piece in second:
                self.add(piece)
            leave_out(first)
            self.restore(saved)
            for piece in first:
                self.add(piece)
            leave_out(second)

        self.reset(())
        leave_out(pieces)
        return found


def _cut(staircases: Iterable[Staircase], most: int) -> list[tuple[int, int]]:
    """The top and the width of each slice. Past `most`, those that matter least are merged."""
    ending = Counter(step.bandwidth for steps in staircases for step in steps)
    tops = sorted(ending)

    def loss(index: int) -> int:
        """Without a slice, the steps that end at its top count only up to the slice below."""
        return (tops[index] - tops[index - 1]) * ending[tops[index]]

    while len(tops) > most:
        index = min(range(1, len(tops)), key=loss)
        merged = tops.pop(index)
        ending[tops[index - 1]] += ending[merged]
    return [(top, max(top - below, 1)) for below, top in pairwise([0, *tops])]
