"""A table with a row per link."""

from pathlib import Path

from pnni.model.units import parse_duration, parse_rate
from pnnilab.sources import tables
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.formats.attributes import quantity
from pnnilab.sources.sketch import Edge, Sketch, number

_COLUMNS = {
    "source": tables.SOURCE,
    "target": tables.DESTINATION,
    "bandwidth": tables.BANDWIDTH,
    "delay": ("delay", "latency"),
    "jitter": ("jitter",),
    "km": ("km", "length", "distance", "dist"),
}


def read(path: Path, assumed: Assumptions) -> Sketch:
    numeric = ("bandwidth", "delay", "jitter", "km")
    table = tables.Table(path, assumed, _COLUMNS, required=2, numeric=numeric)
    sketch = Sketch(path, notes=table.warnings)
    for row in table.rows:
        edge = Edge(
            row.text("source", str),
            row.text("target", str),
            row.optional("bandwidth", quantity(parse_rate)),
            row.optional("delay", quantity(parse_duration)),
            row.optional("jitter", quantity(parse_duration)),
            row.optional("km", lambda text: number(text.removesuffix("km"))),
            line=row.line,
        )
        sketch.add_edge(edge, with_ends=True)
    return sketch
