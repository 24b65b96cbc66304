"""The kinds of fault in docs/faults.md that no other test plays."""

import random
from dataclasses import replace

import pytest

from pnni import show
from pnni.model.config import MAX_LINKS
from pnni.model.errors import UsageError
from pnni.model.identifiers import parse_prefix
from pnni.model.qos import Request
from pnni.model.timers import Timers
from pnni.model.units import format_rate
from pnni.wire.ptse import MAX_SEQUENCE
from pnni.wire.routing import Acknowledgement
from pnni.wire.signalling import Message
from pnnilab.sim.network import Network
from pnnilab.sources import load_lab
from tests.support import oracle, tap
from tests.support.networks import M, converged, lab, link, reconfigure


def nothing_is_reserved(network):
    oracle.check_calls(network)
    return not any(row["reserved_bps"] for s in network.switches.values() for row in show.links(s))


@pytest.mark.parametrize("seed", range(12))
def test_a_restart_races_its_own_flush_under_late_acknowledgements(seed):
    rng = random.Random(seed)
    slow = link("b", "c", delay=rng.randrange(100, 40_000))
    groups, timers = {"A": "a b", "B": "c"}, Timers(ack_delay=rng.uniform(0.05, 1))
    network = converged(groups, "a-b a-c", slow, priorities={"a": 200}, timers=timers)
    tap.tap(network, drop=lambda s: isinstance(s.decoded, Acknowledgement) and rng.random() < 0.3)
    network.shut_down("a", rng.uniform(0, 0.005))
    network.run_for(rng.choice([0, 0.01, 0.1]) * rng.random())
    network.start("a")
    network.converge(120)
    oracle.check_hierarchy(network)
    assert network.call("c", "a", Request(M))["state"] == "connected"


@pytest.mark.parametrize("changes", [4, 5])
def test_an_address_that_flaps_within_one_hold_down_ends_up_right_everywhere(changes):
    network = converged({"A": "a b", "B": "c"}, "a-b b-c", timers=Timers(hold_down=1))
    for change in range(changes):
        reconfigure(network, "a", prefixes=() if change % 2 else (parse_prefix("4705"),))
        network.run_for(0.1)
    network.converge()
    for name in "bc":
        known = {
            p for node in show.topology(network.switches[name])["nodes"] for p in node["prefixes"]
        }
        assert ("4705/16" in known) == bool(changes % 2)


@pytest.mark.parametrize("by", ["failure", "priority"])
def test_a_former_leader_leaves_no_logical_node_or_uplink(by):
    groups = {"w/A": "a1 a2 a3", "w/B": "b", "e": "c"}
    network = converged(groups, "a1-a2 a2-a3 a3-b a2-c", priorities={"a1": 200})
    former = {row["node_id"] for row in show.hierarchy(network.switches["a1"])[1:]}
    network.kill("a1") if by == "failure" else reconfigure(network, "a1", priority=1)
    network.converge()
    oracle.check_hierarchy(network)
    for switch in network.switches.values():
        assert not former & {row["originator_id"] for row in show.database(switch)}
        view = show.topology(switch)
        assert {row["to"] for row in view["links"]} <= {node["name"] for node in view["nodes"]}


def test_updates_spread_as_sequence_numbers_run_out():
    network = Network(lab({"A": "a b", "B": "c"}, "a-b b-c", priorities={"a": 200}))
    network.converge()
    for switch in network.switches.values():
        for originator in switch._router.hierarchy.originators:
            for slot in originator._slots.values():
                slot.sequence = MAX_SEQUENCE - 3
        for hello in switch._router.ports.values():
            hello._resources_sequence = MAX_SEQUENCE - 3
        switch._control._serial = 0xFFFF_FFFF - 3
    first, second = network.lab.switches["b"].links
    for delay in range(1001, 1009):
        reconfigure(network, "b", links=(first, replace(second, delay_us=delay)))
        network.converge()
        assert show.path(network.switches["a"], "c", Request(M))["delay_us"] == 1000 + delay
        assert network.call("a", "c", Request(M))["delay_us"] == 1000 + delay
    assert len(show.calls(network.switches["a"])) == 8
    network.converge()
    oracle.check_hierarchy(network)
    assert {call["delay_us"] for call in show.calls(network.switches["a"])} == {2008}


