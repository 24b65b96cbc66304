"""Other tools' topology files. A format is a module and a line here."""

import re
from collections.abc import Callable
from pathlib import Path

from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.formats import (
    caida,
    containerlab,
    edge_list,
    gml,
    graphml,
    gt_itm,
    node_link,
    repetita,
    sndlib,
)
from pnnilab.sources.sketch import Sketch

Reader = Callable[[Path, Assumptions], Sketch]

# Each with a pattern that the start of such a file matches, and its usual endings.
FORMATS: dict[str, tuple[Reader, str, tuple[str, ...]]] = {
    "graphml": (graphml.read, r"\A\s*<(?s:.*)\bgraphml\b", (".graphml",)),
    "sndlib-xml": (sndlib.read_xml, r"\A\s*<(?s:.*)\bnetworkStructure\b", (".xml",)),
    "sndlib": (sndlib.read_text, r"\A\s*\?SNDlib|^NODES\s*\(", ()),
    "gml": (gml.read, r"^\s*graph\s*\[", (".gml",)),
    "repetita": (repetita.read, r"\A\s*NODES\s+[0-9]+\s*$", (".graph",)),
    "gt-itm": (gt_itm.read, r"\A\s*GRAPH\s*\(", (".alt",)),
    "caida": (caida.read, r"^[0-9]+\|[0-9]+\|-?[012](\||\s*$)", (".as-rel.txt", ".as-rel2.txt")),
    "containerlab": (containerlab.read, r"^topology\s*:", (".clab.yml", ".clab.yaml")),
    "node-link": (node_link.read, r'\A\s*\{(?s:.*)"(multigraph|directed|target)"\s*:', ()),
    "csv": (edge_list.read, r"(?!)", (".csv", ".tsv")),
}


def detect(path: Path, head: str) -> str | None:
    """By content first, since files get renamed. `None` is a lab file."""
    name = path.name.lower()
    if name.endswith((".csv", ".tsv")):
        return "csv"
    for format, (_, pattern, _) in FORMATS.items():
        if re.search(pattern, head, re.MULTILINE):
            return format
    for format, (_, _, endings) in FORMATS.items():
        if name.endswith(endings):
            return format
    if name.endswith(".json"):
        return None if re.search(r'"ends"\s*:', head) or '"id"' not in head else "node-link"
    return "csv" if name.endswith(".txt") else None
