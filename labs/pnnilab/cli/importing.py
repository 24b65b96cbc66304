"""`pnnilab import`."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pnni.model.errors import UsageError
from pnnid import document
from pnnid.command import DONE, Parser, emit, listing
from pnnilab.cli import arguments
from pnnilab.sources.writing import lab_text


def _write(path: Path, text: str) -> None:
    """The file appears whole, and only if it can be read again."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".import-") as scratch:
            draft = Path(scratch, "lab.yaml")
            draft.write_text(text, encoding="utf-8")
            try:
                document.load(draft)
            except UsageError as error:
                cause = str(error).rpartition(": ")[2]
                raise UsageError(
                    f"the lab file would be too large ({cause}); name the original as its `source`"
                ) from None
            draft.replace(path)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def _run(options: argparse.Namespace) -> int:
    if (output := options.output) and output.exists():
        if not (options.force and output.is_file()):
            raise UsageError(f"{output} exists; --force replaces a file")
        if output.resolve() == Path(options.lab).resolve():
            raise UsageError("the output is the file that is being imported")
    lab = arguments.read_lab(options)
    if output:
        _write(output, lab_text(lab))
    summary: dict[str, Any] = {
        "name": lab.name,
        "nodes": len(lab.nodes),
        "links": len(lab.links),
        "groups": len({node.group for node in lab.nodes.values()}),
        "demands": len(lab.demands),
    }
    emit(options, summary | {"warnings": lab.warnings}, lambda _: listing(summary, *summary))
    return DONE


def add_verb(verb: Callable[[str, str, str], Parser]) -> None:
    parser = verb(
        "import",
        "read a topology, say what had to be guessed, and write it as a lab file",
        "pnnilab import Geant2012.graphml --assume bandwidth=1G -o geant.yaml",
    )
    arguments.add_source(parser)
    parser.add_argument("--output", "-o", type=Path, metavar="LAB.yaml")
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")
    parser.set_defaults(run=_run)
