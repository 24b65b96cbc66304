"""Calls while the hierarchy heals: a group that splits, and a leader that goes."""

from itertools import pairwise

import pytest

from pnni import show
from pnni.model.qos import Request
from pnni.model.timers import PROFILES, Timers
from pnnilab.sim.network import Network
from tests.support.networks import M, lab, link, reconfigure
from tests.support.oracle import check_calls, check_hierarchy

PNNI = PROFILES["pnni"]


def started(*arguments, **settings):
    network = Network(lab(*arguments, **settings))
    network.converge(2000)
    return network


def splitting(delay, **settings):
    """s reaches group D by e1 and by its leader e2, behind which is d."""
    return started(
        {"S": "s", "D": "e1 e2 d"},
        link("e1", "e2", delay=delay),
        link("e2", "d", delay=delay),
        link("s", "e1", delay=delay),
        link("s", "e2", delay=20 * delay),
        priorities={"e2": 200},
        **settings,
    )


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
@pytest.mark.parametrize("delay", [1000, 12_000])
@pytest.mark.parametrize("destination", ["d", "e1"])
def test_a_call_placed_as_its_group_splits_connects(profile, routing, delay, destination):
    timers = PROFILES[profile]
    for wait in (0, delay / 1e6, 8 * timers.hold_down):
        network = splitting(delay, timers=timers, routing=routing)
        network.run_for(timers.reroute)
        network.set_link("e1", "e2", "down")
        network.run_for(wait)
        call = network.call("s", destination, Request(M))
        assert (call["state"], call["cause"]) == ("connected", None), wait


def test_a_call_to_a_switch_that_has_died_is_refused_within_the_reroute_time():
    network = splitting(1000)
    network.kill("d")
    began = network.now
    assert network.call("s", "d", Request(M))["state"] == "rejected"
    assert network.now - began < Timers().reroute + 0.1
    network.converge()
    began = network.now
    assert network.call("s", "d", Request(M))["state"] == "rejected"
    assert network.now - began < Timers().route_wait + 0.1


def test_a_name_that_was_never_known_is_refused_promptly_even_while_others_are_missing():
    network = splitting(1000)
    network.kill("d")
    network.run_for(0.2)
    began = network.now
    assert network.call("s", "nobody", Request(M))["state"] == "rejected"
    assert network.now - began < Timers().route_wait + 0.1


def test_with_no_route_wait_a_new_call_never_waits():
    network = splitting(1000, timers=Timers(route_wait=0))
    network.set_link("e1", "e2", "down")
    assert network.call("s", "d", Request(M))["retries"] == 0


def transit(nested, **settings):
    """s - t1 - t2 - d, where `boss` leads the transit group and hangs off t1."""
    groups = {"S": "s", "T": "t1 t2 boss", "D": "d"}
    if nested:  # boss then leads the region too
        groups = {"S": "s", "R/T": "t1 boss", "R/U": "t2", "D": "d"}
    links = "s-t1 t1-t2 t2-d t1-boss"
    return started(groups, links, priorities={"boss": 200}, timers=PNNI, **settings)


def restart(network):
    network.kill("boss")
    network.run_for(0.5)
    network.start("boss")


DEPARTURES = {
    "killed": lambda network: network.kill("boss"),
    "shut down": lambda network: network.shut_down("boss", 1),
    "cut off": lambda network: network.set_link("t1", "boss", "down"),
    "restarted": restart,
    "outranked": lambda network: reconfigure(network, "boss", priority=1),
}


@pytest.mark.parametrize("departure", DEPARTURES)
@pytest.mark.parametrize(
    ("nested", "routing"), [(False, "link-state"), (True, "link-state"), (False, "path-vector")]
)
def test_calls_cross_a_group_while_it_has_no_leader(departure, nested, routing):
    """Only the change of the logical node's ID, a few hold-downs long, may make a call wait."""
    network = transit(nested, routing=routing)
    DEPARTURES[departure](network)
    end, waits = network.now + 4 * PNNI.reelection, []
    while network.now < end:
        began = network.now
        assert network.call("s", "d", Request(1))["state"] == "connected"
        waits.append(network.now - began)
        network.run_for(0.7)
    assert max(waits) < PNNI.reelection / 2
    network.converge(2000)
    check_calls(network)
    if routing == "link-state":
        check_hierarchy(network)


def test_the_part_without_the_leader_does_not_pass_for_the_group():
    network = splitting(1000, timers=PNNI)
    network.set_link("e1", "e2", "down")
    network.run_for(3 * PNNI.hold_down)
    for source in ("s", "e1"):
        call = network.call(source, "d", Request(M))
        assert (call["state"], call["crankbacks"], call["retries"]) == ("connected", 0, 0)


def test_a_group_that_cannot_elect_is_given_up():
    priorities = {"t1": 0, "t2": 0}
    network = started(
        {"S": "s", "T": "t1 t2 boss", "D": "d"}, "s-t1 t1-t2 t2-d t1-boss", priorities=priorities
    )
    network.kill("boss")
    network.converge()
    assert show.hierarchy(network.switches["t1"])[1]["node_id"] is None
    assert [node["name"] for node in show.topology(network.switches["s"])["nodes"]] == ["s"]


@pytest.mark.parametrize("delay", [1000, 70_000, 300_000])
def test_clusters_on_two_sides_of_a_drained_switch_do_not_flush_each_other_for_ever(delay):
    groups = {"A": "a", "B": "b1 b2", "C": "c", "X": "x", "Y": "y"}
    links = (link(*ends, delay=delay) for ends in pairwise(["x", "a", "b1", "b2", "y", "c"]))
    network = started(groups, *links, routing="path-vector")
    network.act("b1", lambda switch: switch.drain(True, False, network.now))
    network.converge()
    before = network.flooded_bytes
    network.run_for(60)
    assert network.flooded_bytes == before
    network.kill("c")
    network.converge()
    assert "C" not in {row["originator"] for row in show.database(network.switches["a"])}
