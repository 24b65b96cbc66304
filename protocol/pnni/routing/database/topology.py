"""The database read as peer groups: their members, and which of them can reach which."""

from collections.abc import Callable, Iterator
from weakref import WeakValueDictionary

from pnni.model.identifiers import GroupId, NodeId, format_node
from pnni.model.runtime import Runtime
from pnni.routing.database.database import Database, Entry, Key
from pnni.routing.database.members import Link, Member
from pnni.wire.tlv import Item, first
from pnni.wire.topology import LEADER, Attachment, HorizontalLink, NodalInformation


def _wiring(groups: tuple[Item, ...]) -> list[object]:
    """The part of a PTSE on which reachability depends."""
    return [
        (link.remote_node, link.remote_port, link.port, link.token, first(link.groups, Attachment))
        for link in groups
        if isinstance(link, HorizontalLink)
    ]


def _same_for_routes(old: NodalInformation, new: NodalInformation) -> bool:
    """Votes and priorities change no route."""
    return (old.address, old.flags | LEADER) == (new.address, new.flags | LEADER)


_MAX_NAMES = 1024
_MEMBERS: WeakValueDictionary[tuple[bytes, ...], Member] = WeakValueDictionary()


def _member(node: NodeId, entries: list[Entry]) -> Member:
    """Switches that share a process, as in a simulation, share what they work out from PTSEs."""
    key = node, *(entry.ptse.body for entry in entries)
    if (member := _MEMBERS.get(key)) is None:
        member = _MEMBERS[key] = Member(node, [item for one in entries for item in one.contents])
    return member


class Topology:
    """Everything here is a function of the database, whatever order its PTSEs came in."""

    def __init__(
        self, runtime: Runtime, database: Database, on_change: Callable[[GroupId, bool, bool], None]
    ) -> None:
        """`on_change` is told the group, whether its members, votes or wiring changed, and whether
        it has or had a claim to lead it."""
        self._runtime = runtime
        self._database = database
        self._on_change = on_change
        self._members: dict[GroupId, dict[NodeId, Member]] = {g: {} for g in database.scopes}
        self._outdated: dict[GroupId, set[NodeId]] = {g: set() for g in database.scopes}
        self._reached: dict[GroupId, tuple[NodeId, dict[NodeId, Member]]] = {}
        self._claims: dict[GroupId, set[Key]] = {g: set() for g in database.scopes}
        self._names: dict[NodeId, str] = {}
        self.version = 0
        self.changed_at = self.routes_changed_at = runtime.now
        database.listeners.append(self._notice)

    def _notice(self, old: Entry | None, new: Entry) -> None:
        before, node = old.contents if old else (), new.key.originator
        if new.contents == before:
            return  # a refresh
        self._outdated[new.group].add(node)
        self._names.pop(node, None)
        self.version += 1
        self.changed_at = self._runtime.now
        told, tells = first(before, NodalInformation), first(new.contents, NodalInformation)
        claims, scope = self._claims[new.group], self._database.scopes[new.group]
        claimed = bool(claims)
        if tells and tells.flags & LEADER:
            claims.add(new.key)
        else:
            claims.discard(new.key)
        came_or_went = node not in self._members[new.group] or not new.contents
        rewired = came_or_went or _wiring(before) != _wiring(new.contents)
        reached = self._reached.get(new.group)
        # A member's further links change nothing in a group that is reached in full.
        if reached and rewired and (before or came_or_went or len(reached[1]) < len(scope)):
            del self._reached[new.group]
        if not (told and tells and _same_for_routes(told, tells) and len(new.contents) == 1):
            self.routes_changed_at = self._runtime.now
        structural = rewired or told != tells
        self._on_change(new.group, structural, claimed or bool(claims))

    def is_claimed(self, group: GroupId) -> bool:
        """Whether any member, reachable or not, says that it leads."""
        return bool(self._claims[group])

    def members(self, group: GroupId) -> dict[NodeId, Member]:
        """Every node that has a live PTSE in this group, reachable or not."""
        members = self._members[group]
        if outdated := self._outdated[group]:
            for node in sorted(outdated):
                held = self._database.scopes[group].get(node, {})
                if entries := [held[id] for id in sorted(held) if held[id].contents]:
                    members[node] = _member(node, entries)
                else:
                    members.pop(node, None)
            if (cached := self._reached.get(group)) and not outdated.isdisjoint(cached[1]):
                self._reached[group] = cached[0], {node: members[node] for node in cached[1]}
            outdated.clear()
        return members

    def name_of(self, node: NodeId) -> str:
        """This needs no view, which a switch that only passes calls on never works out."""
        if node not in self._names:
            if len(self._names) >= _MAX_NAMES:  # a SETUP may name any node
                self._names.clear()
            self._names[node] = self._look_up(node)
        return self._names[node]

    def _look_up(self, node: NodeId) -> str:
        if (own := self._runtime.config.name_of(node)) is not None:
            return own
        for group in self._members:
            if group[0] == node[0] and (member := self.members(group).get(node)):
                return member.name
        return format_node(node)

    def two_way(self, group: GroupId, member: Member) -> Iterator[tuple[Link, list[Link]]]:
        """The member's horizontal links that their far ends confirm, each with its way back."""
        members = self.members(group)
        for link in member.links:
            if link.remote in members and (
                back := members[link.remote].links_back(member.node, link)
            ):
                yield link, back

    def reachable(self, group: GroupId, start: NodeId) -> dict[NodeId, Member]:
        """The part of a group that `start` is in. The same object until the group changes."""
        members = self.members(group)
        if (cached := self._reached.get(group)) and cached[0] == start:
            return cached[1]
        found = {start: members[start]} if start in members else {}
        frontier = list(found.values())
        while frontier:
            member = frontier.pop()
            for link in member.links:
                far = None if link.remote in found else members.get(link.remote)
                if far and far.links_back(member.node, link):
                    found[link.remote] = far
                    frontier.append(far)
        self._reached[group] = start, dict(sorted(found.items()))
        return self._reached[group][1]
