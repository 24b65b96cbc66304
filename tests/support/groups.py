"""Peer groups as graphs, and what is true of them by enumeration."""

import networkx as nx

from pnni.aggregation import GroupGraph
from pnni.model.qos import Step


def group(borders, links, symmetric=False):
    """`links` maps a pair to (bandwidth, delay) or (bandwidth, delay, jitter)."""
    steps = {pair: (Step(*values),) for pair, values in links.items()}
    if symmetric:
        steps |= {(b, a): one for (a, b), one in steps.items()}
    return GroupGraph(tuple(borders), steps)


def from_matrix(rows, delay=1):
    count = range(1, len(rows) + 1)
    return group(
        count, {(a, b): (rows[a - 1][b - 1], delay) for a in count for b in count if a != b}
    )


def random_group(rng, size=7, borders=4, symmetric=False, jitter=0, least=1, density=0.5):
    """Small values make many ties. With `least` 0 there are zeros too."""
    graph = nx.gnp_random_graph(size, density, seed=rng)
    pairs = [(a + 1, b + 1) for a, b in graph.edges]
    pairs += [] if symmetric else [(b, a) for a, b in pairs]
    links = {
        p: (rng.randint(least, 6), rng.randint(least, 6), rng.randint(0, jitter)) for p in pairs
    }
    return group(range(1, borders + 1), links, symmetric)


def all_offers(links, source, target):
    """What each simple path offers."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((source, target))
    graph.add_edges_from(
        (a, b, {"step": step}) for (a, b), steps in links.items() for step in steps
    )
    offers = []
    for edges in nx.all_simple_edge_paths(graph, source, target):
        bandwidths, delays, jitters = zip(
            *(graph.edges[edge]["step"] for edge in edges), strict=True
        )
        offers.append(Step(min(bandwidths), sum(delays), sum(jitters)))
    return offers


def least_delays(links, borders, bandwidth):
    """By networkx, on the steps that are wide enough."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(borders)
    graph.add_weighted_edges_from(
        (a, b, step.delay)
        for (a, b), steps in links.items()
        for step in steps
        if step[0] >= bandwidth
    )
    lengths = {a: nx.single_source_dijkstra_path_length(graph, a) for a in borders}
    return {(a, b): lengths[a][b] for a in borders for b in borders if a != b and b in lengths[a]}


def bypasses(node):
    return {frozenset(pair) for pair in node.links if 0 not in pair}


def size(node):
    return sum(len(steps) for steps in node.links.values())
