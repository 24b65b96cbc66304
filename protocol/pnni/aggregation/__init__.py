"""Topology aggregation: pure functions from a peer group to the complex node that stands for it.

Weights turn the paths between each pair of borders into a logical link. A scheme then reduces
that full mesh. docs/aggregation.md compares them.
"""

from dataclasses import replace
from typing import Any

from pnni.aggregation.interface import ComplexNode, DoesNotFit, GroupGraph, Options, Problem
from pnni.aggregation.schemes import SCHEMES
from pnni.aggregation.weights import WEIGHTS
from pnni.model.config import Aggregation
from pnni.model.errors import UsageError, excerpt, unknown

__all__ = ["SCHEMES", "WEIGHTS", "ComplexNode", "GroupGraph", "aggregate", "check"]


def weights_of(choice: Aggregation) -> str:
    if choice.scheme not in SCHEMES:
        raise unknown("scheme", choice.scheme, SCHEMES)
    if (name := choice.weights or SCHEMES[choice.scheme].weights) not in WEIGHTS:
        raise unknown("weights", name, WEIGHTS)
    return name


def options_of(choice: Aggregation) -> Options:
    """The options that this scheme and these weights take."""
    return {**WEIGHTS[weights_of(choice)].options, **SCHEMES[choice.scheme].options}


def _values(choice: Aggregation) -> dict[str, Any]:
    readers, values = options_of(choice), {}
    for name, text in choice.options:
        if name not in readers:
            takes = ", ".join(readers) or "none"
            raise UsageError(
                f"{excerpt(name)} is not an option of {choice.scheme} with {weights_of(choice)}"
                f" weights, which takes {takes}"
            )
        try:
            values[name] = readers[name](text)
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None
    return values


def check(choice: Aggregation) -> Aggregation:
    _values(choice)
    return choice


def aggregate(group: GroupGraph, choice: Aggregation) -> ComplexNode:
    """Raises `DoesNotFit` if an option cannot hold this group's borders."""
    values = _values(choice)
    scheme, weights = SCHEMES[choice.scheme], WEIGHTS[weights_of(choice)]
    for_weights = {name: values.pop(name) for name in weights.options if name in values}
    mesh = {pair: weights.weigh(group, *pair, **for_weights) for pair in group.truth}
    node = scheme.reduce(Problem(group, mesh), **values)
    if weights.stretch is None:
        return node
    stretch = {
        pair: excess
        for pair, steps in mesh.items()
        if node.views.get(pair[0], node.links).get(pair) == steps
        and (excess := weights.stretch(group, *pair))
    }
    return replace(node, stretch=stretch)


def aggregate_anyway(group: GroupGraph, choice: Aggregation) -> ComplexNode:
    """For a running switch, whose group can outgrow its options and must still be advertised."""
    try:
        return aggregate(group, choice)
    except DoesNotFit as error:
        node = aggregate(group, Aggregation())
        return replace(node, notes=(f"{error}; the default scheme is used instead",))
