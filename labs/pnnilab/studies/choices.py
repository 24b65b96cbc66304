"""Shorthand for the aggregations that studies compare."""

from pnni.model.config import Aggregation


def choice(scheme: str, weights: str = "", **options: object) -> Aggregation:
    pairs = tuple((name, str(value)) for name, value in options.items())
    return Aggregation(scheme=scheme, weights=weights, options=pairs)
