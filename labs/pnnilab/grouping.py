"""Peer groups for a lab that names none: connected, and of bounded size."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence

DEFAULT_MAX_SIZE = 10
_MAX_DEPTH = 4


def assign_groups(
    nodes: Sequence[str], links: Iterable[tuple[str, str]], max_size: int = DEFAULT_MAX_SIZE
) -> dict[str, str]:
    """Each node's group. Groups are grouped in turn while there are more than `max_size`."""
    index = {name: position for position, name in enumerate(nodes)}
    edges = [(index[a], index[b]) for a, b in links]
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
        edges = [(cluster[a], cluster[b]) for a, b in edges if cluster[a] != cluster[b]]
        count = merged
    return {name: _name(path) for name, path in zip(nodes, paths, strict=True)}


def _name(path: list[int]) -> str:
    """Groups of switches are g1, g2 and so on, and groups of groups r1, r2."""
    return "/".join([*(f"r{part + 1}" for part in path[:-1]), f"g{path[-1] + 1}"])


def _merge(count: int, edges: list[tuple[int, int]], max_size: int) -> list[int]:
    """Keep merging the smallest cluster into the neighbour that it is most densely tied to."""
    members = {vertex: [vertex] for vertex in range(count)}
    ties: dict[int, Counter[int]] = {vertex: Counter() for vertex in range(count)}
    for a, b in edges:
        ties[a][b] += 1
        ties[b][a] += 1
    heap = sorted((1, len(ties[vertex]), vertex) for vertex in range(count))
    while heap:
        size, _, small = heapq.heappop(heap)
        if len(members.get(small, ())) != size:
            continue
        fitting = [other for other in ties[small] if size + len(members[other]) <= max_size]
        if not fitting:
            continue
        into = max(fitting, key=lambda other: (ties[small][other] / len(members[other]), -other))
        members[into] += members.pop(small)
        for other, weight in ties.pop(small).items():
            del ties[other][small]
            if other != into:
                ties[other][into] += weight
                ties[into][other] += weight
        heapq.heappush(heap, (len(members[into]), len(ties[into]), into))
    cluster = [0] * count
    for number, vertices in enumerate(sorted(members.values(), key=min)):
        for vertex in vertices:
            cluster[vertex] = number
    return cluster
