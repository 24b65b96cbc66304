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
        address = array("I", [_UNSEEN]) * len(graph)  # by node
        nodes = array("I")  # by address
        parents = array("I")  # by address; a root is its own parent

        def ranked(some: Iterable[int]) -> Iterable[int]:
            return sorted(some, key=lambda node: -len(graph[node])) if by_degree else some

        starts = list(ranked(range(len(graph))))
        if root is not None:
            starts.insert(0, root)
        for start in starts:
            if address[start] != _UNSEEN:
                continue
            level_start = len(nodes)
            address[start] = level_start
            nodes.append(start)
            parents.append(address[start])
            while level_start < len(nodes):
                level = nodes[level_start:]
                level_start = len(nodes)
                for node in ranked(level):
                    own = address[node]
                    for neighbor in graph[node]:
                        if address[neighbor] == _UNSEEN:
                            address[neighbor] = len(nodes)
                            nodes.append(neighbor)
                            parents.append(own)
        self._address = address
        # Copied, so that no room is left for growth.
        self._node = nodes[:]
        self._parent = parents[:]

    @property
    def state_bytes(self) -> int:
        return sum(len(one) * one.itemsize for one in (self._address, self._node, self._parent))

    def next_hop(self, here: int, destination: int) -> int | None:
        """The neighbour to go to from `here` (section 3.3).

        Walk from the destination towards the root. If that passes `here`, go down that way, and
        otherwise go up. There is no hop at the destination, or up from a root.
        """
        own = self._address[here]
        below = self._address[destination]
        while below > own:
            above = self._parent[below]
            if above == below:  # the root of another part
                break
            if above == own:
                return self._node[below]
            below = above
        parent = self._parent[own]
        if own in (below, parent):
            return None
        return self._node[parent]

    def path(self, source: int, destination: int) -> list[int] | None:
        """What `next_hop` gives at each node in turn, in one walk from both ends."""
        rising, falling = [self._address[source]], [self._address[destination]]
        while rising[-1] != falling[-1]:
            deeper = rising if rising[-1] > falling[-1] else falling
            above = self._parent[deeper[-1]]
            if above == deeper[-1]:  # a root, so the ends are in different parts
                return None
            deeper.append(above)
        falling.pop()  # the common ancestor is in both
        return [self._node[address] for address in rising + falling[::-1]]

    def joins(self, a: int, b: int) -> bool:
        """Whether the link between two neighbours is in the tree."""
        upper, lower = sorted((self._address[a], self._address[b]))
        return self._parent[lower] == upper

    def kary_addresses(self) -> tuple[int, list[int]]:
        """The rank k, and each node's address in the k-ary tree of its part."""
        ranks = [0] * len(self._node)  # among siblings, from 1
        children = [0] * len(self._node)
        for own, parent in enumerate(self._parent):
            if own != parent:
                children[parent] += 1
                ranks[own] = children[parent]
        k = max(children, default=0)
        addresses = [0] * len(self._node)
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
        self._per_sender = per_sender
        self._by_sender: dict[int, Tree] = {}
        self._shared: list[Tree] = []
        if graph and not per_sender:
            roots = _roots(graph, trees, by_degree)
            self._shared = [Tree(graph, root, by_degree) for root in roots]

    @property
    def state_bytes(self) -> int:
        return sum(tree.state_bytes for tree in (*self._shared, *self._by_sender.values()))

    def path(self, source: int, destination: int) -> list[int] | None:
        """The nodes of the shortest path that any of the source's trees gives."""
        paths = []
        for tree in self._trees_of(source):
            if path := tree.path(source, destination):
                paths.append(self._cut_short(path) if self._neighbors_first else path)
        return min(paths, key=len, default=None)

    def _trees_of(self, source: int) -> list[Tree]:
        if not self._per_sender:
            return self._shared
        if source not in self._by_sender:
            self._by_sender[source] = Tree(self._graph, source)
        return [self._by_sender[source]]

    def _cut_short(self, path: list[int]) -> list[int]:
        """Go straight to the destination from the first node that has a link to it."""
        destination = path[-1]
        neighbors = set(self._graph[destination])
        for index, node in enumerate(path):
            if node in neighbors:
                return [*path[: index + 1], destination]
        return path


def _roots(graph: Graph, count: int, by_degree: bool) -> list[int]:
    """Up to `count` roots, each as far as possible from the earlier ones."""
    first = max(range(len(graph)), key=lambda node: len(graph[node])) if by_degree else 0
    roots = [first]
    while len(roots) < count:
        farthest = _farthest(graph, roots)
        if farthest in roots:
            break
        roots.append(farthest)
    return roots


def _farthest(graph: Graph, roots: list[int]) -> int:
    """The node that a breadth-first search from all the roots reaches last."""
    reached, seen = list(roots), set(roots)
    for node in reached:
        for neighbor in graph[node]:
            if neighbor not in seen:
                seen.add(neighbor)
                reached.append(neighbor)
    return reached[-1]
