"""`pnnilab cluster`, and labs of real daemons that form their own groups."""

import json
import random
from collections import defaultdict
from dataclasses import replace
from itertools import permutations
from xml.etree import ElementTree

import networkx as nx
import pytest

from pnni import show
from pnnilab.live.running import RunningLab
from pnnilab.model.grouping import assign_groups
from pnnilab.sim.network import Network
from pnnilab.sources import load_lab
from pnnilab.studies.fukushima.model import HOLD, Routes
from tests.support.commands import ROOT, ask, run
from tests.support.labs import METRO, awkward_lab
from tests.support.networks import M, link

GERMANY, OPTICAL = "topohub:sndlib/germany50", ROOT / "labs/optical.yaml"
ISLANDS = [["a1", "a2", "a3"], ["b1", "b2", "b3"], ["c1", "c2", "c3"]]


def check_groups(groups, graph, max_size):
    assert sorted(name for names in groups.values() for name in names) == sorted(graph)
    for names in groups.values():
        assert len(names) <= max_size
        assert nx.is_connected(graph.subgraph(names))


def groups_of(status):
    groups = defaultdict(list)
    for node in status["nodes"]:
        groups[node["group"]].append(node["name"])
    return groups


@pytest.mark.parametrize("method", ["blocking-island", "min-cut"])
def test_the_groups_are_printed_written_and_drawn(tmp_path, method):
    words = "pnnilab", "cluster", GERMANY, "--method", method, "--max-size", 7, "--seed", 5
    groups = ask(*words, "-o", tmp_path / "lab.yaml", "--svg", tmp_path / "lab.svg")["groups"]
    check_groups(groups, load_lab(GERMANY).graph(), 7)
    assert ask(*words)["groups"] == groups
    written = load_lab(str(tmp_path / "lab.yaml"))
    assert {group: written.groups[group] for group in groups} == groups
    circles = ElementTree.parse(tmp_path / "lab.svg").findall("{*}circle")
    assert (len(circles), len({one.get("fill") for one in circles})) == (50, len(groups))


def test_a_labs_own_settings_and_wavelengths_carry_over(tmp_path):
    groups = ask("pnnilab", "cluster", OPTICAL, "-o", tmp_path / "fixed.yaml")["groups"]
    assert sorted(groups.values()) == ISLANDS
    given, fixed = load_lab(str(OPTICAL)), load_lab(str(tmp_path / "fixed.yaml"))
    assert (fixed.links, fixed.routing, fixed.clustering) == (given.links, "path-vector", None)
    run("pnnilab", "import", OPTICAL, "-o", tmp_path / "copy.yaml")
    assert load_lab(str(tmp_path / "copy.yaml")).switches == given.switches


def test_the_command_line_overrides_what_no_longer_applies(tmp_path):
    assert ask("pnnilab", "cluster", OPTICAL, "--method", "min-cut")["max_size"] == 3
    done = run("pnnilab", "cluster", METRO, "-o", tmp_path / "lab.yaml")
    assert "the scenario is left out" in done.stderr
    assert load_lab(str(tmp_path / "lab.yaml")).links == load_lab(str(METRO)).links
    assert "need --cluster" in run("pnnilab", "up", METRO, "--max-size", 3, status=2).stderr


def test_the_simulator_runs_either_mode_on_groups_that_form(tmp_path):
    for routing in ("link-state", "path-vector"):
        (tmp_path / "calls.csv").write_text("at,source,destination,bandwidth\n0,a1,b2,1G\n")
        words = "sim", OPTICAL, "--routing", routing, "--calls", tmp_path / "calls.csv"
        assert ask("pnnilab", *words)["calls"][0]["path"] == ["a1", "a2", "b1", "b2"]


