"""The exact staircase, and the single points of Korkmaz and Krunz's section 4.2."""

from pnni.aggregation.interface import GroupGraph
from pnni.model.qos import Staircase
from pnni.paths.staircase import best_of, widest_step, worst_of


def staircase(group: GroupGraph, source: int, target: int) -> Staircase:
    return group.truth[source, target]


def widest(group: GroupGraph, source: int, target: int) -> Staircase:
    """The single-path approach (SPPA), by bandwidth."""
    return (widest_step(group.truth[source, target]),)


def shortest(group: GroupGraph, source: int, target: int) -> Staircase:
    """The single-path approach (SPPA), by delay."""
    quickest = group.truth[source, target][0]
    return (quickest,)


def best_case(group: GroupGraph, source: int, target: int) -> Staircase:
    """MPPBCA: the best of each measure, though no one path may offer them together."""
    return (best_of(group.truth[source, target]),)


def worst_case(group: GroupGraph, source: int, target: int) -> Staircase:
    """MPPWCA: the worst of each measure, among the paths that are best in some measure."""
    steps = group.truth[source, target]
    quickest = steps[0]
    least_jitter = min(steps, key=lambda step: step.jitter)
    return (worst_of([quickest, widest_step(steps), least_jitter]),)
