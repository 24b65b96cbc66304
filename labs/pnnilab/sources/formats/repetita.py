"""REPETITA's `.graph` files, with the `.demands` file of the same name if there is one.

The format has no units. Rates are kbit/s throughout the collection. Delays are microseconds in
the networks from the Topology Zoo, but milliseconds in Rocketfuel's, so their size decides.
"""

from collections.abc import Iterator
from pathlib import Path

from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import Edge, Sketch, SketchDemand, Vertex, number, read_text

_LONGEST_MS = 200


def _sections(
    path: Path, assumed: Assumptions, widths: dict[str, int]
) -> Iterator[tuple[str, int, list[str]]]:
    """A section is its name and count, a line of headings, and that many rows."""
    lines = enumerate(read_text(path, assumed).splitlines(), start=1)
    rows = ((line, text.split()) for line, text in lines if text.strip())
    for opened, words in rows:
        if len(words) != 2 or words[0] not in widths or not words[1].isdecimal():
            raise FileError(path, opened, f"expected {' or '.join(widths)}, and a count")
        next(rows, None)
        for _ in range(int(words[1][:10])):
            line, row = next(rows, (opened, []))
            if len(row) != widths[words[0]]:
                cause = f"{words[0]} should have {words[1]} rows of {widths[words[0]]} fields"
                raise FileError(path, line, cause)
            yield words[0], line, row


def read(path: Path, assumed: Assumptions) -> Sketch:
    sketch = Sketch(path, rate_unit="kbps", demand_unit="kbps")
    for section, line, row in _sections(path, assumed, {"NODES": 3, "EDGES": 6}):
        if section == "NODES":
            sketch.add_node(str(len(sketch.nodes)), Vertex(row[0]), line)
            continue
        with FileError.blamed(path, line):
            rate, delay = number(row[4]), number(row[5])
        sketch.add_edge(Edge(row[1], row[2], rate, delay, directed=True, line=line))
    if all((edge.delay or 0) <= _LONGEST_MS for edge in sketch.edges):
        sketch.delay_unit = "ms"
    if (beside := path.with_suffix(".demands")).is_file():
        sketch.demands = read_demands(beside, assumed, len(sketch.nodes))
    return sketch


def read_demands(path: Path, assumed: Assumptions, nodes: int) -> list[SketchDemand]:
    """Nodes go by their place in the graph file, from 0."""
    demands, ids = [], set(map(str, range(nodes)))
    for _, line, (_, a, b, rate) in _sections(path, assumed, {"DEMANDS": 4}):
        if not {a, b} <= ids:
            raise FileError(path, line, f"the network has only the nodes 0 to {nodes - 1}")
        with FileError.blamed(path, line):
            demands.append(SketchDemand(a, b, number(rate)))
    return demands
