"""How good a merge is, by each method: Fukushima et al., section 3.3."""

from typing import NamedTuple

from pnni.model.qos import Capacity

_NOTHING = Capacity(0, 0)


class Merit(NamedTuple):
    """Ranks merges: the greater is the better.

    The paper's effect comes first. It is often equal, and then the other two decide.
    """

    effect: Capacity = _NOTHING
    junction: Capacity = _NOTHING  # the least capacity between the two clusters
    cohesion: int = 0  # the links between them per unit of the other cluster, in 65,536ths


def merit(method: str, inside: Capacity, junction: Capacity, links: int, size: int) -> Merit:
    """The merit of a merge with a cluster of `size` units.

    `inside` is the lesser of the two clusters' bottlenecks, and `junction` the least capacity
    of the `links` between them.
    """
    cohesion = min((links << 16) // size, 0xFFFF_FFFF)
    if method == "min-cut":
        return Merit(Capacity(0, links), cohesion=cohesion)
    return Merit(min(inside, junction), junction, cohesion)
