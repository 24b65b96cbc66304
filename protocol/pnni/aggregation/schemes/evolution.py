"""The group evolution process (Iliadis, section 3.1), with bandwidth as the restrictive cost.

Going from the widest links to the narrowest, borders gather into ever larger clusters. Between
two parts of one cluster, every pair has the same bandwidth: the cluster's.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from pnni.aggregation.interface import Pair
from pnni.model.qos import Staircase
from pnni.paths.staircase import widest


@dataclass(frozen=True, slots=True, eq=False)
class Cluster:
    """Borders that links of at least `bandwidth` join, and the clusters that they came from.

    `line` has the borders part after part, so that neighbours in it make a spanning line.
    """

    line: tuple[int, ...]
    bandwidth: int | None = None  # a single border has none
    parts: tuple["Cluster", ...] = ()


def evolve(borders: tuple[int, ...], mesh: Mapping[Pair, Staircase]) -> list[Cluster]:
    """Every cluster that forms, parts before wholes. `mesh` must be symmetric."""
    cluster_of = {border: Cluster((border,)) for border in borders}
    formed = list(cluster_of.values())
    pairs_by_bandwidth: dict[int, list[Pair]] = defaultdict(list)
    for (a, b), steps in mesh.items():
        if a < b:
            pairs_by_bandwidth[widest(steps)].append((a, b))
    for bandwidth in sorted(pairs_by_bandwidth, reverse=True):
        pairs = sorted(pairs_by_bandwidth[bandwidth], reverse=True)
        for parts in _joined([(cluster_of[a], cluster_of[b]) for a, b in pairs]):
            parts.sort(key=lambda part: part.line[0])
            line = tuple(border for part in parts for border in part.line)
            cluster = Cluster(line, bandwidth, tuple(parts))
            formed.append(cluster)
            cluster_of.update(dict.fromkeys(line, cluster))
    return formed


def _joined(links: list[tuple[Cluster, Cluster]]) -> list[list[Cluster]]:
    """The sets of two or more clusters that these links join together."""
    set_of: dict[Cluster, list[Cluster]] = {}  # the clusters of one set share one list
    for a, b in links:
        if a is b:
            continue
        ours = set_of.setdefault(a, [a])
        theirs = set_of.setdefault(b, [b])
        if ours is not theirs:
            ours += theirs
            set_of.update(dict.fromkeys(theirs, ours))
    distinct = {id(clusters): clusters for clusters in set_of.values()}
    return list(distinct.values())


def outermost(clusters: list[Cluster]) -> list[Cluster]:
    """One cluster for each connected part of the group."""
    inner = {part for cluster in clusters for part in cluster.parts}
    return [cluster for cluster in clusters if cluster not in inner]
