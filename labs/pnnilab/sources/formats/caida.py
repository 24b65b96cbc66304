"""CAIDA's AS relationships. Each is a link, whoever pays whom."""

from pathlib import Path

from pnni.model.errors import excerpt
from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import Edge, Sketch, read_text


def read(path: Path, assumed: Assumptions) -> Sketch:
    sketch = Sketch(path)
    for line, text in enumerate(read_text(path, assumed).splitlines(), start=1):
        if (text := text.strip()) and not text.startswith("#"):
            fields = [field.strip() for field in text.split("|")]
            if len(fields) < 3 or not (fields[0].isdecimal() and fields[1].isdecimal()):
                raise FileError(path, line, f"{excerpt(text)} is not AS|AS|RELATIONSHIP")
            sketch.add_edge(Edge(fields[0], fields[1], line=line), with_ends=True)
    return sketch
