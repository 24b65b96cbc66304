import random
from collections import Counter, defaultdict
from dataclasses import replace

import pytest

from pnni import show
from pnni.clustering import placement
from pnni.clustering.cluster import unit_of
from pnni.model.config import Clustering, PeerGroup, SwitchConfig, peer_groups
from pnni.model.errors import UsageError
from pnni.model.identifiers import TOP_GROUP, group_ancestry
from pnni.model.qos import Request
from pnni.wire import clustering as wire
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.routing import Ptsp, encode_packet
from pnni.wire.tlv import first
from pnnilab.sim.clustering import ClusteringNetwork
from pnnilab.sim.network import Network
from tests.support import clusters, oracle, tap
from tests.support.networks import M, lab, link


def organising(*links, **settings):
    ends = (one.replace("-", " ") if isinstance(one, str) else " ".join(one.ends) for one in links)
    return lab({"": " ".join(ends)}, *links, clustering=Clustering(**settings))


def parts(homes):
    found = defaultdict(list)
    for name, group in sorted(homes.items()):
        found[group].append(name)
    return sorted(" ".join(names) for names in found.values())


def homes(network):
    return {name: switch.config.groups[0].name for name, switch in network.switches.items()}


def check(network):
    """The clusters are sound, and have become peer groups like any that are configured."""
    clusters.check(network, {name: one._organiser for name, one in network.switches.items()})
    given = network.lab
    network.lab = given.in_groups(dict.fromkeys(given.nodes, "dead") | homes(network))
    if given.routing == "link-state":
        oracle.check_hierarchy(network)
    oracle.check_calls(network)
    network.lab = given


@pytest.mark.parametrize("first_seed", range(0, 40, 10))
def test_clustering_ends_soundly_whatever_fails_during_merges(first_seed):
    counters = sum((clusters.play(first_seed + n) for n in range(10)), Counter())
    assert counters["merges"] and counters["merges_refused"]


@pytest.mark.parametrize("seed", range(8))
def test_no_link_inside_is_thin_and_no_route_between_borders_too_long(seed):
    settings = Clustering(max_size=8, min_fibres=seed % 4, max_hops=1 + seed % 3, levels=1)
    network = ClusteringNetwork(clusters.optical_lab(random.Random(seed), 30, settings), seed=seed)
    found = network.settle()
    assert len(set(found.values())) < 30
    clusters.check_bounds(network.lab, found)


def test_blocking_island_follows_capacity_and_min_cut_the_number_of_links():
    links = (
        link("a", "b", 90 * M),
        link("c", "d", 90 * M),
        *[link("b", "c", M), link("a", "d", M)] * 2,
    )
    for seed in range(5):
        found = {
            method: ClusteringNetwork(organising(*links, method=method, max_size=2), seed=seed)
            for method in Clustering.METHODS
        }
        assert parts(found["blocking-island"].settle()) == ["a b", "c d"]
        assert parts(found["min-cut"].settle()) == ["a d", "b c"]


def test_crossed_requests_make_one_merge():
    network = ClusteringNetwork(organising(link("a", "b", delay=400_000), levels=1))
    log = tap.tap(network)
    assert parts(network.settle()) == ["a b"]
    kinds = Counter(type(seen.decoded) for seen in log)
    assert (kinds[wire.MergeRequest], kinds[wire.MergeAccept], kinds[wire.MergeRefuse]) == (2, 1, 0)
    assert network.counters["crossed_requests"] == 1


@pytest.mark.parametrize("moment", [wire.MergeRequest, wire.MergeAccept, wire.Report])
@pytest.mark.parametrize("fault", ["link", "sender", "receiver"])
def test_a_loss_at_each_moment_of_a_merge(moment, fault):
    network = ClusteringNetwork(organising("a-b b-c c-d d-e e-f f-a b-e", max_size=4))
    struck = []

    def strike(seen):
        if isinstance(seen.decoded, moment) and not struck:
            index, far, _ = network._directions[seen.sender, seen.port]
            struck.append({"sender": seen.sender, "receiver": far.node}.get(fault))
            network.at(
                network.now,
                lambda: (
                    network.kill(struck[0]) if struck[0] else network.set_link_at(index, "down")
                ),
            )

    tap.tap(network, strike)
    network.settle()
    assert struck
    clusters.check(network, {name: one.organiser for name, one in network.switches.items()})


