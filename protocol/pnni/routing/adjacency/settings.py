"""The settings that a switch announces in its hellos, and how those of two ends can conflict."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from itertools import pairwise
from typing import NamedTuple

from pnni.model.config import Clustering, PeerGroup, SwitchConfig
from pnni.model.identifiers import MAX_LEVEL, GroupId, group_prefix, level_of
from pnni.model.units import format_duration
from pnni.wire.settings import (
    CLUSTERING_METHODS,
    NO_HOP_BOUND,
    ROUTING_MODES,
    ClusteringSettings,
    NamedGroup,
    Settings,
)
from pnni.wire.tlv import first

MODES_DIFFER = "routing modes differ"
CLUSTERING_DIFFERS = "clustering settings differ"
GROUPS_DIFFER = "peer groups differ"
NO_COMMON_GROUP = "no group in common"
TIMERS_CONFLICT = "timers conflict"
TOKENS_DIFFER = "tokens differ"


class Difference(NamedTuple):
    """One conflicting setting. `problem` names the warning, and the rest is for the operator."""

    problem: str
    setting: str
    ours: str
    theirs: str
    inferred: bool = False  # from what the neighbour does, as it announces no settings


def announcement(config: SwitchConfig) -> Settings:
    """The settings for our hellos. Groups go from the top down, each named within its parent."""
    peer_groups = []
    parent = ""
    for group in reversed(configured_groups(config)):
        peer_groups.append(NamedGroup(group.id, group.name.removeprefix(f"{parent}/")))
        parent = group.name
    return Settings(
        routing=ROUTING_MODES.index(config.routing),
        ack_delay=round(config.timers.ack_delay * 1e6),
        retransmit=round(config.timers.retransmit * 1e6),
        peer_groups=tuple(peer_groups),
        groups=(_announced_clustering(config.clustering),) if config.clustering else (),
    )


def configured_groups(config: SwitchConfig) -> tuple[PeerGroup, ...]:
    """The switch's groups, less those that clustering forms.

    Neighbours take up new clusters at different times, so those would raise false alarms.
    """
    if not config.clustering:
        return config.groups
    is_placed = len(config.groups) > 1  # until then, it is in a top group of its own
    return config.groups[-1:] if is_placed else ()


def compare(ours: Settings, theirs: Settings) -> Iterator[Difference]:
    """The conflicts between two announcements. Both ends find the same, each from its own side."""
    same_mode = ours.routing == theirs.routing
    if not same_mode:
        our_mode = _word(ROUTING_MODES, ours.routing)
        their_mode = _word(ROUTING_MODES, theirs.routing)
        yield Difference(MODES_DIFFER, "routing", our_mode, their_mode)
    yield from _compare_clustering(ours, theirs)
    yield from _compare_names(_names(ours), _names(theirs))
    our_ids = [group.id for group in ours.peer_groups]
    their_ids = [group.id for group in theirs.peer_groups]
    yield from compare_tops(our_ids, their_ids)
    if same_mode:  # path-vector routing leaves out the groups in between
        yield from compare_parents(our_ids, their_ids)
    yield from _compare_timers(ours, theirs)


def compare_tops(ours: Sequence[GroupId], theirs: Sequence[GroupId]) -> Iterator[Difference]:
    """Report top groups that differ. Each list runs from the top group down."""
    if not ours or not theirs:
        return
    our_top, their_top = ours[0], theirs[0]
    if our_top != their_top:
        problem = NO_COMMON_GROUP if set(ours).isdisjoint(theirs) else GROUPS_DIFFER
        yield Difference(problem, "ID of the top group", _prefix(our_top), _prefix(their_top))


def compare_parents(ours: Sequence[GroupId], theirs: Sequence[GroupId]) -> Iterator[Difference]:
    """Report each group that has two different parents. Each list runs from the top group down."""
    their_parents = {child: parent for parent, child in pairwise(theirs)}
    for parent, child in pairwise(ours):
        their_parent = their_parents.get(child, parent)
        if their_parent != parent:
            setting = f"parent of group {_prefix(child)}"
            yield Difference(GROUPS_DIFFER, setting, _prefix(parent), _prefix(their_parent))


def _compare_names(ours: dict[GroupId, str], theirs: dict[GroupId, str]) -> Iterator[Difference]:
    """Report each name that has two IDs, and each ID that has two names."""
    their_ids = {name: id for id, name in theirs.items()}
    for id, name in ours.items():
        their_id = their_ids.get(name, id)
        if name and their_id != id:  # `compare_tops` checks the top group, which has no name
            yield Difference(GROUPS_DIFFER, f"ID of group {name}", _prefix(id), _prefix(their_id))
        their_name = theirs.get(id, name)
        if their_name != name:
            setting = f"name of group {_prefix(id)}"
            yield Difference(GROUPS_DIFFER, setting, name or "(top)", their_name or "(top)")


def _compare_clustering(ours: Settings, theirs: Settings) -> Iterator[Difference]:
    """Compare only if both ends cluster: a configured group may well lie next to a cluster."""
    our_rules = first(ours.groups, ClusteringSettings)
    their_rules = first(theirs.groups, ClusteringSettings)
    if our_rules is None or their_rules is None:
        return
    for key in (field.name for field in fields(ClusteringSettings)):
        if key == "levels" and ours.routing != theirs.routing:
            continue  # path-vector routing has one level, whatever the file says
        our_value, their_value = getattr(our_rules, key), getattr(their_rules, key)
        if our_value != their_value:
            our_text = _clustering_text(key, our_value)
            their_text = _clustering_text(key, their_value)
            yield Difference(CLUSTERING_DIFFERS, f"clustering.{key}", our_text, their_text)


def _compare_timers(ours: Settings, theirs: Settings) -> Iterator[Difference]:
    """Report an `ack_delay` as long as the other end's `retransmit`: each PTSE would go twice."""
    if ours.ack_delay >= theirs.retransmit:
        our_timer = f"ack_delay {format_duration(ours.ack_delay)}"
        their_timer = f"retransmit {format_duration(theirs.retransmit)}"
        yield Difference(TIMERS_CONFLICT, "timers", our_timer, their_timer)
    if theirs.ack_delay >= ours.retransmit:
        our_timer = f"retransmit {format_duration(ours.retransmit)}"
        their_timer = f"ack_delay {format_duration(theirs.ack_delay)}"
        yield Difference(TIMERS_CONFLICT, "timers", our_timer, their_timer)


