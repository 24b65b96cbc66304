"""Flooding ends: a PTSE and its flush do not chase each other round a ring."""

from collections import defaultdict
from functools import partial
from itertools import pairwise

import pytest

from pnni import show
from pnni.model.config import Limits
from pnni.model.qos import Request
from pnni.model.timers import Timers
from pnni.routing.flooding import flush_memory
from pnni.wire import ptse
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.routing import (
    Acknowledged,
    Acknowledgement,
    DatabaseSummary,
    NodalAcknowledgement,
    NodalSummary,
    PtseRequest,
    Ptsp,
    Summarised,
    encode_packet,
)
from pnnilab.sim.network import Network
from tests.support import oracle
from tests.support.commands import run
from tests.support.networks import M, converged, lab, link
from tests.support.scripted import Scripted, of
from tests.support.vectors import GROUP, NODE_A


def total(network, counter):
    return sum(show.counter(switch, counter) for switch in network.switches.values())


def falls_quiet(network, within):
    network.run_for(within)
    before = total(network, "ptses_sent")
    network.run_for(within / 4)
    return total(network, "ptses_sent") == before


def open_ring(size, delay_us):
    """A ring that is open beside r0, and a spur r0-x-y whose last link is down."""
    ring = [f"r{index}" for index in range(size)]
    links = [link(a, b, delay=delay_us) for a, b in pairwise([*ring, "r0"])]
    groups = {"G": " ".join([*ring, "x", "y"])}
    network = Network(lab(groups, *links, "r0-x x-y"))
    gap = ring[0], ring[-1]
    network.set_link(*gap, "down")
    network.set_link("x", "y", "down")
    network.converge(600)
    return network, gap


def flap_while_the_ring_closes(network, gap, lead, length):
    """The spur comes up `lead` seconds before the repair, and stays up for `length`."""
    repair = network.now + max(lead, 0)
    network.at(repair, partial(network.set_link, *gap, "up"))
    network.at(repair - lead, partial(network.set_link, "x", "y", "up"))
    network.at(repair - lead + length, partial(network.set_link, "x", "y", "down"))


@pytest.mark.parametrize("lead_ms", [70, 80, 90])
def test_a_flush_does_not_chase_its_ptse_round_a_repaired_ring(lead_ms):
    network, gap = open_ring(16, 5000)
    flap_while_the_ring_closes(network, gap, lead_ms / 1000, 0.06)
    assert falls_quiet(network, within=6)
    network.converge()
    oracle.check_hierarchy(network)


def closed_ring(size, delay_us, nested):
    """If nested, the ring passes through groups of two, in two regions."""
    ring = [f"r{index}" for index in range(size)]
    groups = defaultdict(str)
    for index, name in enumerate(ring):
        groups[f"R{2 * index // size}/G{index // 2}" if nested else "G"] += f" {name}"
    links = [link(a, b, delay=delay_us) for a, b in pairwise([*ring, "r0"])]
    # A flush must be acknowledged before the copy is round, or there is no chase.
    timers = Timers(ack_delay=0.001, hello=max(0.5, 10 * delay_us / 1e6))
    network = Network(lab(groups, *links, timers=timers))
    network.converge(2000)
    return network


def send_one_way_round(network, lifetime, id=99):
    """Give r0 a stranger's PTSE of the top group, as if from the last switch of the ring."""
    config = network.switches["r0"].config
    top = config.groups[-1].id
    stranger = top[:1] + b"\xee" * 21
    one = ptse.Ptse(type=0xABC, id=id, sequence=1, lifetime=lifetime, body=b"")
    packet = Ptsp(originator=stranger, group=top, groups=(ptse.seal(stranger, top, one),))
    frame = encode_frame(Channel.ROUTING, encode_packet(packet))
    network.act("r0", lambda switch: switch.receive(config.links[-1].port, frame, network.now))


@pytest.mark.parametrize("nested", [False, True], ids=["flat", "nested"])
@pytest.mark.parametrize(
    ("size", "delay_us"),
    [(24, 100), (16, 1000), (5, 5000), (9, 40_000), (6, 300_000), (12, 1_000_000)],
)
def test_a_chase_ends_on_its_third_lap(size, delay_us, nested):
    network = closed_ring(size, delay_us, nested)
    hop = delay_us / 1e6 + 50e-6
    for id, hops_behind in enumerate([0.1, 0.9, 1.5, size / 4]):
        before = total(network, "ptses_sent")
        send_one_way_round(network, 3600, id)
        network.run_for(hops_behind * hop)
        send_one_way_round(network, 0, id)
        assert falls_quiet(network, within=4 * size * hop)
        assert total(network, "ptses_sent") - before <= 6 * size
    assert total(network, "flushes_repeated")
    network.converge()


def test_the_lifetime_ends_a_chase_that_no_switch_remembers(monkeypatch):
    monkeypatch.setattr(flush_memory, "REMEMBERED_FOR", 0)
    network = closed_ring(8, 5000, nested=False)
    send_one_way_round(network, 200)
    network.run_for(0.005)
    send_one_way_round(network, 0)
    assert not falls_quiet(network, within=0.5)
    assert falls_quiet(network, within=2)
    network.converge()


