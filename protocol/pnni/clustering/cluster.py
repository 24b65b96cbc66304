"""A roster, and what follows from it: who is connected, the borders, and the ways between them."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

from pnni.model import identifiers
from pnni.model.errors import ProtocolError
from pnni.model.qos import Capacity
from pnni.wire.clustering import Listed, Member, Profile, Roster, Tie

# A roster must fit in a packet with its profile. Merging stops early, to leave room for new links.
MERGE_BYTES = 32_000
MAX_BYTES = 48_000
MAX_TIES = 2048
MAX_COUNTER = (1 << 64) - 1


@lru_cache(maxsize=4096)
def unit_of(name: str) -> int:
    return identifiers.digest(name.encode(), 8)


def joined(ties: Iterable[Tie]) -> tuple[Tie, ...]:
    """One tie for each far unit."""
    found: dict[int, Tie] = {}
    for tie in ties:
        if old := found.get(tie.unit):
            links = min(old.links + tie.links, 0xFFFF)
            tie = Tie(tie.unit, max(old.capacity, tie.capacity), links, min(old.thin, tie.thin))
        found[tie.unit] = tie
    return tuple(sorted(found.values())[:MAX_TIES])


class Crossing(NamedTuple):
    """Over the routes of fewest hops between borders: the paper's R, and their greatest length."""

    bottleneck: Capacity
    span: int
    reach: dict[int, int]


class Cluster:
    """It does not change once made. Of two, the one with the greater `stamp` is the newer."""

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self.head = roster.head
        self.members = {unit_of(member.name): member for member in roster.members}
        encoded = roster.LAYOUT.encode(roster)
        self.size = len(encoded)
        self.digest = identifiers.digest(encoded, 8)
        self.stamp = roster.version, self.digest

    @property
    def name(self) -> str:
        return self.members[self.head].name

    @cached_property
    def outward(self) -> dict[int, list[tuple[int, Tie]]]:
        """For each unit outside, the members that are tied to it."""
        found: dict[int, list[tuple[int, Tie]]] = {}
        for unit, member in self.members.items():
            for tie in member.ties:
                if tie.unit not in self.members:
                    found.setdefault(tie.unit, []).append((unit, tie))
        return found

    @cached_property
    def borders(self) -> set[int]:
        return {unit for ties in self.outward.values() for unit, _ in ties}

    @cached_property
    def _inside(self) -> dict[int, dict[int, Capacity]]:
        """Only ties that both ends list, since a dead member cannot correct its own."""
        listed = {
            unit: {tie.unit: tie.capacity for tie in member.ties if tie.unit in self.members}
            for unit, member in self.members.items()
        }
        return {
            unit: {far: capacity for far, capacity in ties.items() if unit in listed[far]}
            for unit, ties in listed.items()
        }

    def routes_from(self, start: int) -> dict[int, tuple[int, Capacity]]:
        """The hops and the capacity of the widest of the shortest routes, to all within reach."""
        found, ring, hops = {start: (0, Capacity())}, {start: Capacity()}, 0
        while ring:
            hops += 1
            inner, ring = ring, {}
            for unit, so_far in inner.items():
                for far, capacity in self._inside[unit].items():
                    if far not in found:
                        ring[far] = max(ring.get(far, Capacity(0, 0)), min(so_far, capacity))
            found.update((far, (hops, capacity)) for far, capacity in ring.items())
        return found

    @cached_property
    def connected(self) -> bool:
        return len(self.routes_from(self.head)) == len(self.members)

    @cached_property
    def crossing(self) -> Crossing:
        bottleneck, reach = Capacity(), dict.fromkeys(self.members, 0)
        for border in self.borders:
            routes = self.routes_from(border)
            bottleneck = min(bottleneck, *(routes[far][1] for far in self.borders if far in routes))
            for unit, (hops, _) in routes.items():
                reach[unit] = max(reach[unit], hops)
        return Crossing(bottleneck, max((reach[unit] for unit in self.borders), default=0), reach)

    @cached_property
    def growth_percent(self) -> float:
        """The share of the members' ties that came after they were placed."""
        ties = sum(len(member.ties) for member in self.members.values())
        return 100 * sum(member.growth for member in self.members.values()) / max(ties, 1)

    def profile(self, level: int, unit: int) -> Profile:
        bottleneck, span, reach = self.crossing
        return Profile(
            level=level,
            unit=unit,
            version=self.roster.version,
            digest=self.digest,
            head=self.head,
            bottleneck=bottleneck,
            span=span,
            size=min(self.size, 0xFFFF),
            members=tuple(Listed(*row) for row in reach.items()),
        )


# Switches that share a process, as in a simulation, share what they work out from a roster.
_shared = lru_cache(maxsize=1024)(Cluster)


def drawn_up(version: int, head: int, members: Iterable[Member]) -> Cluster:
    """If the head is not among the members, the first by name takes its place."""
    listed = tuple(sorted(members))
    if all(unit_of(member.name) != head for member in listed):
        head = unit_of(listed[0].name)
    return _shared(Roster(version=min(version, MAX_COUNTER), head=head, members=listed))


def received(roster: Roster, max_size: int) -> Cluster:
    if len(roster.members) > max_size:
        raise ProtocolError(f"a roster has {len(roster.members)} members, and {max_size} may be")
    cluster = _shared(roster)
    if cluster.head not in cluster.members or len(cluster.members) != len(roster.members):
        raise ProtocolError("a roster lacks its head, or lists a member twice")
    if not all(0 < len(m.name.encode()) <= identifiers.MAX_NAME_BYTES for m in roster.members):
        raise ProtocolError("a roster has a name that is empty or too long")
    if cluster.size > MAX_BYTES:
        raise ProtocolError(f"a roster is longer than the limit of {MAX_BYTES} bytes")
    return cluster
