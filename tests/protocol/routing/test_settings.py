"""Settings that cannot work together: both ends say what differs, once."""

from dataclasses import replace

import pytest

from pnni import show
from pnni.model.config import Clustering, peer_groups
from pnni.model.identifiers import parse_group_id
from pnni.model.qos import Request
from pnni.model.timers import Timers
from pnni.routing.adjacency.settings import announcement
from pnni.wire.frame import encode_frame
from pnni.wire.routing import Hello, encode_packet
from pnni.wire.settings import NamedGroup, Settings
from pnnid.ctl.render import SHOW
from pnnid.telemetry.recording import state_of
from pnnilab.sim.network import Network
from tests.support import tap
from tests.support.networks import M, lab, link, reconfigure
from tests.support.scripted import Scripted

VECTORS = {"routing": "path-vector"}


def groups(path, **ids):
    """`top` stands for the top group, and `_` for a slash."""
    named = {name.replace("_", "/"): parse_group_id(id) for name, id in ids.items()}
    if "top" in named:
        named[""] = named.pop("top")
    return {"groups": peer_groups(path, named), "address": b""}


def hide_settings(network, names):
    """These switches' hellos announce nothing, as those of version 0.1.0."""

    def on_send(end, data):
        kept = b""
        for channel, payload, decoded in tap.frames(data):
            if end.node in names and isinstance(decoded, Hello):
                others = tuple(one for one in decoded.groups if not isinstance(one, Settings))
                payload = encode_packet(replace(decoded, groups=others))
            kept += encode_frame(channel, payload)
        return kept

    network.on_send = on_send


def started(the_lab, silent=(), **changes):
    """Run the lab, with changes to the configurations of the switches that are named."""
    network = Network(the_lab, start=False)
    events = tap.events(network)
    hide_settings(network, silent)
    for name, config in the_lab.switches.items():
        network.start(name, replace(config, **changes.get(name, {})))
    network.run_for(12)
    return network, events


def shown(network, name):
    rows = show.links(network.switches[name])
    return [tuple(one.values()) for row in rows for one in row["differences"]]


def warned(events, name):
    keys = "setting", "ours", "theirs", "inferred"
    return [
        (event.name, *(event.fields[key] for key in keys))
        for node, event in events
        if node == name and "ours" in event.fields
    ]


def test_a_path_vector_leader_and_a_link_state_border_both_say_so():
    the_lab = lab({"A": "a1 a2", "B": "b"}, "a1-a2 a2-b", priorities={"a1": 200})
    network, events = started(the_lab, a1=VECTORS)
    assert network.call("a1", "b", Request(M))["state"] == "rejected"
    problem = "routing modes differ", "routing"
    assert warned(events, "a1") == [(*problem, "path-vector", "link-state", False)]
    assert warned(events, "a2") == [(*problem, "link-state", "path-vector", False)]
    assert warned(events, "b") == []
    assert network.call("a2", "a1", Request(M))["state"] == "connected"


# What a and b are given, the state of their link, and what a finds.
CONFLICTS = {
    "modes, in nested groups": (
        groups("w/A") | VECTORS,
        groups("w/A"),
        "up",
        [("routing modes differ", "routing", "path-vector", "link-state")],
    ),
    "clustering": (
        {"clustering": Clustering(max_size=5, max_hops=2, min_bandwidth_bps=M)},
        {"clustering": Clustering(method="min-cut", give=False)},
        "up",
        [
            ("clustering settings differ", "clustering.method", "blocking-island", "min-cut"),
            ("clustering settings differ", "clustering.max_size", "5", "10"),
            ("clustering settings differ", "clustering.max_hops", "2", "none"),
            ("clustering settings differ", "clustering.min_bandwidth", "1000000 bit/s", "0 bit/s"),
            ("clustering settings differ", "clustering.give", "true", "false"),
        ],
    ),
    "one name with two IDs": (
        groups("w/A", w="4901", w_A="490101"),
        groups("w/A", w="4901", w_A="490102"),
        "up",
        [("peer groups differ", "ID of group w/A", "490101/24", "490102/24")],
    ),
    "one ID with two names": (
        groups("A", A="4901"),
        groups("B", B="4901"),
        "up",
        [("peer groups differ", "name of group 4901/16", "A", "B")],
    ),
    "one ID under two parents": (
        groups("w/A", w="4901", w_A="490101"),
        groups("w/A", w="4902", w_A="490101"),
        "up",
        [
            ("peer groups differ", "ID of group w", "4901/16", "4902/16"),
            ("peer groups differ", "parent of group 490101/24", "4901/16", "4902/16"),
        ],
    ),
    "no group in common": (
        groups("A"),
        groups("B", top="47"),
        "connecting",
        [("no group in common", "ID of the top group", "49/8", "47/8")],
    ),
    "no group in common, though they cluster together": (
        {"clustering": Clustering()},
        {"clustering": Clustering(), **groups("", top="47")},
        "connecting",
        [("no group in common", "ID of the top group", "49/8", "47/8")],
    ),
    "late acknowledgements": (
        {"timers": Timers(ack_delay=0.5)},
        {"timers": Timers(retransmit=0.5)},
        "up",
        [("timers conflict", "timers", "ack_delay 500 ms", "retransmit 500 ms")],
    ),
}


