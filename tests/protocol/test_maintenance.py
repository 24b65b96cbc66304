"""Draining, permanent calls and changes of configuration, in virtual time."""

import random
from dataclasses import replace

import pytest

from pnni import show
from pnni.model.config import Clustering, peer_groups
from pnni.model.errors import UsageError
from pnni.model.identifiers import parse_prefix
from pnni.model.qos import Request
from pnni.model.timers import Timers
from pnnilab.sim.network import Network
from tests.support import oracle, tap
from tests.support.networks import M, converged, lab, link, random_lab, reconfigure, using

# a - b - d is the quick way, and a - c - d the slow one.
SQUARE = ("a-b b-d", link("a", "c", delay=3000), link("c", "d"))
LAYOUTS = {
    "one group": {"G": "a b c d"},
    "inside a remote group": {"A": "a", "G": "b c d"},
    "a group of its own": {"A": "a", "B": "b", "C": "c", "D": "d"},
    "a border of the source's": {"A": "a b c", "D": "d"},
}


def drain(network, name, on=True, force=False):
    network.act(name, lambda switch: switch.drain(on, force, network.now))
    network.run_for(0.5)
    return show.drain(network.switches[name])["remaining"]


def now(network, source, call):
    return show.call(network.switches[source], call["id"])


@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
@pytest.mark.parametrize("groups", LAYOUTS.values(), ids=LAYOUTS)
def test_a_drained_switch_loses_its_transit_calls_and_keeps_its_own(groups, routing):
    network = converged(groups, *SQUARE, routing=routing)
    for state in ("down", "up"):  # whatever the ranking of routes, the call starts out through b
        network.set_link("a", "c", state)
        network.converge()
        if state == "down":
            through = network.call("a", "d", Request(60 * M, M))
    ending, starting = network.call("a", "b", Request(M)), network.call("b", "d", Request(M))
    changes = []
    network.on_call = lambda name, change: changes.append(change.state)
    assert drain(network, "b") == []
    assert now(network, "a", through).items() >= {"path": ["a", "c", "d"], "moves": 1}.items()
    assert changes == ["connected"]  # it was never without a route
    assert (now(network, "a", ending), now(network, "b", starting)) == (ending, starting)
    assert network.call("d", "a", Request(M))["path"] == ["d", "c", "a"]
    assert network.call("c", "b", Request(M))["state"] == "connected"
    oracle.check_calls(network)


def test_a_call_with_no_other_way_stays_until_one_opens_or_it_is_forced():
    network = converged({"G": "a b c d"}, *SQUARE)
    tight = network.call("a", "d", Request(M, max_delay_us=2000))
    wide = network.call("a", "d", Request(60 * M))
    blocker = network.call("c", "d", Request(90 * M))
    assert drain(network, "b") == [tight["id"], wide["id"]]
    assert now(network, "a", tight) == tight
    assert "b is drained" in network.call("a", "d", Request(20 * M))["cause"]
    network.release("c", blocker["id"])
    network.run_for(2)
    assert now(network, "a", wide)["path"] == ["a", "c", "d"]
    assert drain(network, "b", force=True) == []
    network.converge()
    assert now(network, "a", tight)["state"] == "released"
    drain(network, "b", on=False)
    assert network.call("a", "d", Request(M))["path"] == ["a", "b", "d"]
    oracle.check_calls(network)


@pytest.mark.parametrize("upset", ["release", "old route", "new route"])
def test_a_move_may_be_interrupted_at_any_moment(upset):
    for step in range(14):
        network = converged({"G": "a b c d"}, *SQUARE)
        call = network.call("a", "d", Request(M))
        network.act("b", lambda switch, at=network.now: switch.drain(True, False, at))
        network.run_for(0.1 + step * 0.001)
        if upset == "release":
            network.release("a", call["id"])
        else:
            network.set_link("b" if upset == "old route" else "c", "d", "down")
        network.converge()
        oracle.check_calls(network)
        moved = now(network, "a", call)["moves"]
        survives = upset == "old route" or (upset == "new route" and not moved)
        assert (now(network, "a", call)["state"] == "connected") == survives


def permanent(network, source, destination, request):
    id = network.setup(source, destination, request, permanent=True)
    network.converge()
    return show.call(network.switches[source], id)


