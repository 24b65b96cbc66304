"""The group in which a hello announces the settings that its two ends must agree on."""

from dataclasses import astuple
from typing import NamedTuple

from pnni.model.config import Clustering
from pnni.model.identifiers import GroupId, digest
from pnni.wire.fields import GROUP_ID, U8, U16, U32, U64, Record, Rows, Text
from pnni.wire.tlv import Groups, Item, item

# On the wire, each is its index.
ROUTING_MODES = ("link-state", "path-vector")
CLUSTERING_METHODS = ("blocking-island", "min-cut")

NO_HOP_BOUND = 0xFFFF


@item(
    0xF0D,
    "method" / U8,
    "max_size" / U16,
    "max_hops" / U16,
    "min_fibres" / U16,
    "min_bandwidth" / U64,
    "levels" / U8,
    "give" / U8,
    "afresh_percent" / U8,
)
class ClusteringSettings(Item):
    """The fields have the names of the configuration's keys. `min_bandwidth` is in bit/s."""

    method: int
    max_size: int
    max_hops: int
    min_fibres: int
    min_bandwidth: int
    levels: int
    give: int
    afresh_percent: int


class NamedGroup(NamedTuple):
    id: GroupId
    name: str  # what it adds to the name of the group above: `A`, for `west/A` inside `west`


@item(
    0xF0C,
    "routing" / U8,
    "ack_delay" / U32,
    "retransmit" / U32,
    "peer_groups" / Rows(Record(NamedGroup, "id" / GROUP_ID, "name" / Text()), U8),
    "groups" / Groups(ClusteringSettings),
)
class Settings(Item):
    """Times are in microseconds. `peer_groups` has the configured ones, from the top down."""

    routing: int
    ack_delay: int
    retransmit: int
    peer_groups: tuple[NamedGroup, ...]
    groups: tuple[Item, ...] = ()


def clustering_digest(settings: Clustering) -> int:
    """A hash of the settings. Introductions carry it, so that neighbours can compare theirs."""
    method, *numbers = astuple(settings)
    words = (method, *("-" if one is None else str(int(one)) for one in numbers))
    return digest(" ".join(words).encode(), 4)
