"""How the clustering protocol's time and messages grow with the network and the cluster size."""

import time
from collections.abc import Callable
from typing import Any

from pnni.model.config import Clustering
from pnnilab.sim.clustering import ClusteringNetwork
from pnnilab.sources import load_lab

# Nodes, and the largest cluster. That is the square root of the nodes, as in the paper, except
# in the last two cases.
_CASES = ((50, 7), (100, 10), (200, 14), (500, 22), (500, 11), (500, 44))


def _measure(source: str, max_size: int) -> dict[str, Any]:
    lab = load_lab(source).with_clustering(Clustering(max_size=max_size))
    began = time.monotonic()
    network = ClusteringNetwork(lab)
    group_of = network.settle()
    return {
        "nodes": len(group_of),
        "links": len(lab.links),
        "max_size": max_size,
        "clusters": len(set(group_of.values())),
        "real_time_us": round((time.monotonic() - began) * 1e6),
        "virtual_time_us": round(network.settled_at * 1e6),
        "messages_per_node": round(network.counters["clustering_messages"] / len(group_of), 1),
        "per_node_bytes": round(network.counters["clustering_bytes"] / len(group_of)),
    }


def run(progress: Callable[[str], None]) -> dict[str, Any]:
    """Let each network form all its levels. The last is the paper's own, which is far denser."""
    cases = [(f"random:waxman,nodes={nodes}", size) for nodes, size in _CASES]
    rows = []
    for source, size in (*cases, ("random:fukushima,nodes=500", 22)):
        progress(f"{source}, in clusters of {size}")
        rows.append(_measure(source, size))
    first = rows[0]
    for row in rows:
        row["times_size"] = round(row["max_size"] / first["max_size"], 2)
        row["times_messages"] = round(row["messages_per_node"] / first["messages_per_node"], 2)
    return {"rows": rows}
