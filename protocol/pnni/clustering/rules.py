"""Which merges and gifts are allowed: Fukushima et al., sections 3.3 and 4.4.

A border switch judges from its own roster and its neighbour's profile. The bounds on capacity
and hops are about physical links, so they hold at level 0 only, and so does giving.
"""

from functools import lru_cache

from pnni.clustering.cluster import MERGE_BYTES, Cluster, drawn_up
from pnni.clustering.merit import Merit, merit
from pnni.model.config import Clustering
from pnni.wire.clustering import Profile, Tie


def _between(own: Cluster, other: Profile) -> list[tuple[int, Tie, int]]:
    """Each tie to the other cluster, with our member that has it and the far end's reach."""
    return [
        (near, tie, reach) for far, reach in other.members for near, tie in own.outward.get(far, ())
    ]


def overlap(own: Cluster, other: Profile) -> bool:
    return not own.members.keys().isdisjoint(dict(other.members))


@lru_cache(maxsize=1024)
def merging(settings: Clustering, own: Cluster, other: Profile) -> Merit | None:
    if (
        len(own.members) + len(other.members) > settings.max_size
        or own.size + other.size > MERGE_BYTES
        or not (ties := _between(own, other))
    ):
        return None
    bottleneck, span, reach = own.crossing
    if other.level == 0 and settings.method == "blocking-island":
        # Neither knows the other's links, so the hops are an upper bound: all go by one tie.
        across = min(reach[unit] + 1 + far for unit, _, far in ties)
        if any(tie.thin for _, tie, _ in ties) or _too_long(settings, span, other.span, across):
            return None
    junction = min(tie.capacity for _, tie, _ in ties)
    links = sum(tie.links for _, tie, _ in ties)
    inside = min(bottleneck, other.bottleneck)
    return merit(settings.method, inside, junction, links, len(other.members))


@lru_cache(maxsize=1024)
def giving(settings: Clustering, own: Cluster, other: Profile, unit: int) -> Merit | None:
    """The paper's six conditions. Besides, a gift brings no thin link into a cluster."""
    if not (settings.give and settings.method == "blocking-island" and other.level == 0):
        return None
    if len(other.members) >= settings.max_size or len(own.members) < 2:
        return None
    before = _between(own, other)
    taken = [tie for near, tie, _ in before if near == unit]
    if not taken or any(tie.thin for tie in taken):
        return None
    # The least capacity between the two can only fall by a link that the gift turns outwards.
    junction = min(tie.capacity for _, tie, _ in before)
    if not any(t.unit in own.members and t.capacity < junction for t in own.members[unit].ties):
        return None
    alone = drawn_up(0, unit, [own.members[unit]])
    rest = drawn_up(0, own.head, (member for one, member in own.members.items() if one != unit))
    if (
        alone.size + other.size > MERGE_BYTES
        or not rest.connected
        or rest.crossing.bottleneck <= own.crossing.bottleneck
        or _too_long(settings, other.span + 1, rest.crossing.span)
    ):
        return None
    return Merit(rest.crossing.bottleneck, min(tie.capacity for tie in taken))


@lru_cache(maxsize=4096)
def taking(
    settings: Clustering, own: Cluster, other: Profile, offered: Cluster, gift: bool
) -> Merit | None:
    """Of accepting a request. A gift has the least."""
    if overlap(own, other) or own.members.keys() & offered.members.keys():
        return None
    union = drawn_up(0, 0, (*own.roster.members, *offered.roster.members))
    if len(union.members) > settings.max_size or union.size > MERGE_BYTES or not union.connected:
        return None
    return Merit() if gift else merging(settings, own, other)


def _too_long(settings: Clustering, *hops: int) -> bool:
    return settings.max_hops is not None and max(hops) > settings.max_hops