def test_any_names_can_be_clustered(tmp_path):
    lab, names = awkward_lab(tmp_path)
    files = "-o", tmp_path / "out.yaml", "--svg", tmp_path / "out.svg"
    groups = ask("pnnilab", "cluster", lab, "--max-size", 2, *files)["groups"]
    check_groups(groups, load_lab(str(tmp_path / "out.yaml")).graph(), 2)
    texts = ElementTree.parse(tmp_path / "out.svg").findall("{*}text")
    assert sorted(one.text for one in texts) == sorted(names)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--max-size", "0"], "'0' is not a whole number from 1"),
        (["--method", "min-cut", "--max-hops", "2"], "min-cut bounds only the size"),
        (["--beta", "5"], "no link has wavelengths"),
        (["-o", METRO], "exists"),
    ],
)
def test_impossible_parameters_are_refused(words, cause):
    assert cause in run("pnnilab", "cluster", METRO, *words, status=2).stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("clustering: {max_size: 0}\nnodes: [a]", ":1: .*not a whole number from 1"),
        ("nodes: {a: {group: A}}\nclustering: {}", ":2: .*do not cluster"),
        ("links:\n- {ends: [a, b], fibres: 2}", ":2: .*carry nothing without `wavelengths`"),
        ("links:\n- {ends: [a, b], wavelengths: 1025}", ":2: .*from 0 to 1024"),
        ("nodes: [a]\nassume: {groups: none}\nrouting: path-vector", ":3: .*needs groups"),
    ],
)
def test_a_lab_file_names_what_cannot_be(tmp_path, text, cause):
    (tmp_path / "lab.yaml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load_lab(str(tmp_path / "lab.yaml"))


def test_computed_groups_keep_narrow_links_between_them():
    ring = [link("a", "b", M), link("b", "c", 9 * M), link("c", "d", M), link("d", "a", 9 * M)]
    groups = assign_groups("abcd", ring, max_size=2)
    assert groups["a"] == groups["d"] != groups["b"] == groups["c"]


def test_the_studys_routes_are_those_of_real_switches():
    lab = load_lab("random:fukushima,nodes=60,seed=1")
    homes = {name: node.group for name, node in lab.nodes.items()}
    model, network = Routes(lab, homes), Network(replace(lab, routing="path-vector"))
    network.converge()
    for name, switch in network.switches.items():
        best = {row["destination"]: row for row in show.inter_routes(switch) if row["best"]}
        assert {to: (len(row["hops"]) - 1, row["lightpaths"]) for to, row in best.items()} == {
            to: ways[name][:2] for to, ways in model.outer.items() if to != homes[name]
        }
        inner = {row["destination"]: row for row in show.intra_routes(switch)}
        assert {to: (len(row["path"]) - 1, row["lightpaths"]) for to, row in inner.items()} == {
            to: way[:2] for to, way in model.inner[name].items() if to != name
        }


def test_the_studys_blocking_on_one_link_is_erlangs(tmp_path):
    (tmp_path / "pair.yaml").write_text("links: [{ends: [a, b], fibres: 2, wavelengths: 5}]")
    routes, erlangs, expected = (
        Routes(load_lab(str(tmp_path / "pair.yaml")), {"a": "", "b": ""}),
        9,
        1,
    )
    for channels in range(1, 11):
        expected = erlangs * expected / (channels + erlangs * expected)
    measured = routes.blocking(2 * erlangs / HOLD, 200_000, random.Random(0))
    assert measured == pytest.approx(expected, rel=0.05)


def test_lightpaths_on_real_daemons(runtime_dir):
    assert sorted(groups_of(ask("pnnilab", "up", OPTICAL)).values()) == ISLANDS
    ctl = "pnnilab", "ctl", "optical", "a1"
    assert "(a1, g-" in run(*ctl, "show", "inter-routes").stdout
    assert "a1 > a2" in run(*ctl, "show", "intra-routes").stdout
    assert "finished" in run(*ctl, "show", "clustering").stdout
    assert ask(*ctl, "path", "b2", "--lightpath")["found"]
    client = RunningLab.open("optical").client("a1")
    body = {"destination": "b2", "lightpath": True}
    calls = [client.request("POST", "/v1/calls", body) for _ in range(8)]
    assert sorted(("c2" in call["path"], call["wavelength"]) for call in calls) == [
        (detour, wavelength) for detour in (False, True) for wavelength in range(4)
    ]
    refused = ask(*ctl, "call", "setup", "b2", "--lightpath", status=1)
    assert refused["cause"].startswith("wavelength unavailable")
    assert "WAVELENGTH" in run(*ctl, "show", "cross-connects").stdout
    assert "--lightpath" in run(*ctl, "call", "setup", "b2", status=2).stderr


@pytest.mark.xdist_group("heavy")
@pytest.mark.parametrize("routing", ["link-state", "path-vector"])
@pytest.mark.thorough
def test_germany50_organises_itself_and_takes_in_a_late_node(runtime_dir, routing):
    status = ask("pnnilab", "up", GERMANY, "--cluster", "blocking-island", "--routing", routing)
    lab, graph = RunningLab.open("germany50"), load_lab(GERMANY).graph()
    assert "group:" not in lab.record.file("Kiel", "yaml").read_text()
    check_groups(groups_of(status), graph, 10)
    late = lab.client("Kassel").get("/v1/clustering")[0]["head"]  # its loss renames a group
    lab.change_node(late, "kill")
    lab.wait(120)
    calls = []
    for source, destination in random.Random(0).sample(
        list(permutations(sorted(graph.nodes - {late}), 2)), 40
    ):
        body = {"destination": destination, "bandwidth_bps": M}
        calls.append((source, lab.client(source).request("POST", "/v1/calls", body)))
        assert calls[-1][1]["state"] == "connected", json.dumps(calls[-1])
    lab.change_node(late, "start")
    lab.wait(120)
    groups = groups_of(lab.status())
    check_groups(groups, graph, 10)
    if routing == "path-vector":
        homes = {name: group for group, names in groups.items() for name in names}
        for name in graph:
            rows = lab.client(name).get("/v1/cluster-map")
            assert {row["node"]: row["cluster"] for row in rows} == homes
    for source, call in calls:
        assert lab.client(source).get(f"/v1/calls/{call['id']}") == call
    source, call = calls[0]
    assert lab.client(source).request("POST", f"/v1/calls/{call['id']}/probe", {})["received"]
    body = {"destination": late, "bandwidth_bps": M}
    assert lab.client(source).request("POST", "/v1/calls", body)["state"] == "connected"
