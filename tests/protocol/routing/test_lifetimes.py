"""No PTSE ages out on a healthy network, whatever the timers."""

from dataclasses import replace
from itertools import pairwise

from pnni import show
from pnni.model.qos import Request
from pnni.model.timers import Timers
from pnnilab.sim.network import Network
from tests.support.networks import M, converged, lab, reconfigure, using

# Hellos are most of the work of a long run.
SLOW_HELLOS = Timers(hello=100)


def aged_out(network):
    return sum(show.counter(switch, "ptses_aged_out") for switch in network.switches.values())


def test_a_lifetime_leaves_room_for_a_thousand_hops():
    lifetimes = [Timers(refresh=refresh).lifetime for refresh in (2, 10.5, 1000, 1800, 3600)]
    assert lifetimes == [1002, 1011, 2000, 3600, 7200]


def test_hops_do_not_use_up_a_lifetime():
    names = [f"n{index}" for index in range(16)]
    chain = " ".join(f"{a}-{b}" for a, b in pairwise(names))
    network = converged({"A": " ".join(names)}, chain, timers=Timers(refresh=10))
    network.run_for(30)
    assert aged_out(network) == 0


def test_a_long_hold_down_does_not_delay_a_refresh():
    timers = replace(SLOW_HELLOS, refresh=100)
    network = converged({"A": "a b"}, "a-b", timers=timers)
    reconfigure(network, "a", timers=replace(timers, hold_down=3000))
    network.run_for(4000)
    assert aged_out(network) == 0


def test_the_wait_after_a_contest_does_not_delay_a_refresh():
    timers = replace(SLOW_HELLOS, refresh=100)
    network = converged({"A": "a b"}, "a-b", timers=timers)
    reconfigure(network, "a", timers=replace(timers, hold_down=20))
    router = network.switches["a"]._router
    originator = router.hierarchy.originators[0]
    own = next(entry for entry in router.database if entry.key.originator == originator.node)
    for _ in range(12):
        network.act("a", lambda switch: originator.supersede(own))
        while originator.pending:
            network.run_for(10)
    assert aged_out(network) == 0


def test_a_view_outlives_a_reload_that_shortens_refresh():
    groups = {"A": "p m q", "B": "x", "C": "y"}
    settings = {"timers": SLOW_HELLOS, "priorities": {"m": 200}, **using("quasi-stars")}
    network = converged(groups, "p-m m-q p-x q-y", **settings)
    reconfigure(network, "m", timers=replace(SLOW_HELLOS, refresh=10))
    network.call("p", "m", Request(80 * M))
    network.run_for(1900)
    assert aged_out(network) == 0


def test_a_reload_may_lengthen_or_shorten_refresh():
    network = Network(lab({"A": "a b", "B": "c"}, "a-b b-c", timers=SLOW_HELLOS))
    for refresh in (3600, 50, 3600, 500):
        for name in "abc":
            reconfigure(network, name, timers=replace(SLOW_HELLOS, refresh=refresh))
        network.run_for(2500)
    assert aged_out(network) == 0
