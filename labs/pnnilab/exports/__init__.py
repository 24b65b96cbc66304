"""A lab as files for other tools. Start at `configs.py`, the simplest.

A format is a module, and a line in `FORMATS` here. Each writes into a directory, and returns how
to start what it wrote.
"""

from collections.abc import Callable
from pathlib import Path

from pnnilab.backends.interface import Choices
from pnnilab.exports import compose, configs, containerlab
from pnnilab.model.lab import Lab

FORMATS: dict[str, Callable[[Lab, Path, Choices], str]] = {
    "compose": compose.export,
    "containerlab": containerlab.export,
    "configs": configs.export,
}