def copy(sequence, lifetime=600, id=9):
    one = ptse.Ptse(type=0xABC, id=id, sequence=sequence, lifetime=lifetime, body=b"")
    return Ptsp(originator=NODE_A, group=GROUP, groups=(ptse.seal(NODE_A, GROUP, one),))


def answers(sent):
    """The sequence number and lifetime of each of node A's PTSEs that the switch sent."""
    packets = [packet for packet in of(Ptsp, sent) if packet.originator == NODE_A]
    return [(one.sequence, one.lifetime) for packet in packets for one in packet.groups]


def held(peer):
    rows = show.database(peer.switch)
    return [row["sequence"] for row in rows if row["id"] >= 9 and row["lifetime_s"]]


def acknowledge(peer, sent):
    for packet in of(Ptsp, sent):
        rows = tuple(Acknowledged(p.id, p.sequence, p.checksum, p.lifetime) for p in packet.groups)
        group = NodalAcknowledgement(originator=packet.originator, ptses=rows)
        peer.say(Acknowledgement(groups=(group,)))


def after_flushes(*sequences, **settings):
    peer = Scripted(priority=0, **settings)
    acknowledge(peer, peer.synchronise())
    for sequence in sequences:
        peer.say(copy(sequence))
        assert held(peer) == [sequence]
        peer.say(copy(sequence, lifetime=0))
    return peer


@pytest.mark.parametrize("flushed", [(5,), (5, 6), (5, 5, 6)])
def test_a_first_flush_does_not_bind(flushed):
    peer = after_flushes(*flushed)
    assert answers(peer.say(copy(5))) == []
    assert held(peer) == [5]


@pytest.mark.parametrize("flushed", [(5, 5), (5, 2)])
@pytest.mark.parametrize("sequence", [1, 5])
def test_a_second_flush_answers_a_copy_that_is_no_newer(flushed, sequence):
    peer = after_flushes(*flushed)
    sent = peer.say(copy(sequence))
    assert answers(sent) == [(5, 0)]
    assert held(peer) == []
    acknowledge(peer, sent)
    peer.say(copy(6))
    assert held(peer) == [6]


def test_a_binding_flush_is_forgotten_in_time():
    peer = after_flushes(5, 5)
    for _ in range(101):
        acknowledge(peer, peer.wait(10))
        peer.hello()
    peer.say(copy(5))
    assert held(peer) == [5]


def test_the_oldest_flush_is_forgotten_at_the_limit():
    peer = after_flushes(5, 5, limits=Limits(ptses=100))
    for id in range(10, 110):
        peer.say(copy(1, id=id))
        peer.say(copy(1, lifetime=0, id=id))
    peer.say(copy(5))
    assert held(peer) == [5]


def test_loading_ends_when_a_requested_ptse_meets_a_binding_flush():
    peer = after_flushes(5, 5)
    (opening,) = of(DatabaseSummary, peer.say(DatabaseSummary(flags=0, sequence=12345)))
    one = copy(4).groups[0]
    row = Summarised(one.type, one.id, one.sequence, one.checksum, one.lifetime)
    listing = (NodalSummary(originator=NODE_A, group=GROUP, ptses=(row,)),)
    sent = peer.say(DatabaseSummary(flags=0, sequence=opening.sequence, groups=listing))
    assert of(PtseRequest, sent)
    peer.say(DatabaseSummary(flags=0, sequence=opening.sequence + 1))
    assert answers(peer.say(copy(4))) == [(5, 0)]
    assert peer.link["state"] == "up"


@pytest.mark.parametrize("fault", ["restart", "partition"])
def test_a_switch_that_keeps_coming_back_supersedes_its_binding_flushes(fault):
    network = converged({"A": "a b c", "B": "d"}, "a-b b-c c-d")
    for _ in range(6):
        if fault == "restart":
            network.shut_down("a")
            network.converge()
            network.start("a")
        else:
            network.set_link("a", "b", "down")
            network.converge()
            network.set_link("a", "b", "up")
        network.converge()
        oracle.check_hierarchy(network)
        assert network.call("d", "a", Request(M))["state"] == "connected"


def test_a_copy_with_one_second_left_goes_no_further():
    network = converged({"A": "a b c d"}, "a-b b-c c-d", priorities=dict.fromkeys("abc", 0))
    switch = network.switches["a"]
    group = switch.config.groups[0].id
    stranger = switch.config.node_id()[:-2] + b"\xff\0"
    one = ptse.Ptse(type=0xABC, id=99, sequence=1, lifetime=2, body=b"")
    packet = Ptsp(originator=stranger, group=group, groups=(ptse.seal(stranger, group, one),))
    frame = encode_frame(Channel.ROUTING, encode_packet(packet))
    network.act("b", lambda b: b.receive(1, frame, network.now))
    network.run_for(0.5)
    holders = [
        name
        for name, switch in network.switches.items()
        if any(row["id"] == 99 for row in show.database(switch))
    ]
    assert holders == ["b", "c"]
    assert falls_quiet(network, within=4)


def test_flooding_ends_under_chaos_on_long_links():
    assumed = "--assume", "max_group_size=3", "--assume", "delay=280ms"
    network = "topohub:topozoo/Packetexchange"
    run("pnnilab", "chaos", network, *assumed, "--seed", "5151", "--rounds", "2")
