"""Other tools' topology files. A format is a module, and a line in `FORMATS` here.

Start at `caida.py`, the shortest. `attributes.py` and `xml_tree.py` serve several formats.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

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


class Format(NamedTuple):
    read: Callable[[Path, Assumptions], Sketch]
    pattern: str  # which the start of such a file matches
    endings: tuple[str, ...] = ()  # of its usual names


_NEVER = r"(?!)"

FORMATS = {
    "graphml": Format(graphml.read, r"\A\s*<(?s:.*)\bgraphml\b", (".graphml",)),
    "sndlib-xml": Format(sndlib.read_xml, r"\A\s*<(?s:.*)\bnetworkStructure\b", (".xml",)),
    "sndlib": Format(sndlib.read_text, r"\A\s*\?SNDlib|^NODES\s*\("),
    "gml": Format(gml.read, r"^\s*graph\s*\[", (".gml",)),
    "repetita": Format(repetita.read, r"\A\s*NODES\s+[0-9]+\s*$", (".graph",)),
    "gt-itm": Format(gt_itm.read, r"\A\s*GRAPH\s*\(", (".alt",)),
    "caida": Format(
        caida.read, r"^[0-9]+\|[0-9]+\|-?[012](\||\s*$)", (".as-rel.txt", ".as-rel2.txt")
    ),
    "containerlab": Format(containerlab.read, r"^topology\s*:", (".clab.yml", ".clab.yaml")),
    "node-link": Format(node_link.read, r'\A\s*\{(?s:.*)"(multigraph|directed|target)"\s*:'),
    "csv": Format(edge_list.read, _NEVER, (".csv", ".tsv")),
}


def detect(path: Path, head: str) -> str | None:
    """Name a file's format, or give `None` for a lab file.

    The content counts before the name, since files get renamed.
    """
    file_name = path.name.lower()
    if file_name.endswith((".csv", ".tsv")):
        return "csv"
    for name, format in FORMATS.items():
        if re.search(format.pattern, head, re.MULTILINE):
            return name
    for name, format in FORMATS.items():
        if file_name.endswith(format.endings):
            return name
    if file_name.endswith(".json"):
        is_lab_file = re.search(r'"ends"\s*:', head) or '"id"' not in head
        return None if is_lab_file else "node-link"
    return "csv" if file_name.endswith(".txt") else None
