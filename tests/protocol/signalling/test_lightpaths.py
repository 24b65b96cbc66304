import random
from collections import Counter
from dataclasses import replace

import pytest

from pnni import show
from pnni.model.errors import UsageError
from pnni.model.qos import Request
from pnni.wire.elements import WavelengthSet
from pnni.wire.tlv import first
from pnnid.configuration.settings import Optics
from pnnilab.sim.network import Network
from tests.support import oracle, tap
from tests.support.networks import converged, link, random_lab

LIGHTPATH = Request(0, lightpath=True)


def fibre(a, b, wavelengths, fibres=1, delay=1000):
    return replace(link(a, b, delay=delay), optics=Optics(fibres, wavelengths))


def test_the_set_narrows_hop_by_hop_and_the_lowest_is_booked():
    network = converged(
        {"A": "a b", "B": "c d"}, fibre("a", "b", 8), fibre("b", "c", 4), fibre("c", "d", 8)
    )
    assert network.call("c", "d", LIGHTPATH)["wavelength"] == 0
    log = tap.tap(network)
    assert network.call("a", "d", LIGHTPATH)["wavelength"] == 1
    sets = [first(getattr(seen.decoded, "elements", ()), WavelengthSet) for seen in log]
    assert [one.bitmap for one in sets if one] == [b"\xff", b"\x0f", b"\x0e"]
    oracle.check_calls(network)


def test_each_fibre_and_each_direction_has_its_own_wavelengths():
    network = converged({"A": "a b"}, fibre("a", "b", 2, fibres=2))
    calls = [network.call("a", "b", LIGHTPATH) for _ in range(5)]
    assert [call["wavelength"] for call in calls] == [0, 0, 1, 1, None]
    assert calls[-1]["cause"] == "wavelength unavailable: no route has one free"
    assert network.call("b", "a", LIGHTPATH)["wavelength"] == 0
    assert network.call("a", "b", Request(1000))["state"] == "connected"
    oracle.check_calls(network)


def test_free_but_different_wavelengths_crank_back_to_a_longer_route():
    network = converged(
        {"A": "a b c x"},
        *(fibre("a", "b", 2), fibre("b", "c", 1)),
        *(fibre("a", "x", 1, delay=5000), fibre("x", "c", 1)),
    )
    network.call("a", "b", LIGHTPATH)
    call = network.call("a", "c", LIGHTPATH)
    assert (call["path"], call["crankbacks"]) == (["a", "x", "c"], 1)
    assert call["attempts"][0]["cause"] == "wavelength unavailable"


def test_colliding_calls_keep_their_route_and_take_other_wavelengths():
    network = converged({"A": "a b", "B": "c"}, fibre("a", "b", 8), fibre("b", "c", 8))
    for _ in range(9):
        network.setup("a", "c", LIGHTPATH)
    network.converge()
    calls = show.calls(network.switches["a"])
    assert Counter(call["wavelength"] for call in calls) == Counter([*range(8), None])
    assert show.counter(network.switches["b"], "wavelength_collisions") >= 8
    oracle.check_calls(network)


@pytest.mark.parametrize("destination", ["b", "c", "d"])
@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
def test_a_link_without_wavelengths_is_named_as_the_cause(destination, routing):
    order = ["a-b", "b-c", "c-d"]
    links = [one if one[-1] == destination else fibre(*one.split("-"), 4) for one in order]
    network = converged({"A": "a b", "B": "c d"}, *links, routing=routing)
    call = network.call("a", destination, LIGHTPATH)
    assert call["state"] == "rejected"
    assert call["cause"].startswith("a link has no wavelengths")


def test_a_lightpath_is_a_truth_value():
    with pytest.raises(UsageError, match="true or false"):
        Request(0, lightpath="yes")


def test_taking_fibres_away_moves_their_lightpaths():
    network = converged({"A": "a b"}, fibre("a", "b", 2, fibres=2))
    for _ in range(2):
        network.call("a", "b", LIGHTPATH)
    thinner = replace(network.lab.switches["a"].links[0], fibres=1)
    network.act("a", lambda switch: switch.change_link(thinner, network.now))
    network.converge()
    assert {call["wavelength"] for call in show.calls(network.switches["a"])} == {0, 1}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
def test_no_wavelength_is_booked_twice_and_all_return(seed, routing):
    rng = random.Random(seed)
    lab = random_lab(rng, (3, 4), routing=routing)
    links = (replace(one, optics=Optics(rng.randint(1, 2), 3)) for one in lab.links)
    network = Network(replace(lab, links=tuple(links)))
    network.converge()
    held = []
    for burst in range(8):
        for _ in range(12):
            source, destination = rng.sample(list(lab.nodes), 2)
            held.append((source, network.setup(source, destination, LIGHTPATH)))
        for _ in range(6):
            network.run_for(0.003)
            oracle.booked_channels(network)
            network.release(*held.pop(rng.randrange(len(held))))
        network.set_link_at(burst, "down")
        network.converge()
        oracle.check_calls(network)
        network.set_link_at(burst, "up")
    assert len(oracle.booked_channels(network)) > 10
    assert sum(show.counter(one, "wavelength_collisions") for one in network.switches.values())
    for call in held:
        network.release(*call)
    network.converge()
    assert not oracle.booked_channels(network)
    for near, far in lab.wiring:  # and every one of them can be had again
        port = network.switches[near.node]._control.interfaces[near.port]
        assert port.spectrum.free == 0b111, far
