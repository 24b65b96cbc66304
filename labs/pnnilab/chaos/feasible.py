"""How wide a call must be able to be, worked out on the flat graph."""

import math
from itertools import pairwise

import networkx as nx

from pnnilab.chaos.invariants import live_graph, parts
from pnnilab.chaos.subject import Snapshot
from pnnilab.lab import End


def _keeps_bandwidth(snapshot: Snapshot) -> bool:
    """Whether every group is summed up so that none of its ways looks narrower than it is."""
    return all(
        tables["node"]["routing"] == "link-state"
        and row["scheme"] in ("full-mesh", "budget")
        and row["weights"] in ("staircase", "widest")
        for tables in snapshot.tables.values()
        for row in tables["hierarchy"]
    )


def _narrowest(graph: "nx.Graph[str]") -> float:
    return min((link["width"] for *_, link in graph.edges(data=True)), default=math.inf)


def sure_bandwidth(snapshot: Snapshot, source: str, destination: str) -> int | None:
    """`None` if no path joins the two.

    A route enters each group at most once. One is sure to exist among the links that are wide
    enough if they alone hold together every group that it might cross. Where summing up may
    hide a wide way, the answer is the narrowest link of all, so that any route will do.
    """
    graph = live_graph(snapshot)
    if not nx.has_path(graph, source, destination):
        return None
    free = {
        End(node, link["port"]): link["bandwidth_bps"] - link["reserved_bps"]
        for node, tables in snapshot.tables.items()
        for link in tables["links"]
    }
    widths: nx.MultiGraph[str] = nx.MultiGraph()
    widths.add_nodes_from(graph)
    for a, b in snapshot.links:
        widths.add_edge(a.node, b.node, width=min(free[a], free[b]))
    around = widths.subgraph(nx.node_connected_component(graph, source))
    if not _keeps_bandwidth(snapshot):
        return int(_narrowest(around))
    tree = nx.maximum_spanning_tree(around, weight="width")
    path = nx.shortest_path(tree, source, destination)
    sure: float = min(next(iter(tree[a][b].values()))["width"] for a, b in pairwise(path))
    for part in parts(snapshot):
        if part.name != "(top)" and not part.rows.keys().isdisjoint(path):
            inner = nx.maximum_spanning_tree(widths.subgraph(part.rows), weight="width")
            sure = min(sure, _narrowest(inner))
    return int(sure)
