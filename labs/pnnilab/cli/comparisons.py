"""The verbs of `pnnilab bench` that hold us against something else, in the same run."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from pnni.model.parsing import whole_number
from pnnid.cli.command import DONE, Parser, cell, checked, emit, label, table
from pnnilab.bench import calls, commands, paths, peers
from pnnilab.cli import arguments
from pnnilab.sources import load_lab

_LAB = "topohub:sndlib/germany50"
_RUNS, _FAILURES, _ROUNDS, _HELD, _NODES = 5, 3, 7, 10_000, 1000


def _spread(figures: dict[str, float]) -> str:
    median, least, most = (cell(key, value) for key, value in figures.items())
    return f"{median}{' a second' * ('median_per_s' in figures)} ({least} to {most})"


def _target(row: dict[str, Any]) -> str | None:
    return next((f"{label(key)} {row[key]:g}" for key in ("at_most", "at_least") if row[key]), None)


def _render(result: dict[str, Any]) -> str:
    rows = [
        row | {side: _spread(row[side]) for side in ("pnni", "theirs")} | {"target": _target(row)}
        for row in result["rows"]
    ]
    return table(rows, "measure", "pnni", "peer", "theirs", "times", "target", "met")


def _everything(options: argparse.Namespace) -> dict[str, Any]:
    parts = {"peers": partial(peers.run, load_lab(_LAB), list(peers.PEERS), _RUNS, _FAILURES)}
    if missing := peers.missing(peers.PEERS):
        arguments.progress(
            f"warning: FRR and BIRD are left out, for want of {'; and '.join(missing)}"
        )
        parts.clear()
    parts["calls"] = partial(calls.run, _ROUNDS, _HELD)
    parts["path"] = partial(paths.run, _NODES, _ROUNDS)
    parts["ctl"] = partial(commands.run, 3 * _ROUNDS)
    return {"rows": [row for part in parts.values() for row in part(arguments.progress)["rows"]]}


def _peers(options: argparse.Namespace) -> dict[str, Any]:
    names, lab = options.peer or list(peers.PEERS), arguments.read_lab(options)
    return peers.run(lab, names, options.runs, options.failures, arguments.progress)


def _compare(options: argparse.Namespace) -> int:
    emit(options, options.measure(options), _render)
    return DONE


def add_verbs(bench: Parser, benchmark: Callable[[str, str, str], Parser]) -> None:
    def comparison(name: str, summary: str, measure: Any, **counts: int) -> Parser:
        parser = benchmark(name, summary, f"pnnilab bench {name}")
        for flag, default in counts.items():
            least, most = {"nodes": (2, 10_000), "held": (1, 50_000)}.get(flag, (1, 1000))
            kind, hint = checked(whole_number(least, most)), f"default {default}"
            parser.add_argument(f"--{flag}", type=kind, default=default, metavar="N", help=hint)
        parser.set_defaults(run=_compare, measure=measure)
        return parser

    bench.set_defaults(run=_compare, measure=_everything)
    summary = "compare start-up, repair, memory and idle load with FRR's and BIRD's; needs root"
    parser = comparison("peers", summary, _peers, runs=_RUNS, failures=_FAILURES)
    arguments.add_source(parser, default=_LAB)
    parser.add_argument("--peer", choices=peers.PEERS, action="append", help="default: both")
    comparison(
        "calls",
        "compare calls per second with a bare relay chain, and time setups among many calls",
        lambda options: calls.run(options.rounds, options.held, arguments.progress),
        rounds=_ROUNDS,
        held=_HELD,
    )
    comparison(
        "path",
        "compare constrained path searches with networkx's",
        lambda options: paths.run(options.nodes, options.rounds, arguments.progress),
        nodes=_NODES,
        rounds=_ROUNDS,
    )
    comparison(
        "ctl",
        "compare `pnnictl show links` with an interpreter that does nothing",
        lambda options: commands.run(options.rounds, arguments.progress),
        rounds=3 * _ROUNDS,
    )
