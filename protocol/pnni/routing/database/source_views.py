"""Which source views a switch keeps, and whom it passes them to.

A source view floods inside its own group, leaves it only through the border that it belongs to,
and never comes back in. An outside switch keeps the first few that reach it. So a source view's
successor or flush may never reach a switch that holds it, and the rules for ordinary PTSEs would
leave it stale.

Source views therefore depend on a *policy*, an ordinary PTSE of the same node that every switch
gets. Each source view names one instance of the policy, is kept only while that instance is, and
is never flushed. A new instance makes every switch drop them, and they flood out again by
whichever links are then alive. A switch always sends a policy before its source views.
"""

from collections.abc import Iterable

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import GroupId, child_group, vertex_of
from pnni.routing.database.database import Database, Entry
from pnni.wire.ptse import Instance
from pnni.wire.tlv import first
from pnni.wire.topology import SourceView, ViewPolicy


def is_source_view(entry: Entry) -> bool:
    return entry.ptse.type == SourceView.CODE


def is_policy(entry: Entry) -> bool:
    return entry.ptse.type == ViewPolicy.CODE


def may_pass(config: SwitchConfig, entry: Entry, neighbors_groups: frozenset[GroupId]) -> bool:
    """Whether a source view goes to a neighbour that is in these groups."""
    we_are_inside = _is_inside(config, entry)
    neighbor_is_inside = child_group(entry.key.originator) in neighbors_groups
    if neighbor_is_inside:
        return we_are_inside
    if not we_are_inside:
        return True
    source_view = first(entry.contents, SourceView)
    return source_view is not None and source_view.vertex == vertex_of(config.address)


def may_keep(config: SwitchConfig, database: Database, entry: Entry) -> bool:
    """Whether we hold the policy that a source view names, and it lets us keep this one."""
    source_view = first(entry.contents, SourceView)
    if source_view is None:
        return False
    held = database.entries_of(entry.group, entry.key.originator).values()
    policy = _named_policy(source_view, held)
    if policy is None:
        return False
    keeps_all = policy.keep == 0 or _is_inside(config, entry)
    if keeps_all:
        return True
    borders = {source_view.vertex}
    for other in held:
        if kept := first(other.contents, SourceView):
            borders.add(kept.vertex)
    return len(borders) <= policy.keep


def _is_inside(config: SwitchConfig, entry: Entry) -> bool:
    """Whether this switch is in the group that the entry's originator stands for."""
    return config.height_of(entry.key.originator) is not None


def _named_policy(source_view: SourceView, held: Iterable[Entry]) -> ViewPolicy | None:
    named = Instance(
        sequence=source_view.policy_sequence, expired=False, checksum=source_view.policy_checksum
    )
    for entry in held:
        if entry.instance != named:
            continue
        if policy := first(entry.contents, ViewPolicy):
            return policy
    return None
