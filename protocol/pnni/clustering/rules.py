"""Which merges and gifts are allowed: Fukushima et al., sections 3.3 and 4.4.

A border switch judges from its own roster and its neighbour's profile. The bounds on capacity
and hops are about physical links, so they hold at level 0 only, and so does giving.
"""

from functools import lru_cache
from typing import NamedTuple

from pnni.clustering.cluster import MERGE_BYTES, Cluster, make_cluster
from pnni.clustering.merit import Merit, merit
from pnni.model.config import Clustering
from pnni.wire.clustering import Profile, Tie


class _Contact(NamedTuple):
    """A tie from our cluster to the other."""

    near_unit: int
    tie: Tie
    far_reach: int  # the hops from its far end to the other cluster's farthest border


def _contacts(own: Cluster, other: Profile) -> list[_Contact]:
    return [
        _Contact(near_unit, tie, far.reach)
        for far in other.members
        for near_unit, tie in own.outward.get(far.unit, ())
    ]


def overlap(own: Cluster, other: Profile) -> bool:
    """Whether both list the same unit, as they do until a change has reached every switch."""
    return not own.entries.keys().isdisjoint([listed.unit for listed in other.members])


@lru_cache(maxsize=1024)
def merit_of_merge(settings: Clustering, own: Cluster, other: Profile) -> Merit | None:
    """The merit of merging with the other cluster, or `None` if that is not allowed."""
    too_many_units = len(own.entries) + len(other.members) > settings.max_size
    if too_many_units or own.size + other.size > MERGE_BYTES:
        return None
    contacts = _contacts(own, other)
    if not contacts:
        return None
    bottleneck, span, reach = own.crossing
    if _bounds_apply(settings, other):
        if any(contact.tie.thin for contact in contacts):
            return None
        # Neither knows the other's links, so the hops are an upper bound: all go by one tie.
        across = min(reach[contact.near_unit] + 1 + contact.far_reach for contact in contacts)
        if _too_long(settings, span, other.span, across):
            return None
    junction = min(contact.tie.capacity for contact in contacts)
    links = sum(contact.tie.links for contact in contacts)
    inside = min(bottleneck, other.bottleneck)
    return merit(settings.method, inside, junction, links, len(other.members))


@lru_cache(maxsize=1024)
def merit_of_gift(settings: Clustering, own: Cluster, other: Profile, unit: int) -> Merit | None:
    """The merit of giving `unit` to the other cluster, or `None` if that is not allowed.

    The paper's six conditions must hold. Besides, a gift brings no thin link into a cluster.
    """
    if not (settings.give and _bounds_apply(settings, other)):
        return None
    if len(other.members) >= settings.max_size or len(own.entries) < 2:
        return None
    contacts = _contacts(own, other)
    ties_taken_in = [contact.tie for contact in contacts if contact.near_unit == unit]
    if not ties_taken_in or any(tie.thin for tie in ties_taken_in):
        return None
    # The least capacity between the two can only fall by a link that the gift turns outwards.
    junction = min(contact.tie.capacity for contact in contacts)
    given = own.entries[unit]
    ties_turned_out = (tie for tie in given.ties if tie.unit in own.entries)
    if not any(tie.capacity < junction for tie in ties_turned_out):
        return None
    gift = make_cluster(version=0, head=unit, entries=[given])
    kept = [entry for entry in own.entries.values() if entry is not given]
    rest = make_cluster(version=0, head=own.head, entries=kept)
    if (
        gift.size + other.size > MERGE_BYTES
        or not rest.connected
        or rest.crossing.bottleneck <= own.crossing.bottleneck
        or _too_long(settings, other.span + 1, rest.crossing.span)
    ):
        return None
    return Merit(rest.crossing.bottleneck, min(tie.capacity for tie in ties_taken_in))


@lru_cache(maxsize=4096)
def merit_of_accepting(
    settings: Clustering, own: Cluster, other: Profile, offered: Cluster, gift: bool
) -> Merit | None:
    """The merit of accepting a request, or `None` if that is not allowed. A gift has the least."""
    if overlap(own, other) or own.entries.keys() & offered.entries.keys():
        return None
    union = make_cluster(version=0, head=0, entries=own.roster.members + offered.roster.members)
    if len(union.entries) > settings.max_size or union.size > MERGE_BYTES or not union.connected:
        return None
    return Merit() if gift else merit_of_merge(settings, own, other)


def _bounds_apply(settings: Clustering, other: Profile) -> bool:
    return other.level == 0 and settings.method == "blocking-island"


def _too_long(settings: Clustering, *hops: int) -> bool:
    return settings.max_hops is not None and max(hops) > settings.max_hops
