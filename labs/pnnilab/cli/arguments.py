"""Arguments that several verbs take."""

import argparse
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

from pnni.model.errors import UsageError, excerpt
from pnnid.command import Parser

if TYPE_CHECKING:
    from pnnilab.lab import Lab


def seconds(text: str) -> float:
    try:
        if 0 <= (value := float(text.removesuffix("s"))) < 1e9:
            return value
    except ValueError:
        pass
    raise UsageError(f"{excerpt(text)} is not a number of seconds")


def add_lab(parser: Parser, default: str | None = None) -> None:
    parser.add_argument(
        "lab",
        metavar="LAB",
        nargs="?" if default else None,
        default=default,
        help=f"default: {default}" if default else "a lab file, or topohub:sndlib/germany50",
    )
    parser.add_argument("--scheme", help="the aggregation scheme of every group")
    parser.add_argument("--weights", help="the weights of every group's logical links")


def lab_from(options: argparse.Namespace) -> "Lab":
    from pnni import aggregation
    from pnni.model.config import Aggregation
    from pnnilab.sources import load_lab

    lab = load_lab(options.lab)
    for warning in lab.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    given = {key: value for key in ("scheme", "weights") if (value := getattr(options, key))}
    choices = {"": Aggregation(), **lab.aggregations}
    changed = {group: aggregation.check(replace(one, **given)) for group, one in choices.items()}
    return replace(lab, aggregations=changed)
