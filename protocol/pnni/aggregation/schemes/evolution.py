"""The group evolution process (Iliadis, section 3.1), with bandwidth as the restrictive cost.

Going from the widest links to the narrowest, borders gather into ever larger clusters. Between
two parts of one cluster, every pair has the same bandwidth: the cluster's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

from pnni.aggregation.interface import Pair
from pnni.model.qos import Staircase
from pnni.paths.staircase import widest


@dataclass(frozen=True, slots=True, eq=False)
class Cluster:
    """`line` has the borders part after part, so that neighbours in it make a spanning line."""

    line: tuple[int, ...]
    bandwidth: int | None = None  # a single border has none
    parts: tuple["Cluster", ...] = ()


def evolve(borders: tuple[int, ...], mesh: Mapping[Pair, Staircase]) -> list[Cluster]:
    """Every cluster that forms, parts before wholes. `mesh` must be symmetric."""
    home = {border: Cluster((border,)) for border in borders}
    formed = list(home.values())
    links = sorted(((widest(steps), a, b) for (a, b), steps in mesh.items() if a < b), reverse=True)
    for bandwidth, equals in groupby(links, lambda link: link[0]):
        merging: dict[Cluster, list[Cluster]] = {}
        for _, a, b in equals:
            if home[a] is not home[b]:
                ours = merging.setdefault(home[a], [home[a]])
                theirs = merging.setdefault(home[b], [home[b]])
                if ours is not theirs:
                    ours += theirs
                    merging.update(dict.fromkeys(theirs, ours))
        for parts in {id(parts): parts for parts in merging.values()}.values():
            parts.sort(key=lambda part: part.line[0])
            formed.append(Cluster(sum((part.line for part in parts), ()), bandwidth, tuple(parts)))
            home.update(dict.fromkeys(formed[-1].line, formed[-1]))
    return formed


def outermost(clusters: list[Cluster]) -> list[Cluster]:
    """One cluster for each connected part of the group."""
    inner = {part for cluster in clusters for part in cluster.parts}
    return [cluster for cluster in clusters if cluster not in inner]
