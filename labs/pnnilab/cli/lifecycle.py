"""The verbs that start, inspect, disturb and stop a running lab."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

from pnni.model.identifiers import check_name
from pnnid.command import DONE, Parser, checked, emit, table
from pnnid.config import LINK_STATES
from pnnid.ctl import main as pnnictl
from pnnilab.backends import BACKENDS
from pnnilab.cli import arguments
from pnnilab.running import RunningLab
from pnnilab.store import Record


def _render_status(status: dict[str, Any]) -> str:
    verdict = "converged" if status["converged"] else f"not converged: {status['waiting_for'][0]}"
    rows = table(status["nodes"], "name", "group", "state", "leader", "border", "pid")
    files = f"Logs and configurations are in {status['directory']}/nodes"
    return f"{rows}\n\nLab {status['name']} is {verdict}.\n{files}"


def _up(options: argparse.Namespace) -> int:
    lab = arguments.lab_from(options)
    name = check_name(options.name or lab.name)
    print(f"starting {len(lab.nodes)} switches as lab {name}", file=sys.stderr)
    timers = lab.timers
    elections = (
        2
        * (timers.peer_search + timers.election_delay)
        * max(len(one.groups) for one in lab.switches.values())
    )
    timeout = 60 + len(lab.nodes) + elections if options.timeout is None else options.timeout
    with RunningLab.launch(lab, name, options.backend, timeout, keep=True) as running:
        status = running.status()
    emit(options, status, _render_status)
    return DONE


def _status(options: argparse.Namespace) -> int:
    emit(options, RunningLab.open(options.name).status(), _render_status)
    return DONE


def _wait(options: argparse.Namespace) -> int:
    RunningLab.open(options.name).wait(options.timeout)
    emit(options, {"name": options.name, "converged": True}, lambda _: "converged")
    return DONE


def _link(options: argparse.Namespace) -> int:
    RunningLab.open(options.name).set_link(options.a, options.b, options.state)
    done = {"ends": [options.a, options.b], "state": options.state}
    emit(options, done, lambda _: f"{options.a} - {options.b}: {options.state}")
    return DONE


def _node(options: argparse.Namespace) -> int:
    running = RunningLab.open(options.name)
    running.change_node(options.node, options.verb)
    done = {"name": options.node, **running.backend.presence(options.node)._asdict()}
    emit(options, done, lambda done: f"{done['name']}: {done['state']}")
    return DONE


def _ctl(options: argparse.Namespace) -> int:
    record = Record.open(options.name)
    api = record.api_sockets()[record.check_node(options.node)]
    return pnnictl.main(["--api", str(api), *["--json"] * options.json, *options.words])


def _list(options: argparse.Namespace) -> int:
    rows = [
        {
            "name": record.name,
            "backend": record.backend,
            "nodes": len(record.groups),
            "running": sum(backend.presence(node).state == "running" for node in record.groups),
        }
        for record in Record.all()
        for backend in [BACKENDS[record.backend](record)]
    ]
    emit(options, rows, lambda rows: table(rows, "name", "backend", "nodes", "running"))
    return DONE


def _down(options: argparse.Namespace) -> int:
    RunningLab.open(options.name).down()
    emit(options, {"name": options.name}, lambda _: f"lab {options.name} is down")
    return DONE


def add_verbs(verb: Callable[[str, str, str], Parser]) -> None:
    seconds = checked(arguments.seconds)

    up = verb("up", "start a lab, and return once it has converged", "pnnilab up labs/metro.yaml")
    arguments.add_lab(up)
    up.add_argument("--name", help="default: the lab's own")
    up.add_argument("--backend", choices=BACKENDS, default="process")
    up.add_argument(
        "--timeout", type=seconds, metavar="SECONDS", help="default: by size and timers"
    )
    up.set_defaults(run=_up)

    def named(name: str, summary: str, words: str, run: Callable[..., int]) -> Parser:
        parser = verb(name, summary, f"pnnilab {name} metro {words}".strip())
        parser.add_argument("name", metavar="NAME", help="a running lab")
        parser.set_defaults(run=run)
        return parser

    named("status", "show a lab's nodes, and whether it has converged", "", _status)

    wait = named("wait", "return once a lab has converged", "--timeout 10", _wait)
    wait.add_argument("--timeout", type=seconds, default=60.0, metavar="SECONDS", help="default 60")

    link = named("link", "cut, restore or silence the links between two nodes", "down a1 a2", _link)
    link.add_argument("state", choices=LINK_STATES)
    link.add_argument("a", metavar="A")
    link.add_argument("b", metavar="B")

    node = named("node", "kill, start, pause or resume a node", "kill a1", _node)
    node.add_argument("verb", choices=("kill", "start", "pause", "resume"))
    node.add_argument("node", metavar="NODE")

    ctl = named("ctl", "run pnnictl against a node", "a1 call setup d2 --bandwidth 10M", _ctl)
    ctl.add_argument("node", metavar="NODE")
    ctl.add_argument("words", nargs=argparse.REMAINDER, metavar="WORDS")

    verb("list", "list the labs that are up", "pnnilab list").set_defaults(run=_list)
    named("down", "stop a lab and remove its files", "", _down)
