"""GT-ITM's graphs, as its `sgb2alt` writes them. A link's length stands for its delay."""

from pathlib import Path

from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import Edge, Sketch, Vertex, number, read_text


def read(path: Path, assumed: Assumptions) -> Sketch:
    sketch, section = Sketch(path, delay_unit="ms"), ""
    declared: list[float] = []
    for line, text in enumerate(read_text(path, assumed).splitlines(), start=1):
        if not (words := text.split()):
            continue
        with FileError.blamed(path, line):
            if words[0] in ("GRAPH", "VERTICES", "EDGES"):
                section = words[0]
            elif not section or len(words) < (3 if section == "EDGES" else 2):
                raise FileError(path, line, "not a row of a GT-ITM graph")
            elif section == "GRAPH":
                declared = [number(word) for word in words[:2]]
            elif section == "VERTICES":
                sketch.add_node(words[0], Vertex(words[1]), line)
            else:
                sketch.add_edge(Edge(words[0], words[1], delay=number(words[2]), line=line))
    nodes, links = len(sketch.nodes), len(sketch.edges)
    if declared not in ([nodes, 2 * links], [nodes, links]):  # it usually counts both directions
        cause = f"has {nodes} nodes and {links} links, unlike its header; is it cut short?"
        raise FileError(path, None, cause)
    return sketch
