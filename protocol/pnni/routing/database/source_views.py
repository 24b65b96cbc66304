"""Which source-oriented views a switch keeps, and whom it passes them to.

A view floods inside its own group, leaves it only through the border that it belongs to, and
never comes back in. An outside switch keeps the first few that reach it. So a view may never be
followed by its successor or its flush, and the rules for ordinary PTSEs would leave it stale.

Views therefore hang on a *policy*, an ordinary PTSE of the same node that every switch gets.
Each view names one instance of the policy, is kept only while that instance is, and is never
flushed. A new instance clears the slate everywhere, and the views race out again by whichever
links are then alive. A switch always sends a policy before its views.
"""

from pnni.model.config import SwitchConfig
from pnni.model.identifiers import GroupId, child_group, vertex_of
from pnni.routing.database.database import Database, Entry
from pnni.wire.tlv import first
from pnni.wire.topology import SourceView, ViewPolicy


def is_view(entry: Entry) -> bool:
    return entry.ptse.type == SourceView.CODE


def is_policy(entry: Entry) -> bool:
    return entry.ptse.type == ViewPolicy.CODE


def may_pass(config: SwitchConfig, entry: Entry, neighbors_groups: frozenset[GroupId]) -> bool:
    """Whether a view goes to a neighbour that is in these groups."""
    we_are_inside = config.height_of(entry.key.originator) is not None
    if child_group(entry.key.originator) in neighbors_groups:
        return we_are_inside
    view = first(entry.contents, SourceView)
    return not we_are_inside or (view is not None and view.vertex == vertex_of(config.address))


def admits(config: SwitchConfig, database: Database, entry: Entry) -> bool:
    if (view := first(entry.contents, SourceView)) is None:
        return False
    held = database.scopes[entry.group].get(entry.key.originator, {}).values()
    named = view.policy_sequence, False, view.policy_checksum
    policies = (first(one.contents, ViewPolicy) for one in held if one.instance == named)
    if (policy := next(filter(None, policies), None)) is None:
        return False
    kept = {other.vertex for one in held if (other := first(one.contents, SourceView))}
    inside = config.height_of(entry.key.originator) is not None
    return inside or not policy.keep or len(kept | {view.vertex}) <= policy.keep
