"""Keeps one switch's roster at one level in step with its neighbours'.

A cluster is nothing but a roster that all its switches hold. Any of them may issue a new
version, and three rules settle what happens then:

1. A newer roster that lists our unit replaces ours.
2. If one of our members is in a newer roster that does not list us, all in that one have left.
3. A unit corrects its own ties. Members that can then no longer be reached have left.

No roster is ever larger than the bound, and rules 2 and 3 only make them smaller. So whichever
messages cross or are lost with their link, the rules come to rest, and then every cluster is
connected and all its switches hold the same roster. Nothing is locked, and nothing times out.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from pnni.clustering.cluster import MAX_BYTES, Cluster, drawn_up, received, unit_of
from pnni.model.errors import ProtocolError
from pnni.wire.clustering import Member, Profile, Roster
from pnni.wire.tlv import Item, first


def stamp(profile: Profile) -> tuple[int, int]:
    return profile.version, profile.digest


class Membership:
    def __init__(self, level: int, max_size: int, send: Callable[[int, Item], None]) -> None:
        self._level = level
        self._max_size = max_size
        self._send = send
        self.cluster: Cluster | None = None
        self.heard: dict[int, Profile] = {}  # by port
        self._offered: dict[int, Cluster] = {}
        self._profile = self._no_profile = Profile(level=level)
        self._told: dict[int, Profile] = {}
        self._supplied: dict[int, Cluster] = {}
        self._clock = 0  # the highest version seen

    def receive(self, port: int, profile: Profile) -> None:
        self._clock = max(self._clock, profile.version)
        if roster := first(profile.groups, Roster):
            self._offered[port] = received(roster, self._max_size)
            if self._offered[port].stamp != stamp(profile):
                raise ProtocolError("a profile comes with the roster of another")
        elif port in self._offered and self._offered[port].stamp != stamp(profile):
            del self._offered[port]
        if profile.members:
            self.heard[port] = replace(profile, groups=()) if profile.groups else profile
        else:
            self.heard.pop(port, None)

    def forget(self, port: int) -> None:
        for table in (self.heard, self._offered, self._told, self._supplied):
            table.pop(port, None)

    def inside(self, cluster: Cluster) -> list[int]:
        """The ports whose neighbours hold this very roster."""
        return [port for port, profile in self.heard.items() if stamp(profile) == cluster.stamp]

    def issue(self, head: int, members: list[Member], after: int = 0) -> None:
        self.cluster = drawn_up(max(self._clock, after) + 1, head, members)
        self._clock = self.cluster.roster.version

    def update(self, unit: int | None, own: Member | None) -> None:
        """`unit` stands for this switch here. Only the switch that heads it gives `own`."""
        known = [self.cluster, *self._offered.values()]
        listing_us = (one for one in known if one and unit in one.members)
        self.cluster = max(listing_us, key=lambda one: one.stamp, default=None)
        if self.cluster and unit is not None:
            self._mend(self.cluster, unit, own)
        elif own:
            self.issue(unit_of(own.name), [own])
        cluster, profile = self.cluster, self._profile
        if cluster is None or unit is None:
            self._profile = self._no_profile
        elif (profile.unit, stamp(profile)) != (unit, cluster.stamp):
            self._profile = cluster.profile(self._level, unit)

    def _mend(self, cluster: Cluster, unit: int, own: Member | None) -> None:
        gone: set[int] = set()
        for profile in self.heard.values():
            if profile.unit in cluster.members and stamp(profile) > cluster.stamp:
                theirs = {one.unit for one in profile.members}
                gone |= set() if unit in theirs else theirs
        own = own or cluster.members[unit]
        if not gone and own == cluster.members[unit] and cluster.connected:
            return
        members = {one: member for one, member in cluster.members.items() if one not in gone}
        draft = drawn_up(0, unit, (members | {unit: own}).values())
        reached = [unit] if draft.size > MAX_BYTES else draft.routes_from(unit)
        self.issue(cluster.head, [draft.members[one] for one in reached])

    def announce(self, units: Mapping[int, int | None]) -> None:
        """Tell each port what has changed. `units` has what stands for each neighbour here."""
        cluster = self.cluster
        for port, unit in units.items():
            heard = self.heard.get(port, self._no_profile)
            lacks = cluster and unit in cluster.members and stamp(heard) < cluster.stamp
            if cluster and lacks and self._supplied.get(port) is not cluster:
                self._supplied[port] = cluster
                self._send(port, replace(self._profile, groups=(cluster.roster,)))
            elif self._told.get(port, self._no_profile) is not self._profile:
                if self._supplied.get(port) is not cluster:
                    self._supplied.pop(port, None)
                self._send(port, self._profile)
            self._told[port] = self._profile
