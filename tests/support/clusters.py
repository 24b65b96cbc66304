"""Clustering under faults, checked with networkx on the flat graph.

`python -m tests.support.clusters SEEDS` runs more seeds than the tests have time for.
"""

import random
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations

import networkx as nx

from pnni.model.config import Clustering
from pnni.model.qos import Request
from pnnid.configuration.settings import Optics
from pnnilab.model.lab import Lab, Node
from pnnilab.sim.clustering import ClusteringNetwork
from pnnilab.sim.network import Network
from tests.support.networks import link
from tests.support.oracle import live_graph
from tests.support.tap import tap


def optical_lab(rng, nodes, settings, **more):
    """A random tree and more links, some of them parallel, with 1 to 9 fibres each."""
    pairs = [(index, rng.randrange(index)) for index in range(1, nodes)]
    pairs += [rng.sample(range(nodes), 2) for _ in range(rng.randint(0, nodes))]
    links = (
        replace(
            link(f"n{a}", f"n{b}", delay=rng.choice([0, 1000, 30_000])),
            optics=Optics(rng.randint(1, 9), 4),
        )
        for a, b in pairs
    )
    names = dict.fromkeys((f"n{index}" for index in range(nodes)), Node())
    return Lab(name="optical", nodes=names, links=tuple(links), clustering=settings, **more)


def growth():
    """A small network that sends every kind of clustering packet. Returns it, and its traffic."""
    lab = optical_lab(random.Random(0), 9, Clustering(max_size=3), routing="path-vector")
    network = Network(lab, start=False)
    log, names = tap(network), list(lab.nodes)
    for batch in (names[:5], names[5:]):
        for name in batch:
            network.start(name)
        network.converge()
    network.call(names[0], names[-1], Request(0, lightpath=True))
    return network, log


def check(network, organisers):
    """At every level: one cluster each, connected, bounded, agreed on, and with no merge left."""
    settings, graph = network.lab.clustering, live_graph(network)
    units = {name: name for name in graph}
    for level in range(len(next(iter(organisers.values())).levels)):
        rosters = {name: organisers[name].levels[level].cluster for name in units}
        assert not any(
            organisers[name].levels[level].cluster for name in graph.nodes - units.keys()
        )
        switches = defaultdict(set)
        for name, cluster in rosters.items():
            switches[cluster.name].add(name)
        for head, inside in switches.items():
            (roster,) = {rosters[name].roster for name in inside}
            assert head in inside
            assert {member.name for member in roster.members} == {units[name] for name in inside}
            assert inside == {name for name in units if units[name] in {units[n] for n in inside}}
            assert len(roster.members) <= settings.max_size
            assert nx.is_connected(graph.subgraph(inside))
        if level or not (settings.min_fibres or settings.max_hops is not None):
            for a, b in graph.subgraph(units).edges:
                sizes = len(rosters[a].entries) + len(rosters[b].entries)
                assert rosters[a].name == rosters[b].name or sizes > settings.max_size
        units = {
            name: head
            for head, inside in switches.items()
            for name in inside
            if nx.node_boundary(graph, inside)
        }


def check_bounds(lab, homes):
    """These hold when clusters form. A link that fails later may lengthen a route."""
    settings, graph = lab.clustering, lab.graph()
    fibres = defaultdict(int)
    for one in lab.links:
        fibres[frozenset(one.ends)] = max(fibres[frozenset(one.ends)], one.optics.fibres)
    for group in set(homes.values()):
        inside = graph.subgraph(name for name in graph if homes[name] == group)
        assert all(fibres[frozenset(ends)] >= settings.min_fibres for ends in inside.edges())
        borders = [name for name in inside if set(graph[name]) - set(inside)]
        for ends in combinations(borders, 2) if settings.max_hops is not None else ():
            assert nx.shortest_path_length(inside, *ends) <= settings.max_hops


def random_settings(rng):
    size = rng.choice([1, 2, 3, 4, 6, 9, 50])
    if rng.random() < 0.3:
        return Clustering(method="min-cut", max_size=size)
    bounds = {"min_fibres": rng.choice([0, 0, 3]), "max_hops": rng.choice([None, None, 2])}
    return Clustering(max_size=size, **bounds)


def disturb(rng, network, faults, pace=0.06):
    """Faults come faster than clusters merge. Some nodes and links stay down."""
    for _ in range(faults):
        network.run_for(rng.expovariate(1 / pace))
        if rng.random() < 0.5:
            index = rng.randrange(len(network.lab.links))
            network.set_link_at(index, "down" if network.link_states[index] == "up" else "up")
            continue
        name = rng.choice(list(network.lab.nodes))
        was_running = name in network.switches
        if was_running and len(network.switches) > 1:
            network.kill(name)
        if name not in network.switches and (not was_running or rng.random() < 0.6):
            network.start(name)


def play(seed):
    rng = random.Random(seed)
    lab = optical_lab(rng, rng.randint(2, 30), random_settings(rng))
    network = ClusteringNetwork(lab, start=False, seed=seed)
    for name in lab.nodes:
        if rng.random() < 0.8 or not network.switches:
            network.start(name)
    for _ in range(2):
        disturb(rng, network, rng.randint(1, 25))
        network.settle()
        check(network, {name: one.organiser for name, one in network.switches.items()})
    return network.counters


if __name__ == "__main__":
    total = Counter()
    for seed in range(int(sys.argv[1])):
        print(seed, end="\r", file=sys.stderr)
        total += play(seed)
    print(dict(total))
