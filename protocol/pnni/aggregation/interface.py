"""What every aggregation scheme takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from pnni.model.qos import Staircase
from pnni.paths.staircase import Links

NUCLEUS = 0


@dataclass(frozen=True, slots=True)
class GroupGraph:
    """A peer group as a directed graph. Vertices are positive numbers."""

    borders: tuple[int, ...]
    links: Links


@dataclass(frozen=True, slots=True)
class ComplexNode:
    """Directed links among a group's borders and its nucleus.

    `direct` says that no chain of these links offers more than the link between its ends, so
    that readers need not search for one.
    """

    links: Links
    direct: bool = False


# Chooses what to advertise for a logical link, given everything that its paths offer.
Weights: TypeAlias = Callable[[Staircase], Staircase]
Scheme: TypeAlias = Callable[[GroupGraph, Weights], ComplexNode]
