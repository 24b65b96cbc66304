"""Arguments that several verbs take."""

import argparse
import sys
from dataclasses import replace

from pnni import aggregation
from pnni.model.config import Aggregation
from pnni.model.errors import UsageError, excerpt
from pnnid.command import Parser, checked
from pnnilab.group_report import Groups
from pnnilab.lab import Lab
from pnnilab.sources import load_lab


def seconds(text: str) -> float:
    try:
        if 0 <= (value := float(text.removesuffix("s"))) < 1e9:
            return value
    except ValueError:
        pass
    raise UsageError(f"{excerpt(text)} is not a number of seconds")


def _option(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f"{excerpt(text)} is not NAME=VALUE")
    return name, value


def add_lab(parser: Parser, default: str | None = None) -> None:
    parser.add_argument(
        "lab",
        metavar="LAB",
        nargs="?" if default else None,
        default=default,
        help=f"default: {default}" if default else "a lab file, or topohub:sndlib/germany50",
    )
    parser.add_argument("--scheme", help=", ".join(aggregation.SCHEMES))
    parser.add_argument("--weights", help=", ".join(aggregation.WEIGHTS))
    parser.add_argument("--budget", metavar="LINKS", help="for the budget scheme: 24, or 3N")
    parser.add_argument(
        "--set",
        type=checked(_option),
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option of the scheme or the weights",
    )


def given_options(options: argparse.Namespace) -> dict[str, str]:
    return dict(options.set) | ({} if options.budget is None else {"budget": options.budget})


def overridden(
    choice: Aggregation, scheme: str | None, weights: str | None, options: dict[str, str]
) -> Aggregation:
    """Options from the lab file stay only where they still mean something."""
    changed = replace(choice, scheme=scheme or choice.scheme, weights=weights or choice.weights)
    valid = aggregation.options_of(changed)
    if changed.scheme != choice.scheme:
        valid = aggregation.WEIGHTS[aggregation.weights_of(changed)].options
    kept = {name: text for name, text in choice.options if name in valid}
    return aggregation.check(replace(changed, options=tuple((kept | options).items())))


def read_lab(options: argparse.Namespace) -> Lab:
    lab = load_lab(options.lab)
    for warning in lab.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return lab


def with_aggregation(
    lab: Lab, scheme: str | None, weights: str | None, options: dict[str, str]
) -> Lab:
    choices = {"": Aggregation(), **lab.aggregations}
    changed = {group: overridden(one, scheme, weights, options) for group, one in choices.items()}
    return replace(lab, aggregations=changed)


def lab_from(options: argparse.Namespace) -> Lab:
    """The lab, with the command line's choice of aggregation in every group."""
    lab = with_aggregation(
        read_lab(options), options.scheme, options.weights, given_options(options)
    )
    Groups(lab).check_fit()
    return lab
