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
    return kept if all(piece.step.delay for piece in kept) else _without_ties(kept)


def _split(
    whole: Piece, firsts: list[Piece], mesh: Mapping[Pair, Staircase]
) -> tuple[Piece, Piece] | None:
    bandwidth, delay, jitter = whole.step
    for first in firsts:
        wide, slow, rough = first.step
        if wide >= bandwidth and slow and rough <= jitter:
            for rest in mesh.get((first.head, whole.head), ()):
                if slow + rest.delay > delay:
                    break
                if rest.bandwidth >= bandwidth and rough + rest.jitter <= jitter:
                    return first, Piece(first.head, whole.head, rest)
    return None


def _without_ties(pieces: list[Piece]) -> list[Piece]:
    """Steps of no delay can replace each other in circles, so they go one at a time."""
    leaving: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces:
        leaving[piece.tail].append(piece)
    for piece in reversed(pieces):
        leaving[piece.tail].remove(piece)
        if not _replaceable(piece, leaving):
            leaving[piece.tail].append(piece)
    return [piece for piece in pieces if piece in leaving[piece.tail]]


def _replaceable(whole: Piece, leaving: Mapping[int, list[Piece]]) -> bool:
    bandwidth, max_delay, max_jitter = whole.step
    reached: dict[int, list[tuple[int, int]]] = {whole.tail: [(0, 0)]}
    frontier = [(whole.tail, 0, 0)]
    for vertex, delay, jitter in frontier:
        for _, head, (wide, slow, rough) in leaving.get(vertex, ()):
            slow, rough = delay + slow, jitter + rough
            if wide < bandwidth or slow > max_delay or rough > max_jitter:
                continue
            if head == whole.head:
                return True
            if not any(d <= slow and j <= rough for d, j in reached.setdefault(head, [])):
                reached[head].append((slow, rough))
                frontier.append((head, slow, rough))
    return False
