"""`pnnilab cluster`."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pnni.model.config import Clustering
from pnni.model.errors import UsageError
from pnni.model.parsing import whole_number
from pnni.model.units import format_duration
from pnnid.cli.command import DONE, Failure, Parser, checked, emit, table
from pnnilab.cli import arguments
from pnnilab.reports import groups
from pnnilab.sim.clustering import MAX_SWITCHES, ClusteringNetwork
from pnnilab.sim.virtual_links import NotConverged
from pnnilab.sources.writing import write_lab


def _render(done: dict[str, Any]) -> str:
    rows = [
        {"group": group, "size": len(nodes), "nodes": nodes}
        for group, nodes in done["groups"].items()
    ]
    return (
        f"{table(rows, 'group', 'size', 'nodes')}\n\n"
        f"Settled after {format_duration(done['virtual_time_us'])} of virtual time and"
        f" {done['messages']} messages. Links between groups: {done['links_between_groups']}."
    )


def _run(options: argparse.Namespace) -> int:
    for output in (options.output, options.svg):
        arguments.check_output(output, options)
    if options.output and options.svg and options.output.resolve() == options.svg.resolve():
        raise UsageError("the lab file and the picture need a file each")
    lab = arguments.read_lab(options)
    if len(lab.nodes) > MAX_SWITCHES:
        raise UsageError(
            f"clustering is simulated for up to {MAX_SWITCHES} nodes; `import` groups any number"
        )
    settings = arguments.clustering(options, lab) or Clustering()
    if settings.min_fibres and not any(link.optics.wavelengths for link in lab.links):
        raise UsageError("no link has wavelengths, so none has fibres; use --min-bandwidth")
    network = ClusteringNetwork(lab.with_clustering(settings), seed=options.seed)
    try:
        group_of = network.settle()
    except NotConverged as error:
        raise Failure(str(error)) from None
    grouped = lab.in_groups(group_of)
    if options.output:
        if lab.scenario:
            arguments.warn(["the scenario is left out, as it was written for other groups"])
        write_lab(options.output, replace(grouped, scenario=()))
    if options.svg:
        try:
            options.svg.write_text(groups.svg(grouped), encoding="utf-8")
        except OSError as error:
            raise UsageError(f"cannot write {options.svg}: {error.strerror}") from None
    between_groups = sum(group_of[a] != group_of[b] for a, b in (link.ends for link in lab.links))
    done = {
        "groups": {group: grouped.groups[group] for group in sorted(set(group_of.values()))},
        "method": settings.method,
        "max_size": settings.max_size,
        "links_between_groups": between_groups,
        "messages": network.counters["clustering_messages"],
        "virtual_time_us": round(network.settled_at * 1e6),
    }
    emit(options, done, _render)
    return DONE


def add_verb(verb: Callable[[str, str, str], Parser]) -> None:
    parser = verb(
        "cluster",
        "let a lab's nodes form groups, by the daemons' protocol in virtual time",
        "pnnilab cluster topohub:sndlib/germany50 --method blocking-island --max-size 7"
        " -o germany.yaml --svg germany.svg",
    )
    arguments.add_source(parser)
    arguments.add_clustering(parser, "--method", "default: blocking-island")
    add = parser.add_argument
    add("--seed", type=checked(whole_number(0, 2**63)), default=0, help="of the random waits")
    add("--output", "-o", type=Path, metavar="LAB.yaml", help="write the lab with these groups")
    add("--svg", type=Path, metavar="FILE", help="draw the groups")
    add("--force", action="store_true", help="replace files that exist")
    parser.set_defaults(run=_run)
