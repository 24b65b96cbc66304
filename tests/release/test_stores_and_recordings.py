"""Today's code opens the stores of calls and the recordings that released daemons write."""

import json
import shutil
from pathlib import Path

import psutil
import pytest

from tests.support.commands import ROOT, eventually
from tests.support.compatibility import assert_kept, only
from tests.support.daemons import Api, Daemon
from tests.support.release import CURRENT

pytestmark = [pytest.mark.xdist_group("heavy"), pytest.mark.thorough]

LADDER = ROOT / "tests/release/files/ladder.yaml"
BOUNDED = {
    "bandwidth_bps": 3 * 10**6,
    "reverse_bandwidth_bps": 10**6,
    "max_delay_us": 30_000,
    "max_jitter_us": 500,
}
REQUEST_KEYS = ("destination", "permanent", "lightpath", *BOUNDED)


def requests(calls):
    return {call["id"]: only(call, *REQUEST_KEYS) for call in calls}


def all_connected(api):
    return all(call["state"] == "connected" for call in api.show("calls"))


def test_a_store_is_taken_over_whole(released, released_lab, stack, runtime_dir):
    status = released_lab(LADDER)
    apis = {node["name"]: Api(node["api"]) for node in status["nodes"]}
    source = apis["a2"]
    calls = [
        source.connect("d1", permanent=True, **BOUNDED),
        source.connect("c1", permanent=True, lightpath=True),
        source.connect(apis["b1"].show("node")["address"], permanent=True, bandwidth_bps=1),
    ]
    store = Path(source.show("node")["store"])
    written = json.loads(store.read_text())
    released.run("pnnilab", "node", "ladder", "kill", "a2")

    upgraded = Daemon(stack, CURRENT, Path(status["directory"], "nodes/a2.yaml"), runtime_dir)
    upgraded.await_answer()
    assert requests(upgraded.show("calls")) == requests(calls)
    eventually(lambda: all_connected(upgraded))
    eventually(lambda: upgraded.carries_frames(calls[0]))

    # Writing the store anew loses nothing of the other calls.
    upgraded.request("DELETE", f"/v1/calls/{calls[-1]['id']}")
    assert_kept(written["calls"][:-1], json.loads(store.read_text())["calls"])


def runs_of(recording):
    """Split a recording into its runs, each a list of entries."""
    runs = []
    for line in filter(None, recording.read_text().splitlines()):
        try:
            entry = json.loads(line)
        except json.JSONDecodeError:  # the daemon was killed as it wrote
            continue
        if "recording" in entry:
            runs.append([])
        runs[-1].append(entry)
    return runs


def whole_reading(run):
    """What `replay` reports once it has read every entry of a run."""
    head = run[0]
    return {
        "switch": head["config"]["name"],
        "inputs": sum("input" in entry for entry in run),
        "checks": sum("state" in entry for entry in run),
        "duration_us": round((run[-1]["at"] - head["at"]) * 1e6),
        "error": None,
    }


def give_every_input(released, status):
    """Put a1 through all that a switch can be told. It is killed once, and then stopped."""
    source = next(Api(node["api"]) for node in status["nodes"] if node["name"] == "a1")
    source.connect("d2", permanent=True, **BOUNDED)
    lightpath = source.connect("b2", lightpath=True)
    source.request("DELETE", f"/v1/calls/{lightpath['id']}")
    source.request("PATCH", "/v1/links/1", {"delay_us": 700})
    source.request("POST", "/v1/drain", {"force": True})
    source.request("DELETE", "/v1/drain")
    source.request("POST", "/v1/reload")
    lines = ["link ladder down a1 b1", "wait ladder", "node ladder kill a1"]
    lines += ["node ladder start a1", "wait ladder"]
    released.run_all(["pnnilab", *line.split()] for line in lines)
    eventually(lambda: all_connected(source))
    daemon = psutil.Process(source.show("node")["pid"])
    daemon.terminate()
    daemon.wait(30)


def assert_read_whole(released, recordings):
    """Today's switch may answer differently, so only what it was told is compared."""
    lines = []
    runs = []
    for recording in recordings:
        for number, run in enumerate(runs_of(recording), start=1):
            lines.append(["pnnilab", "replay", recording, "--run", number, "--json"])
            runs.append(run)
    before = map(json.loads, released.run_all(lines))
    after = map(json.loads, CURRENT.run_all(lines, statuses=(0, 1)))
    for run, old, new in zip(runs, before, after, strict=True):
        assert_kept(whole_reading(run), new)
        assert requests(new["state"]["calls"]) == requests(old["state"]["calls"])
        assert link_values(new) == link_values(old)


def link_values(replayed):
    keys = "port", "bandwidth_bps", "delay_us", "jitter_us", "fibres", "wavelengths"
    return [only(link, *keys) for link in replayed["state"]["links"]]


@pytest.mark.parametrize(
    ("flags", "never_given"),
    [("", set()), ("--cluster blocking-island --routing path-vector", {"computed"})],
    ids=["link-state", "clustering-and-path-vector"],
)
def test_recordings_are_read_whole(released, released_lab, flags, never_given, tmp_path):
    status = released_lab(LADDER, "--record", *flags.split())
    apis = {node["name"]: Api(node["api"]) for node in status["nodes"]}
    originals = {name: apis[name].show("node")["record"] for name in ("a1", "b2", "c2")}
    give_every_input(released, status)
    recordings = [shutil.copy(file, tmp_path / name) for name, file in originals.items()]
    given = {entry.get("input") for one in recordings for run in runs_of(one) for entry in run}
    assert set(released.inspect("vocabulary.py", "recorded_inputs")) - given == never_given
    assert_read_whole(released, recordings)
