"""Real topologies from the `topohub` package, named as `topohub:sndlib/germany50`."""

import re
from importlib import resources
from pathlib import Path
from typing import Any

import topohub

from pnni.model.errors import unknown
from pnnilab.sources.sketch import Edge, Sketch, SketchDemand, Vertex, on_earth

SCHEME = "topohub:"


def read(source: str) -> tuple[str, Sketch]:
    """A topology's name and sketch. topohub gives lengths and some demands, but no capacities."""
    key = source.removeprefix(SCHEME)
    topology = _fetch(key)
    sketch = Sketch(Path(source), demand_unit="Mbps")
    positions = [on_earth(*node["pos"]) if "pos" in node else None for node in topology["nodes"]]
    all_on_earth = all(positions)
    for node, position in zip(topology["nodes"], positions, strict=True):
        vertex = Vertex(node.get("name") or "?", position if all_on_earth else None)
        sketch.add_node(str(node["id"]), vertex, None)
    for edge in topology["edges"]:
        sketch.add_edge(Edge(str(edge["source"]), str(edge["target"]), km=edge["dist"]))
    for a, row in topology["graph"].get("demands", {}).items():
        sketch.demands += (SketchDemand(str(a), str(b), float(rate)) for b, rate in row.items())
    _collection, _, name = key.partition("/")
    return name.replace("/", "-"), sketch


def keys() -> list[str]:
    data = Path(str(resources.files("topohub") / "data"))
    return sorted(str(file.relative_to(data).with_suffix("")) for file in data.rglob("*.json"))


def _fetch(key: str) -> Any:
    if re.fullmatch(r"[\w-]{1,60}(/[\w-]{1,60}){1,3}", key):
        try:
            return topohub.get(key)
        except KeyError:
            pass
    raise unknown("topohub topology", key, keys())
