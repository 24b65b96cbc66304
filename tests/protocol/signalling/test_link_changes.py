"""Links whose values change under calls, and the orders that a switch gives its data plane."""

import random
from dataclasses import replace

import pytest

from pnni import show
from pnni.model.errors import UsageError
from pnni.model.qos import Request
from pnnilab.sim.network import Network
from tests.support import oracle
from tests.support.networks import M, converged, link, random_lab
from tests.support.workload import random_request, reserved


def triangle():
    return converged({"": "a b c"}, "a-b b-c", link("a", "c", delay=5000))


def change(network, index, end=0, **values):
    """In the lab too, which is what the oracle judges by."""
    old, (node, port) = network.lab.links[index], network.lab.wiring[index][end]
    way = "reverse" if end else "forward"
    links = list(network.lab.links)
    links[index] = replace(old, **{way: getattr(old, way)._replace(**values)})
    network.lab = replace(network.lab, links=tuple(links))
    new = network.lab.switches[node].links[port - 1]
    network.act(node, lambda switch: switch.change_link(new, network.now))


def calls(network):
    network.converge()
    oracle.check_calls(network)
    return show.calls(network.switches["a"])


@pytest.mark.parametrize(("end", "request_"), [(0, Request(30 * M)), (1, Request(0, 30 * M))])
def test_a_narrower_link_sheds_its_newest_calls(end, request_):
    network = triangle()
    for _ in range(3):
        network.call("a", "c", request_)
    change(network, 1, end, bandwidth_bps=60 * M)
    assert [(len(call["path"]), call["reroutes"]) for call in calls(network)] == [
        (3, 0),
        (3, 0),
        (2, 1),
    ]


def test_a_slower_link_keeps_no_call_beyond_its_bound():
    network = triangle()
    for bound in (None, 5000, 2000):
        network.call("a", "c", Request(M, max_delay_us=bound))
    change(network, 1, delay_us=1100)
    assert [call["delay_us"] for call in calls(network)] == [2100, 2100, None]
    change(network, 1, delay_us=9000)
    assert [call["path"] for call in calls(network)] == [["a", "c"], ["a", "c"], []]


def test_a_harmless_change_leaves_calls_alone():
    network = triangle()
    network.call("a", "c", Request(M))
    change(network, 1, bandwidth_bps=M, loss_ratio=0.5)
    change(network, 1, end=1, delay_us=7)
    assert calls(network)[0]["reroutes"] == 0
    switch = network.switches["a"]
    with pytest.raises(UsageError, match="no port 9"):
        switch.change_link(replace(switch.config.links[0], port=9), network.now)


@pytest.mark.parametrize("seed", range(4))
def test_random_changes_during_setups_break_no_promise(seed):
    rng = random.Random(seed)
    network = Network(random_lab(rng, (3, 3)))
    network.converge()
    placed = []
    for _ in range(12):
        for _ in range(4):
            ends = rng.sample(list(network.lab.nodes), 2)
            placed.append((ends[0], network.setup(*ends, random_request(rng, network, *ends))))
        for _ in range(4):
            network.run_for(rng.uniform(0, 0.005))
            values = {"bandwidth_bps": rng.randint(0, 60) * M}, {"delay_us": rng.randint(1, 5000)}
            index = rng.randrange(len(network.lab.links))
            change(network, index, rng.randrange(2), **rng.choice(values))
        network.converge()
        oracle.check_calls(network)
    for call in placed:
        network.release(*call)
    network.converge()
    assert not any(reserved(network))
    assert not any(network.cross_connects.values())
