"""Algorithmic routing, against networkx and the paper's own arithmetic."""

import random
from itertools import pairwise, permutations, product
from statistics import fmean

import networkx as nx
import pytest

from pnni.paths.tree import Tree, TreeRouting


def lists(graph):
    return [sorted(graph[node]) for node in range(len(graph))]


def drawn(seed):
    rng = random.Random(seed)
    return nx.gnm_random_graph(size := rng.randint(1, 30), rng.randint(0, 2 * size), seed=rng)


def kary_next_hop(k, a, b):
    """Section 3.1: walk from B to the root, and see whether that passes a child of A."""
    while b > 0:
        if k * a + 1 <= b <= k * a + k:
            return b
        b = (b - 1) // k
    return (a - 1) // k


@pytest.mark.parametrize("seed", range(20))
def test_paths_are_those_of_the_breadth_first_tree(seed):
    graph, forest = drawn(seed), nx.Graph()
    for part in nx.connected_components(graph):
        forest.update(nx.bfs_tree(graph, min(part), sort_neighbors=sorted).to_undirected())
    tree = Tree(lists(graph))
    assert tree.state_bytes == 12 * len(graph)
    for a, b in product(graph, repeat=2):
        expected = nx.shortest_path(forest, a, b) if nx.has_path(forest, a, b) else None
        assert tree.path(a, b) == expected
        if expected:
            assert [tree.next_hop(node, b) for node in expected] == [*expected[1:], None]
    assert all(tree.joins(a, b) == forest.has_edge(a, b) for a, b in graph.edges)


@pytest.mark.parametrize("seed", range(10))
def test_next_hops_are_those_of_the_k_ary_addresses(seed):
    graph = nx.connected_watts_strogatz_graph(25, 4, 0.5, seed=seed)
    tree = Tree(lists(graph), by_degree=seed % 2)
    k, address = tree.kary_addresses()
    assert len(set(address)) == len(graph)
    for a, b in permutations(graph, 2):
        assert address[tree.next_hop(a, b)] == kary_next_hop(k, address[a], address[b])


@pytest.mark.parametrize("size", [3, 5, 9, 21])
def test_the_papers_formula_for_a_ring(size):
    graph, k = nx.cycle_graph(size), (size - 1) // 2
    tree = Tree(lists(graph))
    stretch = fmean(
        (len(tree.path(a, b)) - 1) / nx.shortest_path_length(graph, a, b) - 1
        for a, b in permutations(graph, 2)
    )
    assert stretch == pytest.approx(k / (2 * k + 1))


@pytest.mark.parametrize("seed", range(20))
def test_the_improvements_give_real_paths_and_no_longer_ones(seed):
    graph = drawn(seed)
    plain, near, several, own, ranked = (
        TreeRouting(lists(graph), **options)
        for options in (
            {},
            {"neighbors_first": True},
            {"trees": 3},
            {"per_sender": True},
            {"by_degree": True, "neighbors_first": True, "trees": 2},
        )
    )
    for a, reached in nx.all_pairs_shortest_path_length(graph):
        for b, hops in reached.items():
            paths = [one.path(a, b) for one in (plain, near, several, own, ranked)]
            for path in paths:
                assert (path[0], path[-1], len(set(path))) == (a, b, len(path))
                assert all(graph.has_edge(*ends) for ends in pairwise(path))
            assert max(len(paths[1]), len(paths[2])) <= len(paths[0])
            assert len(paths[3]) == hops + 1
            assert (len(paths[1]) == 2) == (hops == 1)
