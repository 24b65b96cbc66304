"""One network under one method. The clusters are formed by the daemons' protocol."""

import math
from dataclasses import replace
from random import Random
from typing import Any

from pnni.model.config import Clustering
from pnni.model.timers import Timers
from pnnilab.model.grouping import assign_groups
from pnnilab.model.lab import Lab
from pnnilab.sim.clustering import ClusteringNetwork
from pnnilab.sources import load_lab
from pnnilab.studies.fukushima.model import Routes
from pnnilab.studies.interface import Row

FLAT = "no cluster"
IN_ONE_PLACE = "0-BI in one place"
GROWTH: dict[str, dict[str, Any]] = {
    "scratch": {"give": False, "afresh_percent": 0},
    "merge": {"give": False, "afresh_percent": 0},
    "give": {"afresh_percent": 0},
    "give and afresh": {},
}


def _network(seed: int, nodes: int, added: int = 0) -> tuple[Lab, int]:
    """A random network, and the bound on its clusters: the square root of its size."""
    lab = load_lab(f"random:fukushima,nodes={nodes},added={added},seed={seed}")
    return replace(lab, timers=Timers(merge_wait=10)), round(math.sqrt(nodes + added))


def _routes(seed: int, nodes: int, method: str) -> tuple[Routes, int]:
    """The routes of a network that `method` has clustered, and the number of clusters."""
    lab, size = _network(seed, nodes)
    if method == FLAT:
        cluster_of = {name: name for name in lab.nodes}
    elif method == IN_ONE_PLACE:
        cluster_of = assign_groups(list(lab.nodes), lab.links, size)
    else:
        settings = Clustering(method="min-cut", max_size=size, levels=1, give=False)
        if method != "min-cut":
            beta = int(method.removesuffix("-BI"))
            settings = replace(settings, method="blocking-island", max_hops=size, min_fibres=beta)
        cluster_of = ClusteringNetwork(lab.with_clustering(settings), seed=seed).settle()
    return Routes(lab, cluster_of), len(set(cluster_of.values()))


def table_size(seed: int, nodes: int, method: str) -> Row:
    """One row of Figure 7."""
    routes, clusters = _routes(seed, nodes, method)
    size = routes.largest_table(mapped=method != FLAT)
    return {"method": method, "nodes": nodes, "clusters": clusters, "table_size": size}


def _curve(routes: Routes, seed: int, rates: tuple[int, ...], seconds: float) -> list[Row]:
    """The blocking at each rate. Every method meets the same requests."""
    return [
        {"seed": seed, "requests_per_second": rate}
        | {"blocking_rate": routes.blocking(rate, seconds, Random(seed))}
        for rate in rates
    ]


def under_load(
    seed: int, nodes: int, method: str, rates: tuple[int, ...], seconds: float
) -> tuple[Row, list[Row]]:
    """One network's row of Tables 1 and 2, and its curve for Figure 8."""
    routes, clusters = _routes(seed, nodes, method)
    lightpaths, load, hops = routes.supply()
    supply = {"clusters": clusters, "hops": hops, "lightpaths": lightpaths, "largest_load": load}
    curve = _curve(routes, seed, rates, seconds)
    return {"method": method} | supply, [{"method": method} | row for row in curve]


def grown(
    seed: int, nodes: int, added: int, method: str, rates: tuple[int, ...], seconds: float
) -> list[Row]:
    """One curve of Figure 9 or 10, under 5-BI.

    The added nodes join one by one, each when the last has been placed.
    """
    lab, size = _network(seed, nodes, added)
    settings = Clustering(max_size=size, max_hops=size, min_fibres=5, levels=1)
    settings = replace(settings, **GROWTH[method])
    network = ClusteringNetwork(lab.with_clustering(settings), start=False, seed=seed)
    names = list(lab.nodes)
    initial = len(names) if method == "scratch" else nodes
    for name in names[:initial]:
        network.start(name)
    cluster_of = network.settle()
    for name in names[initial:]:
        network.start(name)
        cluster_of = network.settle()
    work = {"clusters": len(set(cluster_of.values()))}
    work |= {key: network.counters[key] for key in ("merges", "gifts")}
    curve = _curve(Routes(lab, cluster_of), seed, rates, seconds)
    return [{"added": added, "method": method} | row | work for row in curve]
