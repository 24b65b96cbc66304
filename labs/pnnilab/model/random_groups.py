"""Random peer groups like those in the papers' experiments.

Neither paper gives its generator in full. Both settings here are connected random graphs in
which every switch has four links, with the two directions of a link drawn independently.
"""

from collections.abc import Callable
from random import Random

from pnni.aggregation import GroupGraph
from pnni.model.qos import Step
from pnni.model.units import to_cells

YOO_DELAY_US = 1000


def _regular(rng: Random, nodes: int, borders: int, draw: Callable[[], Step]) -> GroupGraph:
    """A connected random graph with four links a node. `draw` gives each direction's values."""
    import networkx as nx

    graph = nx.random_regular_graph(4, nodes, seed=rng)
    while not nx.is_connected(graph):
        graph = nx.random_regular_graph(4, nodes, seed=rng)
    links = {
        (tail + 1, head + 1): (draw(),)
        for a, b in sorted(graph.edges)
        for tail, head in ((a, b), (b, a))
    }
    chosen = rng.sample(range(1, nodes + 1), borders)
    return GroupGraph(tuple(sorted(chosen)), links)


def yoo(rng: Random, nodes: int = 30, borders: int = 8) -> GroupGraph:
    """Exponential bandwidth with a mean of 622 Mbit/s, and one delay for all, here 1 ms."""

    def draw() -> Step:
        bandwidth_bps = round(rng.expovariate(1 / 622e6))
        return Step(to_cells(bandwidth_bps), YOO_DELAY_US)

    return _regular(rng, nodes, borders, draw)


def korkmaz(rng: Random, nodes: int = 30, borders: int = 8) -> GroupGraph:
    """Bandwidth from 1 to 10 Mbit/s, and delay from 5 to 45 ms."""

    def draw() -> Step:
        bandwidth_bps = rng.randint(10**6, 10**7)
        delay_us = rng.randint(5000, 45_000)
        return Step(to_cells(bandwidth_bps), delay_us)

    return _regular(rng, nodes, borders, draw)