@pytest.mark.parametrize("failure", [Network.kill, Network.shut_down])
@pytest.mark.parametrize("victim", ["b", "c"])
def test_a_permanent_call_waits_for_as_long_as_it_takes(victim, failure):
    network = converged({"A": "a b", "C": "c"}, "a-b b-c")
    call = permanent(network, "a", "c", Request(M))
    failure(network, victim)
    network.converge()  # a call that is known to have no route does not hold that up
    network.run_for(300)
    waiting = now(network, "a", call)
    assert (waiting["state"], waiting["cause_code"]) == ("connecting", 3)
    network.start(victim)
    network.converge()
    network.run_for(2)
    assert now(network, "a", call).items() >= {"state": "connected", "cause": None}.items()
    oracle.check_calls(network)


def test_a_permanent_call_that_never_connects_is_rejected_and_a_restored_one_is_not():
    network = converged({"A": "a b"}, "a-b")
    assert permanent(network, "a", "b", Request(200 * M))["state"] == "rejected"
    call = permanent(network, "a", "b", Request(100 * M))
    network.kill("a")
    network.start("a")
    switch = network.switches["a"]
    switch.restore_call(call["id"], "b", Request(100 * M), network.now)
    for bad in (call["id"], "mine", "00000000-4294967296"):
        with pytest.raises(UsageError):
            switch.restore_call(bad, "b", Request(M), network.now)
    network.converge()
    assert now(network, "a", call)["state"] == "connected"
    oracle.check_calls(network)


def views(network):
    return {name: show.topology(switch) for name, switch in network.switches.items()}


@pytest.mark.parametrize("seed", range(4))
def test_a_reconfigured_network_is_like_a_new_one_and_has_lost_no_link_or_call(seed):
    rng = random.Random(seed)
    old = random_lab(rng, (2, 2, 3))
    ranks = rng.sample(range(1, 200), len(old.nodes))
    nodes = {
        name: replace(node, priority=rank, prefixes=(parse_prefix(f"47{rank:02x}"),))
        for (name, node), rank in zip(old.nodes.items(), ranks, strict=True)
    }
    links = tuple(replace(one, token=rng.randrange(3)) for one in old.links)
    timers = Timers(hello=0.2, refresh=4)
    new = replace(old, nodes=nodes, links=links, timers=timers, **using("star"))
    network = Network(old)
    network.converge()
    calls = [network.call("n0", name, Request(M)) for name in old.nodes]
    log = tap.events(network)
    network.lab = new
    for name in new.nodes:
        reconfigure(network, name)
        network.run_for(rng.random() / 10)
    network.run_for(20)
    network.converge()
    assert not [event for _, event in log if event.name == "link down"]
    assert [now(network, "n0", call) for call in calls] == calls
    oracle.check_hierarchy(network)
    for call in calls:
        network.release("n0", call["id"])
    network.converge()
    fresh = Network(new)
    fresh.converge()

    def said(view):  # IDs name leaders, and an incumbent is not unseated by a slightly better one
        nodes = {
            node["name"]: (node["prefixes"], sorted(map(str, node["complex_node"])))
            for node in view["nodes"]
        }
        return nodes, sorted(map(str, view["links"]))

    assert list(map(said, views(network).values())) == list(map(said, views(fresh).values()))


def test_a_new_priority_moves_the_leadership():
    network = converged({"G": "a b"}, "a-b", priorities={"a": 200})
    reconfigure(network, "a", priority=0)
    network.converge()
    assert show.hierarchy(network.switches["a"])[0]["leader"] == "b"


@pytest.mark.parametrize(
    "change", [{"groups": peer_groups("H"), "address": b""}, {"clustering": Clustering()}]
)
def test_a_new_place_restarts_the_links_and_reroutes_the_calls(change):
    network = Network(lab({"G": "a b c d"}, *SQUARE))
    network.converge()
    own, through = network.call("b", "d", Request(M)), network.call("a", "d", Request(M))
    for changes in (change, {}):
        reconfigure(network, "b", **changes)
        network.converge()
        assert (show.node(network.switches["b"])["group"] == "G") == (not changes)
        assert now(network, "b", own)["state"] == now(network, "a", through)["state"] == "connected"
        oracle.check_calls(network)
    oracle.check_hierarchy(network)
    with pytest.raises(UsageError, match="name"):
        reconfigure(network, "b", name="x")
