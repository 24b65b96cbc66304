"""The lab file. docs/labs.md lists the keys."""

from dataclasses import replace
from pathlib import Path

import networkx as nx

from pnni.model import identifiers
from pnni.model.config import DEFAULT_PRIORITY, Aggregation
from pnni.model.errors import unknown
from pnni.model.parsing import boolean, whole_number
from pnnid import document, settings
from pnnid.document import Section, Value
from pnnid.settings import DIRECTION_KEYS, Direction
from pnnilab.grouping import DEFAULT_MAX_SIZE, assign_groups
from pnnilab.lab import Lab, Link, Node
from pnnilab.scenario import reading
from pnnilab.sources import hub


def load(path: Path) -> Lab:
    top = document.load(path).section(
        *("name", "source", "defaults", "nodes", "links", "groups", "max_group_size"),
        *("aggregation", "path_selection", "timers", "thresholds", "emulate_links", "scenario"),
    )
    defaults = settings.read_defaults(top["defaults"])
    max_size = top.get("max_group_size", whole_number(2, 10_000), DEFAULT_MAX_SIZE)
    lab = _sourced(top, defaults, max_size) if "source" in top else _listed(top, defaults, max_size)
    lab = replace(
        lab,
        name=top.get("name", identifiers.check_name, path.stem),
        aggregations=_aggregations(top, lab),
        timers=settings.read_timers(top["timers"]),
        thresholds=settings.read_thresholds(top["thresholds"]),
        path_selection=settings.read_path_selection(top["path_selection"]),
        emulate_links=top.get("emulate_links", boolean, True),
        scenario=reading.read(top["scenario"], lab),
        warnings=(*lab.warnings, *_warnings(lab)),
    )
    with top["nodes"].blamed():
        lab.switches  # noqa: B018 - a limit that only the whole can break shows up here
    return lab


def _sourced(top: Section, defaults: Direction, max_size: int) -> Lab:
    for key in ("nodes", "links"):
        if key in top:
            raise top[key].error(f"a lab with a `source` takes its {key} from there")
    if not (source := top["source"].text()).startswith(hub.SCHEME):
        raise top["source"].error("a source looks like topohub:sndlib/germany50")
    stated = "bandwidth" in top["defaults"].section(*DIRECTION_KEYS)
    with top["source"].blamed():
        lab = hub.load(source, defaults, max_size)
    return lab if stated else replace(lab, warnings=(hub.capacity_warning(source), *lab.warnings))


def _listed(top: Section, defaults: Direction, max_size: int) -> Lab:
    nodes = _nodes(top["nodes"])
    links = tuple(
        _link(one, defaults, nodes if "nodes" in top else None) for one in top["links"].items()
    )
    nodes = nodes or {name: Node() for link in links for name in link.ends}
    if not nodes:
        raise top["nodes"].error("the lab has no nodes")
    if not any(node.group for node in nodes.values()):
        groups = assign_groups(list(nodes), (link.ends for link in links), max_size)
        nodes = {name: replace(node, group=groups[name]) for name, node in nodes.items()}
    return Lab(name="", nodes=nodes, links=links)


def _nodes(value: Value) -> dict[str, Node]:
    """A mapping from name to settings, or a plain list of names."""
    if isinstance(value.content, list):
        entries = [(name, replace(name, content="")) for name in value.items()]
    else:
        entries = value.entries()
    nodes: dict[str, Node] = {}
    for key, body in entries:
        section = body.section("group", "priority", "prefixes", "tun")
        if (name := key.read(identifiers.check_name)) in nodes:
            raise key.error(f"node {name!r} is listed twice")
        nodes[name] = Node(
            section.get("group", settings.group_path, ""),
            section.get("priority", settings.priority, DEFAULT_PRIORITY),
            tuple(one.read(identifiers.parse_prefix) for one in section["prefixes"].items()),
            section.get("tun", boolean, False),
        )
    if any(node.group for node in nodes.values()):
        for key, _ in entries:
            if not nodes[key.text()].group:
                raise key.error(f"node {key.text()!r} has no group; give all nodes one, or none")
    return nodes


def _link(value: Value, defaults: Direction, nodes: dict[str, Node] | None) -> Link:
    section = value.section("ends", *DIRECTION_KEYS, "reverse", "token")
    ends = section.require("ends")
    if not isinstance(ends.content, list) or len(ends.content) != 2:
        raise ends.error("a link has two ends, as in `ends: [a1, a2]`")
    a, b = (end.read(identifiers.check_name) for end in ends.items())
    for end in ends.items():
        if nodes is not None and end.text() not in nodes:
            raise end.error(str(unknown("node", end.text(), nodes)))
    if a == b:
        raise ends.error(f"a link cannot lead from {a} to itself")
    forward = settings.read_direction(section, defaults)
    reverse = settings.read_direction(section["reverse"].section(*DIRECTION_KEYS), forward)
    return Link((a, b), forward, reverse, section.get("token", settings.token, 0))


def _aggregations(top: Section, lab: Lab) -> dict[str, Aggregation]:
    aggregations = {"": settings.read_aggregation(top["aggregation"])}
    for key, value in top["groups"].entries():
        if key.text() not in lab.groups:
            raise key.error(str(unknown("group", key.text(), lab.groups)))
        section = value.section("aggregation")
        if "aggregation" in section:
            aggregations[key.text()] = settings.read_aggregation(section["aggregation"])
    return aggregations


def _warnings(lab: Lab) -> list[str]:
    graph, warnings = lab.graph(), []
    if (parts := nx.number_connected_components(graph)) > 1:
        warnings.append(f"the network is in {parts} parts, with no link between them")
    for group, members in lab.groups.items():
        if (parts := nx.number_connected_components(graph.subgraph(members))) > 1:
            warnings.append(f"group {group} is in {parts} parts, and each will elect a leader")
        if not any(lab.nodes[name].priority for name in members):
            warnings.append(f"all of group {group} has priority 0: with no leader, it is cut off")
    return warnings
