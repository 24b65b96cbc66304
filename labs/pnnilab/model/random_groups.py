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
    import networkx as nx

    while not nx.is_connected(graph := nx.random_regular_graph(4, nodes, seed=rng)):
        pass
    links = {
        (tail + 1, head + 1): (draw(),)
        for a, b in sorted(graph.edges)
        for tail, head in ((a, b), (b, a))
    }
    return GroupGraph(tuple(sorted(rng.sample(range(1, nodes + 1), borders))), links)


def yoo(rng: Random, nodes: int = 30, borders: int = 8) -> GroupGraph:
    """Exponential bandwidth with a mean of 622 Mbit/s, and one delay for all, here 1 ms."""
    return _regular(
        rng, nodes, borders, lambda: Step(to_cells(round(rng.expovariate(1 / 622e6))), YOO_DELAY_US)
    )


def korkmaz(rng: Random, nodes: int = 30, borders: int = 8) -> GroupGraph:
    """Bandwidth from 1 to 10 Mbit/s, and delay from 5 to 45 ms."""
    return _regular(
        rng,
        nodes,
        borders,
        lambda: Step(to_cells(rng.randint(10**6, 10**7)), rng.randint(5000, 45_000)),
    )
