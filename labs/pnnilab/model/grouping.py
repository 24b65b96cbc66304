"""Peer groups for a lab that names none: connected, and of bounded size.

The merges are Blocking Island's, as the daemons would judge them. They are made here in one
place and in a fixed order, since a file of 100,000 nodes cannot wait for messages.
"""

import heapq
from collections.abc import Iterable, Sequence

from pnni.clustering.merit import merit
from pnni.model.config import Clustering
from pnni.model.qos import Capacity
from pnnilab.model.lab import Link

DEFAULT_MAX_SIZE = Clustering().max_size
_MAX_DEPTH = 4


def assign_groups(
    nodes: Sequence[str], links: Iterable[Link], max_size: int = DEFAULT_MAX_SIZE
) -> dict[str, str]:
    """Each node's group. Groups are grouped in turn while there are more than `max_size`."""
    index = {name: position for position, name in enumerate(nodes)}
    edges = [(index[link.ends[0]], index[link.ends[1]], link.capacity) for link in links]
    homes = list(range(len(nodes)))
    paths: list[list[int]] = [[] for _ in nodes]
    count = len(nodes)
    for depth in range(_MAX_DEPTH):
        cluster = _merge(count, edges, max_size)
        merged = max(cluster) + 1
        if depth and (count <= max_size or merged == 1 or 4 * merged > 3 * count):
            break  # another level would summarise next to nothing
        homes = [cluster[home] for home in homes]
        for path, home in zip(paths, homes, strict=True):
            path.insert(0, home)
        edges = [(cluster[a], cluster[b], c) for a, b, c in edges if cluster[a] != cluster[b]]
        count = merged
    return {name: _name(path) for name, path in zip(nodes, paths, strict=True)}


def _name(path: list[int]) -> str:
    """Groups of switches are g1, g2 and so on, and groups of groups r1, r2."""
    return "/".join([*(f"r{part + 1}" for part in path[:-1]), f"g{path[-1] + 1}"])


def _merge(count: int, edges: list[tuple[int, int, Capacity]], max_size: int) -> list[int]:
    """The smallest cluster always chooses next."""
    members = {vertex: [vertex] for vertex in range(count)}
    bottlenecks = [Capacity()] * count
    ties: dict[int, dict[int, tuple[Capacity, int]]] = {vertex: {} for vertex in range(count)}
    for a, b, capacity in edges:
        widest, links = ties[a].get(b, (capacity, 0))
        ties[a][b] = ties[b][a] = max(widest, capacity), links + 1
    heap = sorted((1, len(ties[vertex]), vertex) for vertex in range(count))
    while heap:
        size, _, small = heapq.heappop(heap)
        if len(members.get(small, ())) != size:
            continue
        merits = {
            other: merit(
                "blocking-island",
                min(bottlenecks[small], bottlenecks[other]),
                *tie,
                len(members[other]),
            )
            for other, tie in ties[small].items()
            if size + len(members[other]) <= max_size
        }
        if not merits:
            continue
        into = max(merits, key=lambda other: (merits[other], -other))
        bottlenecks[into] = merits[into].effect
        members[into] += members.pop(small)
        for other, (capacity, links) in ties.pop(small).items():
            del ties[other][small]
            if other != into:
                least, more = ties[into].get(other, (capacity, 0))
                ties[other][into] = ties[into][other] = min(least, capacity), links + more
        heapq.heappush(heap, (len(members[into]), len(ties[into]), into))
    cluster = [0] * count
    for number, vertices in enumerate(sorted(members.values(), key=min)):
        for vertex in vertices:
            cluster[vertex] = number
    return cluster