def _announced_clustering(settings: Clustering) -> ClusteringSettings:
    return ClusteringSettings(
        method=CLUSTERING_METHODS.index(settings.method),
        max_size=settings.max_size,
        max_hops=NO_HOP_BOUND if settings.max_hops is None else settings.max_hops,
        min_fibres=settings.min_fibres,
        min_bandwidth=settings.min_bandwidth_bps,
        levels=settings.levels,
        give=int(settings.give),
        afresh_percent=settings.afresh_percent,
    )


def _names(settings: Settings) -> dict[GroupId, str]:
    """The full name of each group."""
    names = {}
    name = ""
    for group in settings.peer_groups:
        name = f"{name}/{group.name}" if name else group.name
        names[group.id] = name
    return names


def _clustering_text(key: str, value: int) -> str:
    if key == "method":
        return _word(CLUSTERING_METHODS, value)
    if key == "give":
        return _word(("false", "true"), value)
    if key == "max_hops" and value == NO_HOP_BOUND:
        return "none"
    if key == "min_bandwidth":
        return f"{value} bit/s"  # exact, since rates that round alike still differ
    return str(value)


def _word(words: Sequence[str], code: int) -> str:
    """The word for a code. A later version may send codes that this one does not know."""
    return words[code] if code < len(words) else f"unknown ({code})"


def _prefix(group: GroupId) -> str:
    """A group's ID as text. A neighbour's may have any level, even one longer than an address."""
    if level_of(group) > MAX_LEVEL:
        return group.hex()
    return str(group_prefix(group))
