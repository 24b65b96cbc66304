"""Topology aggregation: pure functions from a peer group to the complex node that stands for it."""

from pnni.aggregation.full_mesh import full_mesh
from pnni.aggregation.interface import ComplexNode, GroupGraph, Scheme, Weights
from pnni.aggregation.staircase import staircase
from pnni.model.config import Aggregation
from pnni.model.errors import unknown

__all__ = ["SCHEMES", "WEIGHTS", "ComplexNode", "GroupGraph", "aggregate", "check"]

SCHEMES: dict[str, Scheme] = {"full-mesh": full_mesh}
WEIGHTS: dict[str, Weights] = {"staircase": staircase}


def check(choice: Aggregation) -> Aggregation:
    if choice.scheme not in SCHEMES:
        raise unknown("scheme", choice.scheme, SCHEMES)
    if choice.weights not in WEIGHTS:
        raise unknown("weights", choice.weights, WEIGHTS)
    return choice


def aggregate(group: GroupGraph, choice: Aggregation) -> ComplexNode:
    check(choice)
    return SCHEMES[choice.scheme](group, WEIGHTS[choice.weights])
