"""`pnnilab export` and `pnnilab image`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from pnni.model.errors import UsageError
from pnnid.command import DONE, Parser, emit
from pnnilab import addressing
from pnnilab.cli import arguments
from pnnilab.containers import image
from pnnilab.containers.engine import Engine
from pnnilab.exports import FORMATS


def _export(options: argparse.Namespace) -> int:
    lab = arguments.lab_to_run(options)
    directory = options.output or Path(f"{addressing.slug(lab.name, 40)}-{options.format}")
    try:
        if not options.force and directory.exists() and any(directory.iterdir()):
            raise UsageError(f"{directory} is not empty; --force writes into it all the same")
        directory.mkdir(parents=True, exist_ok=True)
        start = FORMATS[options.format](lab, directory, arguments.choices(options))
    except OSError as error:
        raise UsageError(f"cannot write {error.filename or directory}: {error.strerror}") from None
    files = sorted(entry.name for entry in directory.iterdir())
    done = {"format": options.format, "directory": str(directory), "files": files}
    emit(options, done, lambda _: f"Wrote {directory}. Start it there with {start}")
    return DONE


def _image(options: argparse.Namespace) -> int:
    choices = arguments.choices(options)
    tag = image.ensure(Engine.find(), choices.base_image, choices.progress)
    emit(options, {"image": tag}, lambda _: tag)
    return DONE


def add_verbs(verb: Callable[[str, str, str], Parser]) -> None:
    example = "pnnilab export labs/metro.yaml --format compose -o metro"
    parser = verb("export", "write a lab as files for another tool", example)
    arguments.add_lab(parser)
    parser.add_argument("--format", choices=FORMATS, required=True)
    parser.add_argument("--output", "-o", type=Path, metavar="DIR", help="default: NAME-FORMAT")
    parser.add_argument(
        "--force", action="store_true", help="write into a directory that has files"
    )
    arguments.add_emulation(parser)
    arguments.add_image(parser)
    parser.set_defaults(run=_export)

    parser = verb("image", "build the image if it is missing, and print its name", "pnnilab image")
    arguments.add_base_image(parser)
    parser.set_defaults(run=_image, image="")
