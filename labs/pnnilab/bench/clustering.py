"""How the clustering protocol's time and messages grow with the network and the cluster size."""

import time
from collections.abc import Callable
from typing import Any

from pnni.model.config import Clustering
from pnnilab.sim.clustering import ClusteringNetwork
from pnnilab.sources import load_lab

# The size is the square root of the nodes, as in the paper. The last two change nothing else.
_CASES = ((50, 7), (100, 10), (200, 14), (500, 22), (500, 11), (500, 44))


def _measure(source: str, max_size: int) -> dict[str, Any]:
    lab = load_lab(source).with_clustering(Clustering(max_size=max_size))
    began = time.monotonic()
    network = ClusteringNetwork(lab)
    homes = network.settle()
    return {
        "nodes": len(homes),
        "links": len(lab.links),
        "max_size": max_size,
        "clusters": len(set(homes.values())),
        "real_time_us": round((time.monotonic() - began) * 1e6),
        "virtual_time_us": round(network.settled_at * 1e6),
        "messages_per_node": round(network.counters["clustering_messages"] / len(homes), 1),
        "per_node_bytes": round(network.counters["clustering_bytes"] / len(homes)),
    }


def run(progress: Callable[[str], None]) -> dict[str, Any]:
    """All levels are formed. The last row is the paper's own network, which is far denser."""
    cases = [(f"random:waxman,nodes={nodes}", size) for nodes, size in _CASES]
    rows = []
    for source, size in (*cases, ("random:fukushima,nodes=500", 22)):
        progress(f"{source}, in clusters of {size}")
        rows.append(_measure(source, size))
    for row in rows:
        row["times_size"] = round(row["max_size"] / rows[0]["max_size"], 2)
        row["times_messages"] = round(row["messages_per_node"] / rows[0]["messages_per_node"], 2)
    return {"rows": rows}