def test_a_cluster_cut_in_two_becomes_two_and_a_spare_link_changes_nothing():
    network = ClusteringNetwork(organising("a-b b-c c-d a-c"))
    whole = network.settle()
    network.set_link("a", "c", "down")
    assert network.settle() == whole
    network.set_link("b", "c", "down")
    assert parts(network.settle()) == ["a b", "c d"]
    network.set_link("b", "c", "up")
    assert parts(network.settle()) == ["a b c d"]


@pytest.mark.parametrize(("give", "expected"), [(True, ["a b", "c x"]), (False, ["a b c", "x"])])
def test_a_border_on_a_thin_link_is_given_to_a_newcomer(give, expected):
    """y - a = b - c = x, where c is tied to its cluster by 10M and to x by 90M."""
    links = (
        link("a", "b", 50 * M),
        link("b", "c", 10 * M),
        link("c", "x", 90 * M),
        link("a", "y", M),
    )
    settings = {"max_size": 3, "give": give, "afresh_percent": 0, "min_bandwidth_bps": 5 * M}
    network = ClusteringNetwork(organising(*links, **settings), start=False)
    for names in ("abcy", "x"):
        for name in names:
            network.start(name)
        found = network.settle()
    assert parts(found) == [*expected, "y"]
    assert network.counters["gifts"] == give


@pytest.mark.parametrize(("percent", "expected"), [(25, ["a x", "b y"]), (0, ["a b", "x", "y"])])
def test_an_outgrown_cluster_forms_afresh(percent, expected):
    links = link("a", "b", M), link("a", "x", 90 * M), link("b", "y", 90 * M)
    settings = {"max_size": 2, "give": False, "afresh_percent": percent}
    network = ClusteringNetwork(organising(*links, **settings), start=False)
    for names in ("ab", "xy"):
        for name in names:
            network.start(name)
        found = network.settle()
    assert parts(found) == expected


def test_no_switch_learns_more_than_its_own_clusters_and_one_that_asks_to_merge():
    settings = Clustering(max_size=5, levels=1)
    network = Network(clusters.optical_lab(random.Random(1), 25, settings))
    log = tap.tap(network)
    network.converge()
    for seen in log:
        receiver = network._directions[seen.sender, seen.port].far_end.node
        if isinstance(seen.decoded, wire.Profile) and first(seen.decoded.groups, wire.Roster):
            assert unit_of(receiver) in dict(seen.decoded.members)
        if isinstance(seen.decoded, Ptsp) and seen.decoded.group != TOP_GROUP:
            assert homes(network)[seen.sender] == homes(network)[receiver]
    check(network)


@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
@pytest.mark.parametrize("seed", range(2))
def test_connected_calls_outlast_every_regrouping(routing, seed):
    rng = random.Random(seed)
    grown = clusters.optical_lab(rng, 18, Clustering(max_size=3), routing=routing)
    network, names = Network(grown, start=False, seed=seed), list(grown.nodes)
    for name in names[:10]:
        network.start(name)
    network.converge()
    before = homes(network)
    for _ in range(8):
        call = network.call(*rng.sample(names[:10], 2), Request(M, M, lightpath=rng.random() < 0.3))
        assert call["state"] == "connected"
    held = {name: dict(table) for name, table in network.cross_connects.items()}
    changes = []
    network.on_call = lambda name, change: changes.append(change)
    for name in names[10:]:
        network.start(name)
        network.run_for(rng.uniform(0, 1))
    network.converge()
    assert sum(homes(network)[name] != group for name, group in before.items()) > 3
    assert not changes
    assert {name: network.cross_connects[name] for name in held} == held
    assert not any(show.counter(one, "hello_mismatches") for one in network.switches.values())
    for name in names[10:]:
        assert network.call(name, names[0], Request(M))["state"] == "connected"
        assert network.call(names[1], name, Request(M))["state"] == "connected"
    network.converge()
    check(network)


