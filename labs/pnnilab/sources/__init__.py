"""Where labs come from. `load_lab` reads whatever a command's `LAB` argument names."""

from pathlib import Path

from pnnilab.lab import Lab
from pnnilab.sources import hub, lab_file


def load_lab(source: str) -> Lab:
    if source.startswith(hub.SCHEME):
        return hub.load(source)
    return lab_file.load(Path(source))
