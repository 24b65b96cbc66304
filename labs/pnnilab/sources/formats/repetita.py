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
    """Yield each row with its section and line. `widths` has each section's number of fields.

    A section is its name and count, a line of headings, and that many rows.
    """
    lines = enumerate(read_text(path, assumed).splitlines(), start=1)
    rows = ((line, text.split()) for line, text in lines if text.strip())
    for opened, words in rows:
        if len(words) != 2 or words[0] not in widths or not words[1].isdecimal():
            raise FileError(path, opened, f"expected {' or '.join(widths)}, and a count")
        section, count = words
        next(rows, None)  # the headings
        for _ in range(int(count[:10])):
            line, row = next(rows, (opened, []))
            if len(row) != widths[section]:
                cause = f"{section} should have {count} rows of {widths[section]} fields"
                raise FileError(path, line, cause)
            yield section, line, row


def read(path: Path, assumed: Assumptions) -> Sketch:
    sketch = Sketch(path, rate_unit="kbps", demand_unit="kbps")
    for section, line, row in _sections(path, assumed, {"NODES": 3, "EDGES": 6}):
        if section == "NODES":
            label, _x, _y = row
            sketch.add_node(str(len(sketch.nodes)), Vertex(label), line)
            continue
        _label, a, b, _weight, rate, delay = row
        with FileError.blamed(path, line):
            edge = Edge(a, b, number(rate), number(delay), directed=True, line=line)
        sketch.add_edge(edge)
    if all((edge.delay or 0) <= _LONGEST_MS for edge in sketch.edges):
        sketch.delay_unit = "ms"
    demands_file = path.with_suffix(".demands")
    if demands_file.is_file():
        sketch.demands = read_demands(demands_file, assumed, len(sketch.nodes))
    return sketch


def read_demands(path: Path, assumed: Assumptions, nodes: int) -> list[SketchDemand]:
    """Read a `.demands` file, whose nodes go by their place in the graph file, from 0."""
    demands = []
    ids = {str(node) for node in range(nodes)}
    for _, line, (_, a, b, rate) in _sections(path, assumed, {"DEMANDS": 4}):
        if not {a, b} <= ids:
            raise FileError(path, line, f"the network has only the nodes 0 to {nodes - 1}")
        with FileError.blamed(path, line):
            demands.append(SketchDemand(a, b, number(rate)))
    return demands
