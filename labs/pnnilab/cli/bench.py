"""`pnnilab bench`."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from pnni.model.parsing import whole_number
from pnnid.command import DONE, Parser, cell, checked, emit, label, listing, table
from pnnilab.bench import aggregation, clustering, peers, scale, start
from pnnilab.cli import arguments

_progress = partial(print, file=sys.stderr)
_BOUNDS = "at_most", "at_least"


def _render_start(result: dict[str, Any]) -> str:
    runs = [{"run": number, **run} for number, run in enumerate(result["runs"], start=1)]
    rows = table([*runs, {"run": "median", **result["median"]}], *runs[0])
    return f"{result['lab']}: {result['daemons']} daemons on {result['cores']} cores\n\n{rows}"


def _start(options: argparse.Namespace) -> int:
    lab, choices = arguments.lab_to_run(options), arguments.choices(options)
    result = start.run(lab, options.runs, options.backend, options.timeout, choices)
    emit(options, result, _render_start)
    return DONE


def _render_aggregation(result: dict[str, Any]) -> str:
    titles = {
        "yoo": f"Yoo's setting, mean of {result['groups']} groups",
        "korkmaz": f"Korkmaz's setting, mean of {result['groups']} groups",
        "speed": "100 switches with 20 borders, median of 5 groups",
        "optimal_growth": "The optimal scheme, from its transition matrix",
    }
    return "\n\n".join(
        f"{title}\n{table(result[key], *result[key][0])}" for key, title in titles.items()
    )


def _aggregation(options: argparse.Namespace) -> int:
    emit(options, aggregation.run(options.groups, _progress), _render_aggregation)
    return DONE


def _forwarding(options: argparse.Namespace) -> int:
    from pnnilab.bench import forwarding  # it imports the whole daemon

    result = forwarding.run(options.rounds, _progress)
    emit(options, result, lambda result: table(result["rows"], *result["rows"][0]))
    return DONE


def _clustering(options: argparse.Namespace) -> int:
    emit(options, clustering.run(_progress), lambda done: table(done["rows"], *done["rows"][0]))
    return DONE


def _scale(options: argparse.Namespace) -> int:
    if options.measure is scale.tree_routing:  # computing groups would be wasted
        options.assume.insert(0, ("groups", "none"))
    result = options.measure(arguments.read_lab(options))
    emit(options, result, lambda result: listing(result, *result))
    return DONE


def _spread(figures: dict[str, float]) -> str:
    median, least, most = (cell(key, value) for key, value in figures.items())
    return f"{median} ({least} to {most})"


def _render_comparison(result: dict[str, Any]) -> str:
    rows = [
        row
        | {"pnni": _spread(row["pnni"]), "theirs": _spread(row["theirs"])}
        | {"target": next((f"{label(k)} {row[k]:g}" for k in _BOUNDS if row[k]), None)}
        for row in result["rows"]
    ]
    return table(rows, "measure", "pnni", "peer", "theirs", "times", "target", "met")


def _peers(options: argparse.Namespace) -> int:
    names, lab = options.peer or list(peers.PEERS), arguments.read_lab(options)
    result = peers.run(lab, names, options.runs, options.failures, _progress)
    emit(options, result, _render_comparison)
    return DONE


def add_verb(verb: Callable[[str, str, str], Parser]) -> None:
    benchmark = verb("bench", "run a benchmark", "pnnilab bench start").verbs()
    count = checked(whole_number(1, 1000))

    summary = "compare start-up, repair, memory and idle load with FRR's and BIRD's; needs root"
    parser = benchmark("peers", summary, "sudo pnnilab bench peers --peer frr")
    arguments.add_source(parser, default="topohub:sndlib/germany50")
    parser.add_argument("--peer", choices=peers.PEERS, action="append", help="default: both")
    parser.add_argument("--runs", type=count, default=5, help="default 5")
    parser.add_argument("--failures", type=count, default=3, help="of links per run; default 3")
    parser.set_defaults(run=_peers)

    parser = benchmark("start", "time a lab's start, and measure its memory", "pnnilab bench start")
    arguments.add_lab(parser, default="topohub:sndlib/germany50")
    parser.add_argument("--runs", type=count, default=5, help="default 5")
    arguments.add_launch(parser, backends=("process", "netns", "docker"))
    parser.set_defaults(run=_start)

    summary = "compare one switch's frames per second with a bare relay's"
    parser = benchmark("forwarding", summary, "pnnilab bench forwarding")
    parser.add_argument("--rounds", type=count, default=7, help="default 7")
    parser.set_defaults(run=_forwarding)

    summary = "time a large network's convergence at message level, and size its databases"
    parser = benchmark("converge", summary, "pnnilab bench converge Kdl.graphml")
    arguments.add_source(parser, default="random:transit-stub,nodes=750")
    parser.set_defaults(run=_scale, measure=scale.convergence)

    summary = "time tree routing on a very large network, and size its state"
    parser = benchmark("tree", summary, "pnnilab bench tree 20120601.as-rel.txt")
    arguments.add_source(parser, default="random:transit-stub,nodes=285000")
    parser.set_defaults(run=_scale, measure=scale.tree_routing)

    summary = "time the clustering protocol, and count its messages, on up to 500 nodes"
    benchmark("cluster", summary, "pnnilab bench cluster").set_defaults(run=_clustering)

    summary = "compare the aggregation schemes on the papers' random groups"
    parser = benchmark("aggregation", summary, "pnnilab bench aggregation --groups 10")
    parser.add_argument("--groups", type=count, default=50, help="per setting; default 50")
    parser.set_defaults(run=_aggregation)
