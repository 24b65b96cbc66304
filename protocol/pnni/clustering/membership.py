"""Keeps one switch's roster at one level in step with its neighbours'.

A cluster is nothing but a roster that all its switches hold. Any of them may issue a new
version, and three rules settle what happens then:

1. A newer roster that lists our unit replaces ours.
2. If one of our units is in a newer roster that does not list us, all in that one have left.
3. A unit corrects its own ties. Units that can then no longer be reached have left.

No roster is ever larger than the bound, and rules 2 and 3 only make them smaller. So whichever
messages cross or are lost with their link, the changes end, and then every cluster is
connected and all its switches hold the same roster. Nothing is locked, and nothing times out.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from pnni.clustering.cluster import (
    MAX_BYTES,
    Cluster,
    RosterEntry,
    checked_cluster,
    make_cluster,
    unit_of,
)
from pnni.model.errors import ProtocolError
from pnni.wire.clustering import Profile, Roster
from pnni.wire.tlv import Item, first


def stamp(profile: Profile) -> tuple[int, int]:
    """The `Cluster.stamp` of the roster that a profile describes."""
    return profile.version, profile.digest


class Membership:
    """Holds this switch's cluster at one level, and the profile of each neighbour's."""

    def __init__(self, level: int, max_size: int, send: Callable[[int, Item], None]) -> None:
        self._level = level
        self._max_size = max_size
        self._send = send
        self.cluster: Cluster | None = None
        self._no_profile = Profile(level=level)  # says that the sender is in no cluster
        self._profile = self._no_profile
        self._highest_version = 0
        # The latest of each, by port:
        self.profiles: dict[int, Profile] = {}
        self._rosters_received: dict[int, Cluster] = {}
        self._profiles_sent: dict[int, Profile] = {}
        self._rosters_sent: dict[int, Cluster] = {}

    def receive(self, port: int, profile: Profile) -> None:
        """Keep a neighbour's profile, and its roster for as long as the profile describes that."""
        self._highest_version = max(self._highest_version, profile.version)
        if roster := first(profile.groups, Roster):
            self._rosters_received[port] = checked_cluster(roster, self._max_size)
            if self._rosters_received[port].stamp != stamp(profile):
                raise ProtocolError("a profile comes with the roster of another")
        elif port in self._rosters_received and self._rosters_received[port].stamp != stamp(
            profile
        ):
            del self._rosters_received[port]
        if profile.members:
            self.profiles[port] = replace(profile, groups=()) if profile.groups else profile
        else:
            self.profiles.pop(port, None)

    def forget(self, port: int) -> None:
        for table in (
            self.profiles,
            self._rosters_received,
            self._profiles_sent,
            self._rosters_sent,
        ):
            table.pop(port, None)

    def ports_inside(self, cluster: Cluster) -> list[int]:
        """The ports whose neighbours hold this very roster."""
        return [port for port, profile in self.profiles.items() if stamp(profile) == cluster.stamp]

    def issue(self, head: int, entries: list[RosterEntry], after: int = 0) -> None:
        """Take up a new roster, whose version is above `after` and above all that we have seen."""
        version = max(self._highest_version, after) + 1
        self.cluster = make_cluster(version, head, entries)
        self._highest_version = self.cluster.roster.version

    def update(self, unit: int | None, own: RosterEntry | None) -> None:
        """Apply the three rules, or start a cluster of one if no roster lists us.

        `unit` stands for this switch at this level, if anything does. `own` is that unit's true
        entry, which only the switch that heads the unit gives.
        """
        known = [self.cluster, *self._rosters_received.values()]
        listing_us = (cluster for cluster in known if cluster and unit in cluster.entries)
        self.cluster = max(listing_us, key=lambda cluster: cluster.stamp, default=None)
        if self.cluster and unit is not None:
            self._correct(self.cluster, unit, own)
        elif own:
            self.issue(unit_of(own.name), [own])
        if self.cluster is None or unit is None:
            self._profile = self._no_profile
        elif self._profile.unit != unit or stamp(self._profile) != self.cluster.stamp:
            self._profile = self.cluster.profile(self._level, unit)

    def _correct(self, cluster: Cluster, unit: int, own: RosterEntry | None) -> None:
        """Issue a new roster if rule 2 or rule 3 changes this one."""
        departed = self._departed(cluster, unit)
        if own is None:
            own = cluster.entries[unit]
        if not departed and own == cluster.entries[unit] and cluster.connected:
            return
        entries = {
            other: entry for other, entry in cluster.entries.items() if other not in departed
        }
        entries[unit] = own
        draft = make_cluster(version=0, head=unit, entries=entries.values())
        if draft.size > MAX_BYTES:
            self.issue(cluster.head, [own])
        else:
            reachable = draft.routes_from(unit)
            self.issue(cluster.head, [draft.entries[other] for other in reachable])

    def _departed(self, cluster: Cluster, unit: int) -> set[int]:
        """The units that have left by rule 2."""
        departed: set[int] = set()
        for profile in self.profiles.values():
            if profile.unit in cluster.entries and stamp(profile) > cluster.stamp:
                their_units = {listed.unit for listed in profile.members}
                if unit not in their_units:
                    departed |= their_units
        return departed

    def announce(self, neighbor_units: Mapping[int, int | None]) -> None:
        """Send our profile where it is news, with the roster to a unit of ours that lacks it.

        `neighbor_units` has, by port, the unit that stands for the neighbour at this level.
        """
        cluster = self.cluster
        for port, unit in neighbor_units.items():
            roster_is_sent = self._rosters_sent.get(port) is cluster
            if cluster and not roster_is_sent and self._lacks_roster(port, unit, cluster):
                self._rosters_sent[port] = cluster
                self._send(port, replace(self._profile, groups=(cluster.roster,)))
            elif self._profiles_sent.get(port, self._no_profile) is not self._profile:
                if not roster_is_sent:
                    self._rosters_sent.pop(port, None)
                self._send(port, self._profile)
            self._profiles_sent[port] = self._profile

    def _lacks_roster(self, port: int, unit: int | None, cluster: Cluster) -> bool:
        """Whether the neighbour is in our cluster, but holds an older roster."""
        if unit not in cluster.entries:
            return False
        theirs = self.profiles.get(port, self._no_profile)
        return stamp(theirs) < cluster.stamp
