"""What every aggregation scheme takes and gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, TypeAlias

from pnni.model.errors import UsageError
from pnni.model.qos import Staircase
from pnni.paths.staircase import FrontSearch, Links

NUCLEUS = 0
# The link from the nucleus to itself is the default radius: it serves as any missing spoke.
RADIUS = NUCLEUS, NUCLEUS

Pair: TypeAlias = tuple[int, int]


class DoesNotFit(UsageError):
    """An option that is valid in itself cannot hold this many borders."""


@dataclass(frozen=True)
class GroupGraph:
    """A peer group as a directed graph. Vertices are positive numbers."""

    borders: tuple[int, ...]
    links: Links

    @cached_property
    def _search(self) -> FrontSearch:
        return FrontSearch(self.links)

    @cached_property
    def _fronts(self) -> dict[int, dict[int, Staircase]]:
        return {}

    def fronts(self, source: int) -> dict[int, Staircase]:
        """Everything that the paths from `source` offer, by the vertex that they reach."""
        if source not in self._fronts:
            self._fronts[source] = self._search.starting_at(source)
        return self._fronts[source]

    @cached_property
    def truth(self) -> dict[Pair, Staircase]:
        """The exact staircase of each ordered pair of borders that a path joins."""
        return {
            (source, target): self.fronts(source)[target]
            for source in self.borders
            for target in self.borders
            if target in self.fronts(source)
        }


class Reading(Enum):
    """How a reader gets from a complex node's links to the cost between two borders."""

    CHAINED = "chained"  # the best of all chains of links
    DIRECT = "direct"  # the bypass if there is one, and else two spokes
    FEWEST_HOPS = "fewest-hops"  # the widest of the chains with the fewest links


@dataclass(frozen=True, slots=True)
class ComplexNode:
    """Directed links among a group's borders and its nucleus.

    A source-oriented scheme gives source views instead: for each border, the links that only
    that border sends out. An outside switch keeps the first `keep` of them, or all if that is 0.
    """

    links: Links = field(default_factory=dict)
    reading: Reading = Reading.CHAINED
    source_views: Mapping[int, Links] = field(default_factory=dict)
    keep: int = 0
    # For modified best-case weights: by how much a bypass's stretch factor exceeds that of a
    # physical link.
    stretch: Mapping[Pair, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # whatever an operator should know of how it was made

    def bypass(self, source: int, target: int) -> Staircase | None:
        """The link from one border to another, taken from the source view if there is one."""
        links = self.source_views.get(source, self.links)
        return links.get((source, target))


@dataclass(frozen=True)
class Problem:
    """A scheme's input: the group, and a weighted logical link for each pair of borders."""

    group: GroupGraph
    mesh: Mapping[Pair, Staircase]

    @property
    def borders(self) -> tuple[int, ...]:
        return self.group.borders


# Each option's name, with the function that reads its text. An option that is given reaches
# the scheme or the weights as a keyword argument.
Options: TypeAlias = Mapping[str, Callable[[str], Any]]


@dataclass(frozen=True, slots=True)
class Scheme:
    """An entry of `SCHEMES`: how to reduce a full mesh to a complex node."""

    reduce: Callable[..., ComplexNode]  # (problem, **options)
    weights: str  # used unless others are chosen
    options: Options = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Weights:
    """An entry of `WEIGHTS`: how to turn the paths between two borders into a logical link."""

    weigh: Callable[..., Staircase]  # (group, source, target, **options)
    options: Options = field(default_factory=dict)
    stretch: Callable[[GroupGraph, int, int], float] | None = None
