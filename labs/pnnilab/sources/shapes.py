"""Networks of a regular shape: `random:ring`, `chain`, `star` and `mesh`."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from random import Random

from pnni.model.errors import UsageError
from pnnilab.sources.sketch import Edge, Sketch, Vertex

Shape = Callable[[int], Iterator[tuple[int, int]]]


def chain(count: int) -> Iterator[tuple[int, int]]:
    yield from pairwise(range(count))


def ring(count: int) -> Iterator[tuple[int, int]]:
    yield from chain(count)
    if count > 2:
        yield count - 1, 0


def star(count: int) -> Iterator[tuple[int, int]]:
    return ((0, leaf) for leaf in range(1, count))


def mesh(count: int) -> Iterator[tuple[int, int]]:
    """A grid that is as square as it can be."""
    width = math.ceil(math.sqrt(count))
    for node in range(count):
        if node % width:
            yield node - 1, node
        if node >= width:
            yield node - width, node


def generator(shape: Shape) -> Callable[..., Sketch]:
    """A generator of networks of this shape."""

    def generate(rng: Random, nodes: int = 16, spurs: int = 0) -> Sketch:
        """The last `spurs` nodes are no part of the shape. Each hangs on a node before it."""
        if spurs >= nodes:
            raise UsageError(f"{nodes} nodes cannot have {spurs} spurs")
        sketch = Sketch(Path("random:"))
        for node in range(nodes):
            sketch.add_node(f"n{node}", Vertex(), None)
        spur_links = [(rng.randrange(node), node) for node in range(nodes - spurs, nodes)]
        for a, b in (*shape(nodes - spurs), *spur_links):
            sketch.add_edge(Edge(f"n{a}", f"n{b}", delay=1000))
        return sketch

    return generate


SHAPES: dict[str, Shape] = {"ring": ring, "chain": chain, "star": star, "mesh": mesh}
