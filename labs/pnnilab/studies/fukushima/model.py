"""The routes on which path-vector routing settles, and lightpaths offered to them as flows.

A curve takes a hundred thousand lightpaths, which is too many for messages. A test holds these
routes to those of real switches. As in the paper, a request has one route and no second try.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise, permutations
from random import Random
from statistics import fmean
from typing import NamedTuple

from pnni.model.units import U32_MAX
from pnni.signalling.messages.spectrum import ALL_WAVELENGTHS, Channel, Spectrum, lowest
from pnnilab.model.lab import Lab

HOLD = 60.0


class Way(NamedTuple):
    """To another cluster, `path` ends at its ingress, and `hops` counts clusters."""

    hops: int
    lightpaths: int
    path: tuple[str, ...]


class Routes:
    def __init__(self, lab: Lab, homes: Mapping[str, str]) -> None:
        self._lab, self._homes = lab, homes
        self._links: dict[str, dict[str, int]] = {name: {} for name in lab.nodes}
        for link in lab.links:
            for near, far in (link.ends, link.ends[::-1]):
                self._links[near][far] = link.capacity.lightpaths
        self._members = defaultdict(list)
        for name in lab.nodes:
            self._members[homes[name]].append(name)
        self.inner = {name: self._inside(name) for name in lab.nodes}
        self.outer = {cluster: self._towards(cluster) for cluster in self._members}

    def _inside(self, start: str) -> dict[str, Way]:
        found = ring = {start: Way(0, U32_MAX, (start,))}
        while ring:
            inner, ring = ring, {}
            for near, (hops, so_far, path) in inner.items():
                for far, width in self._links[near].items():
                    if far not in found and self._homes[far] == self._homes[start]:
                        way = Way(hops + 1, min(so_far, width), (*path, far))
                        ring[far] = max(ring.get(far, way), way)
            found = found | ring
        return found

    def _towards(self, cluster: str) -> dict[str, Way]:
        found = ring = {name: Way(0, U32_MAX, (name,)) for name in self._members[cluster]}
        while ring:
            exits: dict[str, Way] = {}
            for ingress, (hops, beyond, path) in ring.items():
                for egress, width in self._links[ingress].items():
                    if egress not in found:
                        way = Way(hops + 1, min(width, beyond), path)
                        exits[egress] = max(exits.get(egress, way), way, key=lambda w: w.lightpaths)
            best: dict[str, tuple[tuple[int, int], Way]] = {}
            for egress, (hops, beyond, path) in exits.items():
                for name in self._members[self._homes[egress]]:
                    inside = self.inner[name][egress]
                    way = Way(hops, min(inside.lightpaths, beyond), inside.path + path)
                    ranked = (way.lightpaths, -inside.hops), way
                    best[name] = max(best.get(name, ranked), ranked)
            ring = {name: way for name, (_, way) in best.items()}
            found = found | ring
        return found

    def path(self, source: str, destination: str) -> tuple[str, ...]:
        *before, ingress = self.outer[self._homes[destination]][source].path
        return (*before, *self.inner[ingress][destination].path)

    def largest_table(self, mapped: bool) -> int:
        """The paper's measure: the hops of all routes, and an entry per node if `mapped`."""

        def size(name: str) -> int:
            border = any(self._homes[far] != self._homes[name] for far in self._links[name])
            outer = sum(ways[name].hops for ways in self.outer.values()) if border else 0
            return outer + sum(way.hops for way in self.inner[name].values())

        return max(map(size, self._homes)) + len(self._homes) * mapped

    def supply(self) -> tuple[float, float, float]:
        """The mean lightpaths between two nodes, the most pairs per wavelength, and mean hops."""
        paths = [list(pairwise(self.path(*ends))) for ends in permutations(self._homes, 2)]
        pairs = Counter(arc for path in paths for arc in path)
        return (
            fmean(min(self._links[a][b] for a, b in path) for path in paths),
            max(count / self._links[a][b] for (a, b), count in pairs.items()),
            fmean(map(len, paths)),
        )

    def blocking(self, rate: float, seconds: float, rng: Random) -> float:
        """Over `seconds`, after three holding times in which the network fills."""
        spectra = {
            ends: Spectrum(*link.optics)
            for link in self._lab.links
            for ends in (link.ends, link.ends[::-1])
        }
        routes = [
            [spectra[arc] for arc in pairwise(self.path(*ends))]
            for ends in permutations(self._homes, 2)
        ]
        held: list[tuple[float, int, list[Channel | None]]] = []
        now, offered, blocked = -3 * HOLD, 0, 0
        while (now := now + rng.expovariate(rate)) < seconds:
            while held and held[0][0] <= now:
                _, pair, channels = heapq.heappop(held)
                for spectrum, channel in zip(routes[pair], channels, strict=True):
                    assert channel
                    spectrum.give_back(channel)
            pair, until = rng.randrange(len(routes)), now + rng.expovariate(1 / HOLD)
            free = ALL_WAVELENGTHS
            for spectrum in routes[pair]:
                free &= spectrum.free
            if free:
                wavelength = lowest(free)
                heapq.heappush(held, (until, pair, [one.book(wavelength) for one in routes[pair]]))
            offered += now >= 0
            blocked += now >= 0 and not free
        return blocked / max(offered, 1)
