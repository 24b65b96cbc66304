"""A roster, and what follows from it: who is connected, the borders, and the ways between them."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

from pnni.model import identifiers
from pnni.model.errors import ProtocolError
from pnni.model.qos import Capacity
from pnni.wire.clustering import Listed, Member, Profile, Roster, Tie

RosterEntry: TypeAlias = Member  # the wire's name, which in routing means a node of a peer group

# A roster must fit in a packet with its profile. Merging stops early, to leave room for new links.
MERGE_BYTES = 32_000
MAX_BYTES = 48_000
MAX_TIES = 2048
MAX_COUNTER = (1 << 64) - 1
NO_CAPACITY = Capacity(0, 0)


@lru_cache(maxsize=4096)
def unit_of(name: str) -> int:
    """The number of the switch with this name, and of every cluster that it heads."""
    return identifiers.digest(name.encode(), 8)


def merge_ties(ties: Iterable[Tie]) -> tuple[Tie, ...]:
    """One tie for each far unit: as wide as the widest, and thin only if all are."""
    found: dict[int, Tie] = {}
    for tie in ties:
        old = found.get(tie.unit)
        if old is None:
            found[tie.unit] = tie
        else:
            found[tie.unit] = Tie(
                unit=tie.unit,
                capacity=max(old.capacity, tie.capacity),
                links=min(old.links + tie.links, 0xFFFF),
                thin=min(old.thin, tie.thin),
            )
    return tuple(sorted(found.values())[:MAX_TIES])


class Crossing(NamedTuple):
    """What it takes to cross a cluster, over the routes of fewest hops between its borders."""

    bottleneck: Capacity  # the least capacity of these routes: the paper's R
    span: int  # the hops of the longest
    reach: dict[int, int]  # for each unit, the hops to the farthest border


class Cluster:
    """A roster, with its entries by unit. It does not change once made.

    Of two, the one with the greater `stamp` is the newer.
    """

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self.head = roster.head
        self.entries = {unit_of(entry.name): entry for entry in roster.members}
        encoded = roster.LAYOUT.encode(roster)
        self.size = len(encoded)  # in bytes
        self.digest = identifiers.digest(encoded, 8)
        self.stamp = roster.version, self.digest

    @property
    def name(self) -> str:
        return self.entries[self.head].name

    @cached_property
    def outward(self) -> dict[int, list[tuple[int, Tie]]]:
        """For each unit outside, our units that are tied to it, each with its tie."""
        found: dict[int, list[tuple[int, Tie]]] = {}
        for unit, entry in self.entries.items():
            for tie in entry.ties:
                if tie.unit not in self.entries:
                    found.setdefault(tie.unit, []).append((unit, tie))
        return found

    @cached_property
    def borders(self) -> set[int]:
        return {unit for ties in self.outward.values() for unit, _ in ties}

    @cached_property
    def _inner_ties(self) -> dict[int, dict[int, Capacity]]:
        """The capacity from each unit to its neighbours in the cluster.

        Only ties that both ends list count, since a dead unit cannot correct its own.
        """
        listed = {
            unit: {tie.unit: tie.capacity for tie in entry.ties if tie.unit in self.entries}
            for unit, entry in self.entries.items()
        }
        return {
            unit: {far: capacity for far, capacity in ties.items() if unit in listed[far]}
            for unit, ties in listed.items()
        }

    def routes_from(self, start: int) -> dict[int, tuple[int, Capacity]]:
        """The hops and the capacity of the widest of the shortest routes, to all within reach."""
        found = {start: (0, Capacity())}
        frontier = {start: Capacity()}
        hops = 0
        while frontier:
            hops += 1
            next_frontier: dict[int, Capacity] = {}
            for unit, so_far in frontier.items():
                for far, capacity in self._inner_ties[unit].items():
                    if far not in found:
                        widest = next_frontier.get(far, NO_CAPACITY)
                        next_frontier[far] = max(widest, min(so_far, capacity))
            for far, capacity in next_frontier.items():
                found[far] = hops, capacity
            frontier = next_frontier
        return found

    @cached_property
    def connected(self) -> bool:
        return len(self.routes_from(self.head)) == len(self.entries)

    @cached_property
    def crossing(self) -> Crossing:
        bottleneck = Capacity()
        reach = dict.fromkeys(self.entries, 0)
        for border in self.borders:
            for unit, (hops, capacity) in self.routes_from(border).items():
                reach[unit] = max(reach[unit], hops)
                if unit in self.borders:
                    bottleneck = min(bottleneck, capacity)
        span = max((reach[border] for border in self.borders), default=0)
        return Crossing(bottleneck, span, reach)

    @cached_property
    def growth_percent(self) -> float:
        """The share of the units' ties that came after they were placed."""
        ties = sum(len(entry.ties) for entry in self.entries.values())
        new_ties = sum(entry.growth for entry in self.entries.values())
        return 100 * new_ties / max(ties, 1)

    def profile(self, level: int, unit: int) -> Profile:
        """What a switch of `unit` tells its neighbours about this cluster."""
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
            members=tuple(Listed(listed, hops) for listed, hops in reach.items()),
        )


# Switches that share a process, as in a simulation, share what they work out from a roster.
_shared = lru_cache(maxsize=1024)(Cluster)


def make_cluster(version: int, head: int, entries: Iterable[RosterEntry]) -> Cluster:
    """A cluster of these entries. If the head is not among them, the first by name is the head."""
    by_name = tuple(sorted(entries))
    if all(unit_of(entry.name) != head for entry in by_name):
        head = unit_of(by_name[0].name)
    return _shared(Roster(version=min(version, MAX_COUNTER), head=head, members=by_name))


def checked_cluster(roster: Roster, max_size: int) -> Cluster:
    """The cluster of a neighbour's roster. Raises `ProtocolError` if the roster is not valid."""
    if len(roster.members) > max_size:
        raise ProtocolError(f"a roster has {len(roster.members)} members, and {max_size} may be")
    cluster = _shared(roster)
    if cluster.head not in cluster.entries or len(cluster.entries) != len(roster.members):
        raise ProtocolError("a roster lacks its head, or lists a member twice")
    name_sizes = (len(entry.name.encode()) for entry in roster.members)
    if not all(0 < size <= identifiers.MAX_NAME_BYTES for size in name_sizes):
        raise ProtocolError("a roster has a name that is empty or too long")
    if cluster.size > MAX_BYTES:
        raise ProtocolError(f"a roster is longer than the limit of {MAX_BYTES} bytes")
    return cluster