@pytest.mark.parametrize(("a", "b", "state", "found"), CONFLICTS.values(), ids=CONFLICTS)
def test_both_ends_name_the_setting_and_both_values_once(a, b, state, found):
    network, events = started(lab({"": "a b"}, "a-b"), a=a, b=b)
    at_a = [(problem, setting, ours, theirs, False) for problem, setting, ours, theirs in found]
    at_b = [(problem, setting, theirs, ours, False) for problem, setting, ours, theirs in found]
    assert shown(network, "a") == warned(events, "a") == at_a
    assert shown(network, "b") == warned(events, "b") == at_b
    assert show.links(network.switches["a"])[0]["state"] == state


def test_tokens_that_cancel_are_named():
    the_lab = lab({"A": "a", "B": "b"}, link("a", "b", token=7))
    (far,) = the_lab.switches["b"].links
    network, _ = started(the_lab, b={"links": (replace(far, token=8),)})
    assert shown(network, "a") == [("tokens differ", "token", "7", "8", False)]
    assert shown(network, "b") == [("tokens differ", "token", "8", "7", False)]
    reconfigure(network, "b", links=(replace(far, token=0),))
    network.run_for(1)
    assert shown(network, "a") == shown(network, "b") == []


def test_a_difference_follows_reloads_and_goes_with_the_link():
    network, events = started(lab({"A": "a b"}, "a-b"))
    for ack_delay, count in [(6, 1), (6, 1), (7, 1), (1, 0), (7, 1)]:
        reconfigure(network, "a", timers=Timers(ack_delay=ack_delay))
        network.run_for(2)
        assert len(shown(network, "a")) == len(shown(network, "b")) == count
    assert [one[3] for one in warned(events, "b")] == [f"ack_delay {n} s" for n in (6, 7, 7)]
    assert sorted(name for name, event in events if event.name == "settings agree") == ["a", "b"]
    network.set_link("a", "b", "down")
    assert shown(network, "a") == []


@pytest.mark.parametrize("silent", [(), ("n1", "n2", "n5")])
@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
def test_no_alarm_while_switches_cluster_and_regroup(routing, silent):
    names = [f"n{index}" for index in range(9)]
    ring = " ".join(f"{a}-{b}" for a, b in zip(names, [*names[1:], "n0"], strict=True))
    the_lab = lab({"": " ".join(names)}, ring, clustering=Clustering(max_size=3), routing=routing)
    network, events = started(the_lab, silent, n8={"clustering": None, **groups("fixed")})
    for name in ("n0", "n2", "n4"):
        network.kill(name)
        network.run_for(6)
        network.start(name)
        network.run_for(6)
    assert sum(show.counter(switch, "regroupings") for switch in network.switches.values()) > 9
    assert [warned(events, name) for name in names] == [[]] * 9


