"""What must hold in a calm network, judged from the API's tables and the flat graph alone."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx

from pnnilab.chaos.subject import Order, Snapshot
from pnnilab.lab import End


class Part(NamedTuple):
    """A connected part of a peer group, with what each of its switches says of that group."""

    name: str
    rows: dict[str, dict[str, Any]]


def live_graph(snapshot: Snapshot) -> "nx.Graph[str]":
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(snapshot.tables)
    graph.add_edges_from((a.node, b.node) for a, b in snapshot.links)
    return graph


def parts(snapshot: Snapshot) -> list[Part]:
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for node, tables in snapshot.tables.items():
        for row in tables["hierarchy"]:
            groups[row["id"]][node] = row
    graph = live_graph(snapshot)
    return [
        Part(rows[part[0]]["group"] or "(top)", {node: rows[node] for node in part})
        for rows in groups.values()
        for part in sorted(map(sorted, nx.connected_components(graph.subgraph(rows))))
    ]


def violations(snapshot: Snapshot, promised: Mapping[str, Order]) -> list[str]:
    found = []
    for part in parts(snapshot):
        found += [*_databases(snapshot, part), *_leaders(snapshot, part)]
    return [*found, *_circuits(snapshot), *_promises(snapshot, promised)]


def _databases(snapshot: Snapshot, part: Part) -> Iterator[str]:
    """Source-oriented views are meant to differ, but they can be ghosts like any other PTSE."""
    members = {row["node_id"] for row in part.rows.values()} - {None}
    held = {}
    for node, group in part.rows.items():
        rows = [one for one in snapshot.tables[node]["database"] if one["level"] == group["level"]]
        held[node] = {
            (row["originator_id"], row["id"], row["sequence"], row["bytes"])
            for row in rows
            if row["type"] != "source-view"
        }
        originators = {row["originator_id"]: row["originator"] for row in rows}
        for ghost in sorted(originators.keys() - members):
            yield f"{node} holds a ghost PTSE of {originators[ghost]} in group {part.name}"
        if members - originators.keys():
            yield f"{node} lacks the PTSEs of a member of group {part.name}"
    first, *others = held
    for node in others:
        if held[node] != held[first]:
            yield f"the databases of {first} and {node} differ in group {part.name}"


def _leaders(snapshot: Snapshot, part: Part) -> Iterator[str]:
    """Nobody is elected above path-vector groups, or among switches that all have priority 0."""
    nodes = [snapshot.tables[node]["node"] for node in part.rows]
    if part.name == "(top)" and nodes[0]["routing"] == "path-vector":
        return
    leading = [node for node, row in part.rows.items() if row["election"] == "leader"]
    if len(leading) != any(node["priority"] for node in nodes):
        yield f"the part of group {part.name} with {nodes[0]['name']} has {len(leading)} leaders"
    elif len({row["leader"] for row in part.rows.values() if row["node_id"]}) > 1:
        yield f"the switches of group {part.name} name different leaders"


def _circuits(snapshot: Snapshot) -> Iterator[str]:
    """Follows each connected call label by label, and accounts for every reserved bit."""
    far = {near: other for ends in snapshot.links for near, other in (ends, ends[::-1])}
    unclaimed: dict[tuple[str, int | None, str], dict[str, Any]] = {}
    for node, tables in snapshot.tables.items():
        for row in tables["cross-connects"]:
            if (key := (node, row["in_port"], row["in_label"] or row["call"])) in unclaimed:
                yield f"{node} has two cross-connects for {key[2]}"
            unclaimed[key] = row
    expected: Counter[End] = Counter()
    for source, tables in snapshot.tables.items():
        for call in (one for one in tables["calls"] if one["state"] == "connected"):
            path, row = [source], unclaimed.pop((source, None, call["id"]), None)
            while row and (out := End(path[-1], row["out_port"])) in far:
                expected[out] += call["bandwidth_bps"]
                expected[far[out]] += call["reverse_bandwidth_bps"]
                path.append(far[out].node)
                row = unclaimed.pop((*far[out], row["out_label"]), None)
            if not row or row["out_port"] or row["call"] != call["id"] or path != call["path"]:
                yield f"call {call['id']} from {source} is connected, but breaks off at {path[-1]}"
    for (node, *_), row in unclaimed.items():
        yield f"{node} has an orphan cross-connect of call {row['call']}"
    for node, tables in snapshot.tables.items():
        for link in tables["links"]:
            reserved, due = link["reserved_bps"], expected[End(node, link["port"])]
            if reserved != due or reserved > link["bandwidth_bps"]:
                yield (
                    f"port {link['port']} of {node} has {reserved} of {link['bandwidth_bps']} bit/s"
                    f" reserved, and its calls take {due}"
                )


def _promises(snapshot: Snapshot, promised: Mapping[str, Order]) -> Iterator[str]:
    graph = live_graph(snapshot)
    for id, (source, destination, *_) in promised.items():
        if source in graph:
            calls = snapshot.tables[source]["calls"]
            state = next((call["state"] for call in calls if call["id"] == id), "forgotten")
            reachable = destination in graph and nx.has_path(graph, source, destination)
            if state != ("connected" if reachable else "connecting"):
                yield f"the permanent call {id} from {source} to {destination} is {state}"