def test_a_very_high_degree_converges_or_names_the_limit():
    network = converged({"A": "a b", "B": "c"}, *["a-b"] * 1100, "b-c")
    assert len(show.database(network.switches["a"])) > 2200  # more than one summary holds
    assert network.call("a", "c", Request(M))["state"] == "connected"
    with pytest.raises(UsageError, match=f"limit of {MAX_LINKS}"):
        Network(lab({"A": "a b"}, *["a-b"] * (MAX_LINKS + 1)))


@pytest.mark.parametrize("hop", range(4))
@pytest.mark.parametrize("by", ["refusal", "no proceeding", "no connect", "kill"])
def test_a_setup_that_is_stopped_at_any_hop_leaves_nothing_reserved(by, hop):
    names = ["a1", "a2", "b1", "b2", "c"]
    line = "a1-a2 a2-b1 b1-b2 b2-c"
    network = converged(
        {"A": "a1 a2", "B": "b1 b2", "C": "c"}, line, timers=Timers(update_period=3600)
    )
    near, far = names[hop : hop + 2]
    other = network.call(far, near, Request(50 * M)) if by == "refusal" else None

    def lost(seen):
        if not isinstance(seen.decoded, Message):
            return False
        if by == "kill" and seen.sender == far and far in network.switches:
            network.at(network.now, lambda: far in network.switches and network.kill(far))
        hushed = seen.sender == far and seen.decoded.reply
        return hushed and (by == "no proceeding" or (by != "refusal" and seen.decoded.type == 7))

    tap.tap(network, drop=lost)
    assert network.call("a1", "c", Request(90 * M, 90 * M))["state"] == "rejected"
    if other:
        network.release(far, other["id"])
    network.run_for(20)
    assert nothing_is_reserved(network)


@pytest.mark.parametrize("spare", [True, False])
def test_a_detour_that_is_cut_during_the_reroute(spare):
    links = ["a-b b-d", link("a", "c", delay=2000), "c-d", *[link("a", "d", delay=9000)] * spare]
    for step in range(16):
        network = converged({"G": "a b c d"}, *links)
        call = network.call("a", "d", Request(90 * M))
        network.set_link("b", "d", "down")
        network.run_for(step * 0.0005)
        network.set_link("c", "d", "down")
        network.converge()
        call = show.call(network.switches["a"], call["id"])
        assert (call["state"], call["path"]) == (
            ("connected", ["a", "d"]) if spare else ("released", [])
        )
        oracle.check_calls(network)


@pytest.mark.parametrize(("text", "bps"), [("9.6k", 9600), ("64k", 64_000), ("1.6T", 16 * 10**11)])
def test_a_rate_is_the_same_from_the_file_to_a_remote_view_and_a_call(tmp_path, text, bps):
    file = tmp_path / "links.csv"
    file.write_text(
        "source,target,bandwidth\n" + "".join(f"{a},{b},{text}\n" for a, b in ("ab", "bc", "cd"))
    )
    imported = load_lab(str(file))
    network = Network(imported.in_groups({"a": "A", "b": "B", "c": "B", "d": "C"}))
    network.converge()
    assert show.links(network.switches["a"])[0]["bandwidth_bps"] == bps
    view = show.topology(network.switches["a"])
    rows = [*view["links"], *(row for node in view["nodes"] for row in node["complex_node"])]
    assert len(rows) > len(view["links"])
    assert all(0 <= bps - row["bandwidth_bps"] < 424 for row in rows)  # less than one cell a second
    assert bps < M or {format_rate(row["bandwidth_bps"]) for row in rows} == {format_rate(bps)}
    assert network.call("a", "d", Request(bps + 1))["state"] == "rejected"
    assert network.call("a", "d", Request(bps))["state"] == "connected"
