"""The verbs of `pnnilab bench` that compare pnni with something else, in the same run."""

import argparse
from collections.abc import Callable
from typing import Any

from pnni.model.parsing import whole_number
from pnnid.cli.command import DONE, Parser, cell, checked, emit, label, table
from pnnilab.bench import calls, commands, paths, peers
from pnnilab.cli import arguments
from pnnilab.sources import load_lab

_LAB = "topohub:sndlib/germany50"
_RUNS = 5
_FAILURES = 3
_ROUNDS = 7
_HELD = 10_000
_NODES = 1000
_RANGES = {"nodes": (2, 10_000), "held": (1, 50_000)}  # of the flags that go beyond the usual
_USUAL_RANGE = (1, 1000)


def _spread(figures: dict[str, float]) -> str:
    median, least, most = (cell(key, value) for key, value in figures.items())
    if "median_per_s" in figures:
        median += " a second"
    return f"{median} ({least} to {most})"


def _target(row: dict[str, Any]) -> str | None:
    for key in ("at_most", "at_least"):
        if row[key]:
            return f"{label(key)} {row[key]:g}"
    return None


def _render(result: dict[str, Any]) -> str:
    rows = [
        row
        | {"pnni": _spread(row["pnni"]), "theirs": _spread(row["theirs"]), "target": _target(row)}
        for row in result["rows"]
    ]
    return table(rows, "measure", "pnni", "peer", "theirs", "times", "target", "met")


def _everything(options: argparse.Namespace) -> dict[str, Any]:
    """Run every comparison that this machine can, with its defaults."""
    progress = arguments.progress
    results = []
    if missing := peers.missing(peers.PEERS):
        progress(f"warning: FRR and BIRD are left out, for want of {'; and '.join(missing)}")
    else:
        results.append(peers.run(load_lab(_LAB), list(peers.PEERS), _RUNS, _FAILURES, progress))
    results.append(calls.run(_ROUNDS, _HELD, progress))
    results.append(paths.run(_NODES, _ROUNDS, progress))
    results.append(commands.run(3 * _ROUNDS, progress))
    return {"rows": [row for result in results for row in result["rows"]]}


def _peers(options: argparse.Namespace) -> dict[str, Any]:
    names = options.peer or list(peers.PEERS)
    lab = arguments.read_lab(options)
    return peers.run(lab, names, options.runs, options.failures, arguments.progress)


def _compare(options: argparse.Namespace) -> int:
    emit(options, options.measure(options), _render)
    return DONE


def add_verbs(bench: Parser, benchmark: Callable[[str, str, str], Parser]) -> None:
    def comparison(name: str, summary: str, measure: Any, **counts: int) -> Parser:
        parser = benchmark(name, summary, f"pnnilab bench {name}")
        for flag, default in counts.items():
            least, most = _RANGES.get(flag, _USUAL_RANGE)
            kind = checked(whole_number(least, most))
            hint = f"default {default}"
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
