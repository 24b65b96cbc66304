"""The peer groups that a switch's clusters become."""

from collections.abc import Sequence
from dataclasses import replace

from pnni.model.config import PeerGroup, SwitchConfig
from pnni.model.identifiers import MAX_LEVEL, GroupId, digest, level_of

_MAX_LABEL_BYTES = 40
_PREFIX_BYTES = MAX_LEVEL // 8


def _label(head: str) -> str:
    """The head's name as part of a group's. If it must be altered, a hash keeps it distinct."""
    shortened = head.replace("/", "-").encode()[:_MAX_LABEL_BYTES]
    plain = shortened.decode(errors="ignore").strip()
    if plain == head:
        return head
    return f"{plain}-{digest(head.encode(), 4):08x}"


def group_name(heads: Sequence[str]) -> str:
    """The name of a switch's group, as `r-Ulm/g-Kiel`, from its clusters' heads, its own first."""
    parts = []
    for level, head in enumerate(heads):
        kind = "g" if level == 0 else "r"
        parts.append(f"{kind}-{_label(head)}")
    return "/".join(reversed(parts))


def groups_of(heads: Sequence[str], top: PeerGroup, levels: int) -> tuple[PeerGroup, ...]:
    """The peer groups of a switch whose clusters have these heads, from its own up to `top`.

    Nobody checks that siblings' IDs differ, so the levels share out all the prefix's bits.
    """
    bits_per_level = (MAX_LEVEL - level_of(top.id)) // levels
    parts = group_name(heads).split("/")
    groups = [top]
    for depth in range(1, len(parts) + 1):
        parent = groups[-1]
        name = "/".join(parts[:depth])
        id = _child_id(parent.id, name, bits_per_level)
        groups.append(PeerGroup(name=name, id=id, aggregation=top.aggregation))
    return tuple(reversed(groups))


def _child_id(parent: GroupId, name: str, bits: int) -> GroupId:
    """Extend the parent's prefix by so many bits of a hash of the name."""
    level = level_of(parent) + bits
    suffix = digest(name.encode(), _PREFIX_BYTES) % (1 << bits)
    parent_prefix = int.from_bytes(parent[1:])
    prefix = parent_prefix | (suffix << (MAX_LEVEL - level))
    return bytes([level]) + prefix.to_bytes(_PREFIX_BYTES)


def unplaced_groups(name: str) -> tuple[PeerGroup, ...]:
    """A group of its own for a switch that is not placed yet, so that it floods nothing."""
    prefix = digest(name.encode(), _PREFIX_BYTES).to_bytes(_PREFIX_BYTES)
    return (PeerGroup(name="", id=bytes([MAX_LEVEL]) + prefix),)


def in_effect(config: SwitchConfig, heads: Sequence[str] = ()) -> SwitchConfig:
    """The configuration with the groups that routing uses, given the heads that clustering found.

    Path vectors run between the lowest groups, so in that mode only those and the top one remain.
    """
    lowest, top = config.groups[0], config.groups[-1]
    if config.clustering and heads:
        return config.placed(groups_of(heads, top, config.clustering.levels))
    if config.clustering:
        return config.placed(unplaced_groups(config.name))
    if config.routing == "path-vector":
        return replace(config, groups=(lowest, top))
    return config
