"""Guided and remembered searches give what a plain one does."""

import math
import random

import networkx as nx

from pnni import show
from pnni.model.qos import Request
from pnni.paths.guide import Guide, Shortcut
from pnni.signalling.planning import search
from pnnilab.sim.network import Network
from tests.support.networks import M, converged, link, random_lab


def test_the_bounds_are_consistent_and_exact_at_the_source():
    for seed in range(150):
        rng = random.Random(seed)
        graph = nx.gnp_random_graph(25, 0.15, seed=rng, directed=True)
        arcs = [Shortcut(*ends, rng.randrange(40), rng.randrange(9)) for ends in graph.edges]
        guide = Guide(0, arcs)
        for _ in range(4):
            goals, bandwidth = rng.sample(range(25), rng.randint(1, 2)), rng.randrange(25)
            wide = [arc for arc in arcs if arc.bandwidth >= bandwidth]
            back = nx.empty_graph(25, nx.DiGraph)
            back.add_weighted_edges_from((arc.head, arc.tail, arc.delay) for arc in wide)
            bound, reached = guide.towards(goals, bandwidth), {0, *nx.ancestors(back, 0)}
            assert bound(0) == nx.multi_source_dijkstra_path_length(back, goals).get(0, math.inf)
            assert all(bound(goal) == 0 for goal in reached.intersection(goals))
            assert all(bound(a.tail) <= a.delay + bound(a.head) for a in wide if a.tail in reached)


def test_a_guide_changes_no_routes_cost(monkeypatch):
    found = 0
    for seed, shape in enumerate([(16,), (4, 5), (3, 2, 4)]):
        rng = random.Random(seed)
        network = Network(random_lab(rng, shape))
        network.converge()
        for _ in range(150):
            source, destination = rng.sample(list(network.switches), 2)
            bounds = rng.choice([None, rng.randint(2000, 20_000)]), rng.choice([None, 900])
            request = Request(rng.randint(1, 70) * M, rng.choice([0, 30 * M]), *bounds)
            switch, answers = network.switches[source], []
            for least in (0, math.inf):
                monkeypatch.setattr(search, "GUIDED_FROM", least)
                switch._control.planner.cache.clear()
                answers.append(show.path(switch, destination, request))
            assert answers[0] == answers[1]
            found += answers[0]["found"]
    assert 100 < found < 400


def test_a_remembered_route_yields_while_its_own_port_is_full():
    network = converged({"": "a b c"}, link("a", "b", 10 * M), "a-c c-b")
    ids = [network.setup("a", "b", Request(6 * M)) for _ in range(2)]
    network.converge()
    calls = [show.call(network.switches["a"], id) for id in ids]
    assert [(one["path"], one["crankbacks"]) for one in calls] == [
        (["a", "b"], 0),
        (["a", "c", "b"], 0),
    ]
