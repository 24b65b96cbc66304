"""How good a merge is, by each method: Fukushima et al., section 3.3."""

from typing import NamedTuple

from pnni.model.qos import Capacity

_NOTHING = Capacity(0, 0)


class Merit(NamedTuple):
    """The paper's effect comes first. It is often a tie, which the other two break."""

    effect: Capacity = _NOTHING
    junction: Capacity = _NOTHING
    cohesion: int = 0


def merit(method: str, inside: Capacity, junction: Capacity, links: int, size: int) -> Merit:
    """Of a merge with a cluster of `size` members.

    `inside` is the lesser of the two clusters' bottlenecks, and `junction` the least capacity
    of the `links` between them.
    """
    per_member = min((links << 16) // size, 0xFFFF_FFFF)
    if method == "min-cut":
        return Merit(Capacity(0, links), cohesion=per_member)
    return Merit(min(inside, junction), junction, per_member)