def test_regrouping_does_not_repeat_a_warning():
    the_lab = lab({"": "a b c d"}, "a-b b-c c-d", clustering=Clustering(max_size=3))
    network, events = started(the_lab, d={"clustering": Clustering(max_size=4)})
    for name in "ab":
        network.kill(name)
        network.run_for(5)
    assert show.counter(network.switches["c"], "regroupings") > 1
    assert len(warned(events, "c")) == len(warned(events, "d")) == 1


@pytest.mark.parametrize("silent", [(), ("a1", "b", "m")])
@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
def test_no_alarm_in_nested_groups(routing, silent):
    nested = {"w/A": "a1 a2", "w/B": "b", "w": "m", "e/A": "c"}
    _, events = started(lab(nested, "a1-a2 a2-b b-m m-c a1-c", routing=routing), silent)
    assert not [event for _, event in events if "ours" in event.fields]


@pytest.mark.parametrize(
    ("silent", "vectors", "watcher"),
    [
        pytest.param("a1", "a1", "a2", id="a path-vector leader"),
        pytest.param("a1", "a2 b", "a2", id="a link-state leader"),
        pytest.param("a2", "a2 b", "a1", id="a path-vector border"),
        pytest.param("a2", "a1 a2", "b", id="route updates from outside"),
    ],
)
def test_the_mode_of_a_neighbour_that_announces_nothing_is_inferred(silent, vectors, watcher):
    the_lab = lab({"A": "a1 a2", "B": "b"}, "a1-a2 a2-b", priorities={"a1": 200})
    network, events = started(the_lab, [silent], **dict.fromkeys(vectors.split(), VECTORS))
    ours, theirs = (network.switches[name].config.routing for name in (watcher, silent))
    expected = [("routing modes differ", "routing", ours, theirs, True)]
    assert shown(network, watcher) == warned(events, watcher) == expected


@pytest.mark.parametrize(
    ("a", "b", "found"),
    [
        (groups("A") | VECTORS, groups("w/B"), ("routing modes differ", "routing")),
        (groups("A"), groups("B", top="47"), ("no group in common", "ID of the top group")),
        (
            groups("w/A/x", w="4901", w_A="490101"),
            groups("w/A/y", w="4902", w_A="490101"),
            ("peer groups differ", "parent of group 490101/24"),
        ),
        (
            {"clustering": Clustering()},
            {"clustering": Clustering(max_size=3)},
            ("clustering settings differ", "clustering"),
        ),
    ],
)
def test_hellos_and_introductions_without_settings_still_show_something(a, b, found):
    _, events = started(lab({"": "a b"}, "a-b"), ["b"], a=a, b=b)
    assert [(*one[:2], one[-1]) for one in warned(events, "a")] == [(*found, True)]


def test_the_ptses_of_an_earlier_life_raise_no_alarm():
    the_lab = lab({"A": "a1 a2", "B": "b"}, "a1-a2 a2-b", priorities={"a1": 200})
    network, events = started(the_lab, ["a1"], a1=VECTORS)
    network.kill("a1")
    network.run_for(0.1)
    events.clear()
    network.start("a1")
    network.run_for(12)
    assert warned(events, "a2") == []


def test_values_from_a_later_version_are_shown_and_close_nothing():
    peer = Scripted()
    odd = (NamedGroup(b"\xff" * 14, ""),)
    peer.hello(groups=(replace(announcement(peer.switch.config), routing=9, peer_groups=odd),))
    assert [one["theirs"] for one in peer.link["differences"]] == ["unknown (9)", "ff" * 14]
    assert not peer.closed


def test_pnnictl_shows_differences_only_when_there_are_some():
    network, _ = started(lab({"A": "a b c"}, "a-b b-c"), a=VECTORS)
    lines = SHOW["links"](show.links(network.switches["b"])).splitlines()
    assert lines[-2].split() == [
        "PORT",
        "NEIGHBOR",
        "PROBLEM",
        "SETTING",
        "OURS",
        "THEIRS",
        "INFERRED",
    ]
    assert (
        " ".join(lines[-1].split()) == "1 a routing modes differ routing link-state path-vector no"
    )
    assert "PROBLEM" not in SHOW["links"](show.links(network.switches["c"]))
    assert "PROBLEM" not in SHOW["links"](state_of(network.switches["b"])["links"])
