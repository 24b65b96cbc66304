"""GT-ITM's graphs, as its `sgb2alt` writes them. A link's length stands for its delay."""

from pathlib import Path

from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import Edge, Sketch, Vertex, number, read_text

_LEAST_FIELDS = {"GRAPH": 2, "VERTICES": 2, "EDGES": 3}  # in a row of each section


def read(path: Path, assumed: Assumptions) -> Sketch:
    sketch = Sketch(path, delay_unit="ms")
    section = ""
    declared: list[float] = []
    for line, text in enumerate(read_text(path, assumed).splitlines(), start=1):
        words = text.split()
        if not words:
            continue
        with FileError.blamed(path, line):
            if words[0] in _LEAST_FIELDS:
                section = words[0]
            elif not section or len(words) < _LEAST_FIELDS[section]:
                raise FileError(path, line, "not a row of a GT-ITM graph")
            elif section == "GRAPH":
                node_count, link_count, *_ = words
                declared = [number(node_count), number(link_count)]
            elif section == "VERTICES":
                id, label, *_ = words
                sketch.add_node(id, Vertex(label), line)
            else:
                a, b, length, *_ = words
                sketch.add_edge(Edge(a, b, delay=number(length), line=line))
    nodes, links = len(sketch.nodes), len(sketch.edges)
    if declared not in ([nodes, 2 * links], [nodes, links]):  # it usually counts both directions
        cause = f"has {nodes} nodes and {links} links, unlike its header; is it cut short?"
        raise FileError(path, None, cause)
    return sketch
