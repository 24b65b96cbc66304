"""The fewest steps from which chaining gives back every staircase."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from pnni.aggregation.interface import Pair
from pnni.model.qos import Staircase, Step


class Piece(NamedTuple):
    """One step of one link: the unit that a budget counts."""

    tail: int
    head: int
    step: Step


def exact_form(mesh: Mapping[Pair, Staircase], borders: Collection[int]) -> list[Piece]:
    """The steps that no chain of others can replace. Only pairs of `borders` need be exact.

    Steps are taken by rising delay. One is needless if a kept step, followed by any step of the
    mesh, does as well: that second step is quicker, and so has been provided for already.
    """
    pieces = sorted(
        (Piece(tail, head, step) for (tail, head), steps in mesh.items() for step in steps),
        key=lambda piece: (piece.step.delay, -piece.step.bandwidth, piece.step.jitter, piece),
    )
    leaving: dict[int, list[Piece]] = defaultdict(list)
    replaced: dict[Piece, tuple[Piece, Piece]] = {}
    for piece in pieces:
        if parts := _split(piece, leaving[piece.tail], mesh):
            replaced[piece] = parts
        else:
            leaving[piece.tail].append(piece)
    needed = {piece for piece in pieces if piece.tail in borders and piece.head in borders}
    for piece in reversed(pieces):
        if piece in needed:
            needed.update(replaced.get(piece, ()))
    kept = [piece for piece in pieces if piece in needed and piece not in replaced]
    if any(piece.step.delay == 0 for piece in kept):
        return _without_ties(kept)
    return kept


def _split(
    whole: Piece, firsts: list[Piece], mesh: Mapping[Pair, Staircase]
) -> tuple[Piece, Piece] | None:
    """One of `firsts` and a step of the mesh that together do as well as `whole`, if any do."""
    bandwidth, delay, jitter = whole.step
    for first in firsts:
        first_bandwidth, first_delay, first_jitter = first.step
        if first_bandwidth < bandwidth or first_jitter > jitter:
            continue
        if first_delay == 0:  # the second step would be no quicker than the whole
            continue
        for rest in mesh.get((first.head, whole.head), ()):
            if first_delay + rest.delay > delay:
                break
            if rest.bandwidth >= bandwidth and first_jitter + rest.jitter <= jitter:
                return first, Piece(first.head, whole.head, rest)
    return None


def _without_ties(pieces: list[Piece]) -> list[Piece]:
    """Drop, one at a time, each piece that the others can replace.

    Steps of no delay can replace each other in circles, so they cannot all be judged at once.
    """
    leaving: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces:
        leaving[piece.tail].append(piece)
    for piece in reversed(pieces):
        leaving[piece.tail].remove(piece)
        if not _replaceable(piece, leaving):
            leaving[piece.tail].append(piece)
    return [piece for piece in pieces if piece in leaving[piece.tail]]


def _replaceable(whole: Piece, leaving: Mapping[int, list[Piece]]) -> bool:
    """Whether a chain of the pieces in `leaving` does as well as `whole`."""
    bandwidth, max_delay, max_jitter = whole.step
    reached: dict[int, list[tuple[int, int]]] = {whole.tail: [(0, 0)]}
    frontier = [(whole.tail, 0, 0)]
    for vertex, delay, jitter in frontier:
        for _, head, step in leaving.get(vertex, ()):
            head_delay = delay + step.delay
            head_jitter = jitter + step.jitter
            if step.bandwidth < bandwidth or head_delay > max_delay or head_jitter > max_jitter:
                continue
            if head == whole.head:
                return True
            costs = reached.setdefault(head, [])
            dominated = any(d <= head_delay and j <= head_jitter for d, j in costs)
            if not dominated:
                costs.append((head_delay, head_jitter))
                frontier.append((head, head_delay, head_jitter))
    return False
