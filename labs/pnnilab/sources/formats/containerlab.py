"""containerlab's topology files. Every node becomes a switch, whatever its kind."""

from pathlib import Path

from pnnid.configuration import document
from pnnid.configuration.document import Section, Value
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import Edge, Sketch, Vertex

_OUTSIDE = ("host", "mgmt-net", "macvlan")


def _any_keys(value: Value) -> Section:
    return Section(value, {key.text(): item for key, item in value.entries()})


def _node(end: Value) -> str:
    """From `node:interface`, or from the long form."""
    if isinstance(end.content, str):
        return end.content.partition(":")[0]
    return _any_keys(end).require("node").text()


def read(path: Path, assumed: Assumptions) -> Sketch:
    topology = _any_keys(_any_keys(document.load(path, assumed.encoding)).require("topology"))
    sketch, outside = Sketch(path), 0
    for name, _ in topology.require("nodes").entries():
        sketch.add_node(name.text(), Vertex(), name.line)
    for value in topology["links"].items():
        link = _any_keys(value)
        ends = [_node(end) for end in link["endpoints"].items()]
        if "endpoint" in link or any(end in _OUTSIDE and end not in sketch.nodes for end in ends):
            outside += 1
        elif len(ends) == 2:
            sketch.add_edge(Edge(ends[0], ends[1], line=value.line))
        else:
            raise value.error("a link has two endpoints")
    if outside:
        sketch.notes.append(f"{outside} links lead out of the lab, and are left out")
    return sketch
