"""Algorithmic routing (Huang and Heidemann, section 3): next hops from addresses, with no table.

A breadth-first search maps the graph to a k-ary tree, in which node A's children are kA+1 to kA+k.
On real graphs most of those addresses are empty, and the rest outgrow 64 bits. So the empty ones
are squeezed out. That keeps their order, which is all that the lookup needs, and turns the
division that finds a parent into an array. `kary_addresses` gives the paper's own.
"""

from array import array
from collections.abc import Iterable, Sequence
from typing import TypeAlias

Graph: TypeAlias = Sequence[Sequence[int]]  # the neighbours of the nodes 0 to N - 1

_UNSEEN = 0xFFFF_FFFF


class Tree:
    """A tree for each part of the graph, in 12 bytes per node.

    `by_degree` is the paper's third proposal: well connected nodes come first, as the root too.
    """

    __slots__ = ("_address", "_node", "_parent")

    def __init__(self, graph: Graph, root: int | None = None, by_degree: bool = False) -> None:
        address, nodes, parents = array("I", [_UNSEEN]) * len(graph), array("I"), array("I")

        def ranked(some: Iterable[int]) -> Iterable[int]:
            return sorted(some, key=lambda node: -len(graph[node])) if by_degree else some

        for start in (*([] if root is None else [root]), *ranked(range(len(graph)))):
            if address[start] != _UNSEEN:
                continue
            first = address[start] = len(nodes)
            nodes.append(start)
            parents.append(first)
            while first < len(nodes):
                level, first = nodes[first:], len(nodes)
                for node in ranked(level):
                    own = address[node]
                    for neighbor in graph[node]:
                        if address[neighbor] == _UNSEEN:
                            address[neighbor] = len(nodes)
                            nodes.append(neighbor)
                            parents.append(own)
        # Copied, so that no room is left for growth.
        self._address, self._node, self._parent = address, nodes[:], parents[:]

    @property
    def state_bytes(self) -> int:
        return sum(len(one) * one.itemsize for one in (self._address, self._node, self._parent))

    def next_hop(self, here: int, destination: int) -> int | None:
        """Walk from the destination towards the root. If that passes by here, go down that way."""
        own, below = self._address[here], self._address[destination]
        while below > own and (above := self._parent[below]) != below:
            if above == own:
                return self._node[below]
            below = above
        return self._node[self._parent[own]] if own not in (below, self._parent[own]) else None

    def path(self, source: int, destination: int) -> list[int] | None:
        """What `next_hop` gives at each node in turn, in one walk from both ends."""
        rising, falling = [self._address[source]], [self._address[destination]]
        while rising[-1] != falling[-1]:
            deeper = rising if rising[-1] > falling[-1] else falling
            if (above := self._parent[deeper[-1]]) == deeper[-1]:
                return None
            deeper.append(above)
        return [self._node[address] for address in rising + falling[-2::-1]]

    def joins(self, a: int, b: int) -> bool:
        """Whether the link between two neighbours is in the tree."""
        upper, lower = sorted((self._address[a], self._address[b]))
        return self._parent[lower] == upper

    def kary_addresses(self) -> tuple[int, list[int]]:
        """The rank k, and each node's address in the k-ary tree of its part."""
        ranks, children = [0] * len(self._node), [0] * len(self._node)
        for own, parent in enumerate(self._parent):
            if own != parent:
                ranks[own] = children[parent] = children[parent] + 1
        k, addresses = max(children, default=0), [0] * len(self._node)
        for own, parent in enumerate(self._parent):
            addresses[own] = k * addresses[parent] + ranks[own]
        return k, [addresses[own] for own in self._address]


class TreeRouting:
    """One or more trees, with the other two proposals of the paper's section 6.

    With `per_sender`, each sender gets a tree of its own when it first sends. With `trees` above
    one, further roots are put far from the earlier ones, which is across a ring, and a call takes
    the tree that suits it best. With `neighbors_first`, a node that has a link to the destination
    uses it.
    """

    def __init__(
        self,
        graph: Graph,
        *,
        trees: int = 1,
        per_sender: bool = False,
        neighbors_first: bool = False,
        by_degree: bool = False,
    ) -> None:
        self._graph = graph
        self._neighbors_first = neighbors_first
        self._own: dict[int, Tree] | None = {} if per_sender else None
        self._shared: list[Tree] = []
        if graph and not per_sender:
            roots = [max(range(len(graph)), key=lambda n: len(graph[n])) if by_degree else 0]
            while len(roots) < trees and (far := _farthest(graph, roots)) not in roots:
                roots.append(far)
            self._shared = [Tree(graph, root, by_degree) for root in roots]

    @property
    def state_bytes(self) -> int:
        return sum(tree.state_bytes for tree in (*self._shared, *(self._own or {}).values()))

    def path(self, source: int, destination: int) -> list[int] | None:
        trees = self._shared
        if self._own is not None:
            if source not in self._own:
                self._own[source] = Tree(self._graph, source)
            trees = [self._own[source]]
        paths = [path for tree in trees if (path := tree.path(source, destination))]
        if self._neighbors_first:
            beside = set(self._graph[destination])
            for path in paths:
                if near := [index for index, node in enumerate(path) if node in beside]:
                    path[near[0] + 1 :] = [destination]
        return min(paths, key=len, default=None)


def _farthest(graph: Graph, roots: list[int]) -> int:
    reached, seen = list(roots), set(roots)
    for node in reached:
        for neighbor in graph[node]:
            if neighbor not in seen:
                seen.add(neighbor)
                reached.append(neighbor)
    return reached[-1]
