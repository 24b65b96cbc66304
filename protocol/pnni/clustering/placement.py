"""The peer groups that a switch's clusters become."""

from collections.abc import Sequence
from dataclasses import replace

from pnni.model.config import PeerGroup, SwitchConfig
from pnni.model.identifiers import MAX_LEVEL, digest

_MAX_LABEL_BYTES = 40


def _label(head: str) -> str:
    plain = head.replace("/", "-").encode()[:_MAX_LABEL_BYTES].decode(errors="ignore").strip()
    return head if plain == head else f"{plain}-{digest(head.encode(), 4):08x}"


def group_name(heads: Sequence[str]) -> str:
    """From the heads of a switch's clusters, its own first: `r-Ulm/g-Kiel`."""
    parts = [f"{'r' if level else 'g'}-{_label(head)}" for level, head in enumerate(heads)]
    return "/".join(reversed(parts))


def groups_of(heads: Sequence[str], top: PeerGroup, levels: int) -> tuple[PeerGroup, ...]:
    """Nobody checks that siblings' IDs differ, so the levels share out all the prefix's bits."""
    width = (MAX_LEVEL - top.id[0]) // levels
    groups, parts = [top], group_name(heads).split("/")
    for depth in range(len(parts)):
        name, parent = "/".join(parts[: depth + 1]), groups[-1].id
        level = parent[0] + width
        suffix = digest(name.encode(), 13) % (1 << width) << MAX_LEVEL - level
        id = bytes([level]) + (int.from_bytes(parent[1:]) | suffix).to_bytes(13)
        groups.append(PeerGroup(name=name, id=id, aggregation=top.aggregation))
    return tuple(reversed(groups))


def apart(name: str) -> tuple[PeerGroup, ...]:
    """Until it is placed, a switch shares no group with any other, and so floods nothing."""
    return (PeerGroup(name="", id=bytes([MAX_LEVEL]) + digest(name.encode(), 13).to_bytes(13)),)


def in_effect(config: SwitchConfig, heads: Sequence[str] = ()) -> SwitchConfig:
    """Path vectors run between the lowest groups, so in that mode there are no others."""
    if config.clustering and heads:
        return config.placed(groups_of(heads, config.groups[-1], config.clustering.levels))
    if config.clustering:
        return config.placed(apart(config.name))
    if config.routing == "path-vector":
        return replace(config, groups=(config.groups[0], config.groups[-1]))
    return config
