"""CAIDA's AS relationships. Each is a link, whoever pays whom."""

from pathlib import Path

from pnni.model.errors import excerpt
from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import Edge, Sketch, read_text


def read(path: Path, assumed: Assumptions) -> Sketch:
    sketch = Sketch(path)
    for line, text in enumerate(read_text(path, assumed).splitlines(), start=1):
        text = text.strip()
        if not text or text.startswith("#"):
            continue
        fields = [field.strip() for field in text.split("|")]
        ends = fields[:2]
        if len(fields) < 3 or not all(end.isdecimal() for end in ends):
            raise FileError(path, line, f"{excerpt(text)} is not AS|AS|RELATIONSHIP")
        a, b = ends
        sketch.add_edge(Edge(a, b, line=line), with_ends=True)
    return sketch
