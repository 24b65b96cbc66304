"""The admissible region that a set of steps keeps, and what one more step would add.

For one pair of borders, the region is the set of (bandwidth, delay bound) requests that can be
met, up to a horizon of delay. It is measured in slices of bandwidth. Within a slice, only the
steps that are wide enough exist, and the region is the horizon less the shortest distance.
Where links have jitter, each slice has a twin that measures jitter in the same way.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pnni.aggregation.interface import Pair
from pnni.aggregation.schemes.budget.exact import Piece
from pnni.model.qos import Staircase

_DELAY, _JITTER = 1, 2  # positions in a step


@dataclass(slots=True)
class _Slice:
    bandwidth: int
    measure: int
    weight: float
    horizon: int
    distances: list[list[int]]


class Region:
    """Vertices are numbered from 0: first the borders, whose pairs count, then the nucleus."""

    def __init__(
        self, mesh: Mapping[Pair, Staircase], borders: int, horizon_us: int, slices: int
    ) -> None:
        self._borders = borders
        self.work = 0
        quickest = sum(steps[0].delay for steps in mesh.values()) // len(mesh)
        calmest = sum(min(step.jitter for step in steps) for steps in mesh.values()) // len(mesh)
        horizon = max(horizon_us, 2 * quickest, 1)
        horizons = {_DELAY: horizon}
        if calmest:  # as many times the usual jitter as the horizon is of the usual delay
            horizons[_JITTER] = calmest * horizon // max(quickest, 1)
        self._slices = [
            _Slice(bandwidth, measure, width / limit, limit, [])
            for bandwidth, width in _cut(mesh.values(), max(slices // len(horizons), 2))
            for measure, limit in horizons.items()
        ]
        self.reset(())

    def reset(self, pieces: Iterable[Piece]) -> None:
        vertices = range(self._borders + 1)
        for one in self._slices:
            one.distances = [[one.horizon * (a != b) for b in vertices] for a in vertices]
        for piece in pieces:
            self.add(piece)

    def size(self) -> float:
        count = self._borders
        return sum(
            one.weight
            * (count * count * one.horizon - sum(sum(r[:count]) for r in one.distances[:count]))
            for one in self._slices
        )

    def gain(self, piece: Piece) -> float:
        tail, head, step = piece
        total, count = 0.0, self._borders
        for one in self._slices:
            if one.bandwidth > step.bandwidth:
                break
            rows, length = one.distances, step[one.measure]
            if length >= rows[tail][head]:
                continue
            # Only those who get to the head sooner gain, and only towards those whom the tail
            # gets to sooner.
            before, after = rows[tail], rows[head]
            targets = [(j, rest) for j in range(count) if (rest := length + after[j]) < before[j]]
            sources = [row for row in rows[:count] if row[tail] + length < row[head]]
            saved = [
                gap
                for row in sources
                for j, rest in targets
                if (gap := row[j] - row[tail] - rest) > 0
            ]
            total += one.weight * sum(saved)
            self.work += 2 * count + len(sources) * len(targets)
        return total

    def add(self, piece: Piece) -> None:
        tail, head, step = piece
        for one in self._slices:
            if one.bandwidth > step.bandwidth:
                break
            rows, length = one.distances, step[one.measure]
            if length >= rows[tail][head]:
                continue
            before = rows[tail]
            targets = [(j, length + d) for j, d in enumerate(rows[head]) if length + d < before[j]]
            for row in rows:
                if (so_far := row[tail]) + length < row[head]:
                    self.work += len(targets)
                    for j, rest in targets:
                        if so_far + rest < row[j]:
                            row[j] = so_far + rest
            self.work += 2 * len(rows)

    def save(self) -> list[list[list[int]]]:
        self.work += len(self._slices) * self._borders
        return [[row[:] for row in one.distances] for one in self._slices]

    def restore(self, saved: list[list[list[int]]]) -> None:
        for one, distances in zip(self._slices, saved, strict=True):
            one.distances = distances

    def losses(self, pieces: list[Piece]) -> dict[Piece, float]:
        """What each piece adds to all the others. Halving shares the work of adding them."""
        found: dict[Piece, float] = {}

        def leave_out(some: list[Piece]) -> None:
            if len(some) == 1:
                found[some[0]] = self.gain(some[0])
                return
            first, second = some[: len(some) // 2], some[len(some) // 2 :]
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
    while len(tops) > most:
        # Without a slice, the steps that end at its top count only up to the slice below.
        index = min(range(1, len(tops)), key=lambda i: (tops[i] - tops[i - 1]) * ending[tops[i]])
        ending[tops[index - 1]] += ending[tops.pop(index)]
    return [(top, max(top - below, 1)) for below, top in zip([0, *tops], tops, strict=False)]
