import random
from dataclasses import replace
from itertools import pairwise, permutations

import networkx as nx
import pytest

from pnni import show
from pnni.model.config import SwitchConfig
from pnni.model.errors import UsageError
from pnni.model.qos import Capacity, Request
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.routing import encode_packet
from pnni.wire.vectors import ClusterHop, Route, Routes, RouteUpdate
from pnnilab.sim.network import Network
from tests.support import oracle, tap
from tests.support.networks import M, converged, lab, link, random_lab

MODE = {"routing": "path-vector"}


def diamond(upper=100 * M, lower=50 * M):
    """
    s - a < b1 - b2 > d1 - d2, and the long way round, a - e - f - d1
            c1 - c2
    """
    return converged(
        {"A": "s a", "B": "b1 b2", "C": "c1 c2", "D": "d1 d2", "E": "e", "F": "f"},
        "s-a a-b1 a-c1 b2-d1 c2-d1 d1-d2 a-e e-f f-d1",
        link("b1", "b2", upper),
        link("c1", "c2", lower),
        **MODE,
    )


def routes(network, node, destination):
    rows = show.inter_routes(network.switches[node])
    return [row for row in rows if row["destination"] == destination]


def clusters_of(route):
    return "".join(hop["cluster"] for hop in route["hops"])


def test_the_three_tables():
    network = diamond(upper=40 * M)
    switch = network.switches["s"]
    assert {row["node"]: row["cluster"] for row in show.cluster_map(switch)} == {
        name: node.group for name, node in network.lab.nodes.items()
    }
    assert [(row["destination"], row["path"]) for row in show.intra_routes(switch)] == [
        ("a", ["s", "a"])
    ]
    found = routes(network, "s", "D")
    assert [(clusters_of(one), round(one["bandwidth_bps"] / M)) for one in found] == [
        ("ACD", 50),
        ("ABD", 40),
        ("AEFD", 100),
    ]
    assert [tuple(hop.values()) for hop in found[0]["hops"]] == [
        ("s", "A", "a"),
        ("c1", "C", "c2"),
        ("d1", "D", None),
    ]
    kinds = {row["type"] for row in show.database(switch) if row["originator"] in "BCDEF"}
    assert kinds == {"nodal-information", "directory", "reachable-addresses"}


def test_crankback_tries_the_alternates_in_turn():
    network = diamond()
    for ends in (("b1", "b2"), ("c1", "c2")):
        network.call(*ends, Request(45 * M))
    network.call("b1", "b2", Request(45 * M))
    call = network.call("s", "d2", Request(20 * M))
    assert (call["path"], call["crankbacks"]) == (["s", "a", "e", "f", "d1", "d2"], 2)
    assert ["".join(one["transit_lists"][0]) for one in call["attempts"]] == ["ABD", "ACD", "AEFD"]
    assert network.call("s", "d2", Request(101 * M))["cause"].startswith("bandwidth unavailable")
    assert network.call("s", "d2", Request(M, max_delay_us=4000))["state"] == "rejected"
    oracle.check_calls(network)


def test_a_failure_withdraws_the_route_and_the_call_moves():
    network = diamond()
    call = network.call("s", "d2", Request(M))
    network.set_link("b2", "d1", "down")
    network.converge()
    assert [clusters_of(one) for one in routes(network, "s", "D")] == ["ACD", "AEFD"]
    assert "c1" in show.call(network.switches["s"], call["id"])["path"]
    oracle.check_calls(network)


def test_a_withdrawal_in_a_clique_does_not_count_to_infinity():
    """The textbook case: every cluster can offer every other a way to one that has gone."""
    names = "abcdefg"
    clique = " ".join(f"{a}-{b}" for a, b in permutations(names, 2) if a < b)
    network = converged({name.upper(): name for name in names + "z"}, clique, "a-z", **MODE)
    log = tap.tap(network)
    network.set_link("a", "z", "down")
    network.converge()
    updates = [seen for seen in log if isinstance(seen.decoded, RouteUpdate)]
    offered = [route for seen in updates for one in seen.decoded.groups for route in one.routes]
    assert offered, "stale alternates are tried, or this test shows nothing"
    assert all(len({hop.cluster for hop in one.hops}) == len(one.hops) for one in offered)
    rounds = (updates[-1].time - updates[0].time) / network.lab.timers.hold_down
    assert rounds <= 2 * len(names)
    for name in names:
        assert not routes(network, name, "Z")
        assert "Z" not in {row["originator"] for row in show.database(network.switches[name])}