@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
def test_calls_that_are_placed_during_a_regrouping_wait_for_it(routing):
    rng = random.Random(3)
    grown = clusters.optical_lab(rng, 14, Clustering(max_size=3), routing=routing)
    network, names = Network(grown, start=False), list(grown.nodes)
    for name in names[:9]:
        network.start(name)
    network.converge()
    before = homes(network)
    for name in names[9:]:
        network.start(name)
    for _ in range(40):
        network.setup(*rng.sample(names[:9], 2), Request(0))
        network.run_for(0.1)
    network.converge()
    calls = [call for switch in network.switches.values() for call in show.calls(switch)]
    assert any(homes(network)[name] != group for name, group in before.items())
    assert Counter(call["cause"] for call in calls) == {None: 40}
    assert any(call["retries"] for call in calls)
    assert network.call(names[0], "nobody", Request(0))["state"] == "rejected"


@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
@pytest.mark.parametrize("seed", range(2))
def test_whole_switches_recover_from_faults_while_they_cluster(routing, seed):
    rng = random.Random(seed)
    network = Network(clusters.optical_lab(rng, 14, Clustering(max_size=4), routing=routing))
    clusters.disturb(rng, network, 12, pace=0.3)
    network.set_link_at(0, "blackhole")
    network.converge()
    check(network)


def test_configured_and_otherwise_clustering_neighbours_stay_groups_of_their_own():
    mixed = organising("s-a a-b b-c c-x")
    network = Network(mixed, start=False)
    network.start("s", replace(mixed.switches["s"], clustering=None, groups=peer_groups("fixed")))
    network.start("x", replace(mixed.switches["x"], clustering=Clustering(max_size=5)))
    events = tap.events(network)
    network.start("c")
    network.start("b")
    network.converge()
    network.start("a")
    network.converge()
    assert parts(homes(network)) == ["a b c", "s", "x"]
    assert any(event.name == "clustering settings differ" for _, event in events)
    call = network.call("s", "a", Request(M))
    network.kill("b")  # the head, so that a is renamed
    network.converge()
    assert homes(network)["a"] == "g-a"
    assert show.call(network.switches["s"], call["id"]) == call


def test_a_roster_past_the_bound_closes_the_connection():
    network = Network(organising("a-b", max_size=2))
    network.converge()
    members = tuple(wire.Member(name, 0, ()) for name in "abc")
    roster = wire.Roster(version=99, head=unit_of("a"), members=members)
    frame = encode_frame(Channel.ROUTING, encode_packet(wire.Profile(level=0, groups=(roster,))))
    events = tap.events(network)
    network.act("a", lambda switch: switch.receive(1, frame, network.now))
    network.converge()
    assert "a roster has 3 members, and 2 may be" in [e.fields.get("reason") for _, e in events]
    assert parts(homes(network)) == ["a b"]


def test_damaged_and_replayed_packets_cost_at_most_the_connection():
    rng, (network, log) = random.Random(0), clusters.growth()
    own = [seen for seen in log if getattr(seen.decoded, "CODE", 0) >= wire.Introduction.CODE]
    for _ in range(600):
        seen = rng.choice(own)
        data, far = bytearray(seen.payload), network._directions[seen.sender, seen.port].far_end
        for _ in range(rng.randint(0, 2)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 255, rng.randrange(256)])
        frame = encode_frame(Channel.ROUTING, bytes(data))
        network.switches[far.node].receive(far.port, frame, network.now)
        network.act(far.node, lambda switch: None)
        network.run_for(0.01)
    assert sum(show.counter(one, "malformed") for one in network.switches.values()) > 50
    for state in ("down", "up"):
        for index in range(len(network.lab.links)):
            network.set_link_at(index, state)
    network.converge()
    check(network)


def test_any_heads_make_a_valid_group():
    heads = ["a/b", "a-b", "\u00f6" * 50, "x" * 39 + " y"]
    groups = placement.groups_of(heads, PeerGroup(name="", id=TOP_GROUP), 4)
    assert group_ancestry(groups[0].name) == [group.name for group in groups[-2::-1]]
    assert placement.group_name(["a/b"]) != placement.group_name(["a-b"])
    assert SwitchConfig(name="n", groups=groups).groups[0].id[0] == 104


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"max_size": 0}, "max_size must be a whole number from 1"),
        ({"levels": 5}, "levels must be"),
        ({"method": "k-means"}, "unknown method"),
        ({"method": "min-cut", "min_fibres": 5}, "bounds only the size"),
    ],
)
def test_impossible_settings_are_refused(settings, cause):
    with pytest.raises(UsageError, match=cause):
        Clustering(**settings)
