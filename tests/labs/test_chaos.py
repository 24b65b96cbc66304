"""`pnnilab chaos`, and that its checks can fail."""

import json
import os

import pytest

from pnni.routing.election import Election
from pnni.routing.flooding import Flooding
from pnni.routing.ghosts import GhostCollector
from pnni.routing.offers import Offers
from pnni.signalling.admission import Ledger
from pnni.signalling.connection import Connection
from pnni.switch import Switch
from pnnilab.cli.chaos import play
from tests.support.commands import ask, run
from tests.support.labs import METRO, RING
from tests.support.networks import lab


@pytest.mark.parametrize(
    "words",
    [
        "--seed 9",
        "--routing path-vector",
        "--cluster blocking-island --max-size 3 --seed 2",
        "--cluster min-cut --routing path-vector --max-size 4 --seed 4",
        "--scheme quasi-stars --seed 6",
    ],
)
def test_no_violation_in_virtual_time(words):
    done = ask("pnnilab", "chaos", METRO, "--seeds", "2", "--jobs", "1", *words.split())
    assert (done["passed"], done["violations"]) == (2, [])
    assert sum(done["faults"].values()) > 10


def test_a_seed_replays_exactly_in_another_process():
    def digests(hash_seed, *words):
        environment = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
        done = run("pnnilab", "chaos", RING, "--json", *words, env=environment)
        return [one["rounds"] for one in json.loads(done.stdout)["runs"]]

    for flags in ([], ["--cluster", "min-cut", "--max-size", "2"]):
        first, second = digests(1, "--seed", "4", "--seeds", "2", "--jobs", "2", *flags)
        assert [second] == digests(2, "--seed", "5", "--verbose", *flags) != [first]


def forgetful(self, leg, clearing, real=Connection.leg_cleared):
    if leg is not self.upstream:
        real(self, leg, clearing)


def crashing(self, port, now):
    raise KeyError(port)


def halved(self, port, rate_bps, freed, real=Offers.set_available):
    real(self, port, rate_bps // 2, freed)


@pytest.mark.parametrize(
    ("owner", "method", "broken", "violation"),
    [
        (GhostCollector, "watch", lambda *_: None, "ghost PTSE"),
        (Connection, "leg_cleared", forgetful, "orphan cross-connect"),
        (Ledger, "free", lambda *_: None, "reserved, and its calls take"),
        (Election, "update", lambda *_, **__: None, "does not converge"),
        (Flooding, "receive_acknowledgement", lambda *_: None, "does not converge"),
        (Switch, "restore_call", lambda *_: None, "is forgotten"),
        (Offers, "set_available", halved, "is rejected: bandwidth"),
        (Switch, "link_down", crashing, "internal error"),
    ],
)
def test_a_broken_switch_is_caught(monkeypatch, owner, method, broken, violation):
    monkeypatch.setattr(owner, method, broken)
    small = lab({"A": "a b c", "B": "d e"}, "a-b b-c c-a c-d d-e e-a")
    found = (one for seed in range(6) for one in play(small, 3, False, seed)["violations"])
    assert any(violation in one for one in found)


@pytest.mark.xdist_group("heavy")
def test_on_a_running_lab_which_is_left_whole(runtime_dir):
    run("pnnilab", "up", RING)
    done = ask("pnnilab", "chaos", "ring", "--seed", "1", "--rounds", "1")
    assert (done["virtual"], done["violations"]) == (False, [])
    assert done["runs"][0]["rounds"][0]["median_memory_bytes"] > 0
    status = ask("pnnilab", "status", "ring")
    assert status["converged"]
    assert {node["state"] for node in status["nodes"]} == {"running"}
    first = status["nodes"][0]["name"]
    assert (
        json.loads(run("pnnilab", "ctl", "ring", first, "show", "cross-connects", "--json").stdout)
        == []
    )
    run("pnnilab", "node", "ring", "kill", first)
    assert "whole lab" in run("pnnilab", "chaos", "ring", status=1).stderr
    assert "virtual time" in run("pnnilab", "chaos", "ring", "--seeds", "2", status=2).stderr