def inject(network, sequence, *hops):
    offer = Routes(destination=hops[-1].cluster, routes=(Route(Capacity(0, 1), hops),))
    packet = encode_packet(RouteUpdate(sequence=sequence, groups=(offer,)))
    frame = encode_frame(Channel.ROUTING, packet)
    network.act("a", lambda switch: switch.receive(1, frame, network.now))
    network.run_for(0.01)


def test_loops_stale_updates_and_gaps_are_refused():
    network = converged({"A": "a", "B": "b"}, "a-b", **MODE)
    switch, far = network.switches["a"], bytes([8, 24]) + bytes(20)
    own, theirs = (network.switches[name].config.node_id(1) for name in "ab")
    last = switch._router.vectors.sessions[1].received
    inject(network, last, ClusterHop(1, theirs), ClusterHop(3, far))
    inject(network, last + 1, ClusterHop(1, theirs), ClusterHop(2, own), ClusterHop(3, far))
    assert show.counter(switch, "route_loops_refused") == 1
    assert len(show.inter_routes(switch)) == 1
    inject(network, last + 2, ClusterHop(1, theirs), ClusterHop(3, far))
    assert len(show.inter_routes(switch)) == 2
    inject(network, last + 9, ClusterHop(1, theirs))
    assert show.counter(switch, "malformed") == 1


def test_both_parts_of_a_partitioned_cluster_are_reached():
    network = converged({"A": "a", "B": "b1 b2", "C": "c"}, "a-b1 b1-b2 b2-c c-a", **MODE)
    network.set_link("b1", "b2", "down")
    network.converge()
    for source, destination in permutations(network.switches, 2):
        assert network.call(source, destination, Request(M))["state"] == "connected"


@pytest.mark.parametrize("seed", range(4))
def test_best_routes_have_the_fewest_cluster_hops_that_networkx_finds(seed):
    rng = random.Random(seed)
    network = Network(random_lab(rng, (2, 3, 3), **MODE))
    home = {name: node.group for name, node in network.lab.nodes.items()}
    outside = [n for n, one in enumerate(network.lab.links) if len({home[e] for e in one.ends}) > 1]
    for index in (None, *rng.sample(outside, 2)):
        if index is not None:
            network.set_link_at(index, "down")
        network.converge()
        graph = oracle.live_graph(network)
        between = nx.Graph((home[a], home[b]) for a, b in graph.edges)
        for name, switch in network.switches.items():
            best = [row for row in show.inter_routes(switch) if row["best"]]
            hops = {row["destination"]: len(row["hops"]) - 1 for row in best} | {home[name]: 0}
            assert hops == nx.shortest_path_length(between, home[name])
            for row in best:
                assert all(
                    graph.has_edge(a["egress"], b["ingress"]) for a, b in pairwise(row["hops"])
                )
        for _ in range(10):
            ends = rng.sample(list(home), 2)
            call = network.call(*ends, Request(M // 10))
            assert (call["state"] == "connected") == nx.has_path(graph, *ends)
        oracle.check_calls(network)


def test_the_mode_needs_groups():
    with pytest.raises(UsageError, match="runs between groups"):
        SwitchConfig(name="a", **MODE)


def test_both_neighbours_say_that_the_modes_differ():
    network = Network(lab({"A": "a", "B": "b"}, "a-b", **MODE), start=False)
    events = tap.events(network)
    network.start("a")
    network.start("b", replace(network.lab.switches["b"], routing="link-state"))
    network.run_for(1)
    warned = [name for name, event in events if event.name == "routing modes differ"]
    assert sorted(warned) == ["a", "b"]
