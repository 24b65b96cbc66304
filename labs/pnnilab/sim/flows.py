"""The simulation at flow level: no messages, and every decision made on the true state."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from pnni.model.qos import Request
from pnnilab.sim import estimates
from pnnilab.sim.flat import Fits, FlatGraph
from pnnilab.sim.routers import Flat, Trees
from pnnilab.sim.traffic import Fault, Offer

STRETCH_SAMPLE = 1000  # calls; each takes two searches of the whole graph
_BUSIEST = 5
_RELEASE, _FAULT, _ARRIVAL = range(3)  # their order within one instant


def simulate(
    graph: FlatGraph,
    router: Flat,
    offers: Sequence[Offer],
    faults: Sequence[Fault] = (),
    warm_up: int = 0,
    progress: Callable[[int], None] = lambda decided: None,
) -> dict[str, Any]:
    run = _Run(graph, router, offers)
    events = [(offer.at, _ARRIVAL, index) for index, offer in enumerate(offers)]
    events += ((fault.at, _FAULT, index) for index, fault in enumerate(faults))
    heapq.heapify(events)
    run.counted_from = min(offer.at for offer in offers[warm_up:])
    for done in range(len(events)):
        while events[0][1] == _RELEASE:
            run.now, _, index = heapq.heappop(events)
            run.release(index)
        run.now, kind, index = heapq.heappop(events)
        if kind == _FAULT:
            run.suffer(faults[index])
        elif run.place(index) and offers[index].hold < math.inf:
            heapq.heappush(events, (run.now + offers[index].hold, _RELEASE, index))
        progress(min(done + 1, len(offers)))
    calls = [run.calls[index] for index in range(warm_up, len(offers))]
    counted = sorted(calls, key=lambda call: call["at_us"])
    connected = [call for call in counted if call["state"] == "connected"]
    hops, delays = _stretches(graph, connected)
    figures = {
        "success_rate": estimates.share([bool(c["path"]) for c in counted if c["feasible"]]),
        "crankback_rate": None,
        "blocking_rate": estimates.share([not call["path"] for call in counted]),
        "hop_stretch_ratio": estimates.mean(hops),
        "delay_stretch_ratio": estimates.mean(delays),
    }
    figures["acceptance_rate"] = figures["success_rate"]
    return {
        "level": "flows",
        "offered": len(counted),
        "feasible": sum(call["feasible"] for call in counted),
        "connected": len(connected),
        "rerouted": sum(call["reroutes"] > 0 and not call["dropped"] for call in counted),
        "dropped": sum(call["dropped"] for call in counted),
        **estimates.document(figures),
        **run.loads(),
        "routing_state_bytes": router.routing.state_bytes if isinstance(router, Trees) else None,
        "calls": calls,
    }


def _stretches(graph: FlatGraph, calls: list[dict[str, Any]]) -> tuple[list[float], list[float]]:
    """By how much paths exceed the shortest in the whole, empty network."""
    hops, delays = [], []
    for call in calls[:: math.ceil(len(calls) / STRETCH_SAMPLE) or 1]:
        ends = call["source"], call["destination"]
        if fewest := graph.fewest_hops(*(graph.number[end] for end in ends)):
            hops.append((len(call["path"]) - 1) / fewest - 1)
        if least := graph.least_delay(*ends):
            delays.append(call["delay_us"] / least - 1)
    return hops, delays


class _Run:
    def __init__(self, graph: FlatGraph, router: Flat, offers: Sequence[Offer]) -> None:
        self._graph = graph
        self._router = router
        self._offers = offers
        self.now = self.counted_from = 0.0
        self.calls: dict[int, dict[str, Any]] = {}
        self._held: dict[int, list[int]] = {}
        self._free = [way.bandwidth_bps for way in graph.ways]
        self._cut: set[int] = set()  # links
        self._dead: set[int] = set()  # nodes
        self._carried: dict[int, float] = defaultdict(float)  # bits, by arc
        self._since: dict[int, float] = {}

    def place(self, index: int) -> bool:
        graph, offer = self._graph, self._offers[index]
        arcs = self._connect(index)
        feasible = arcs is not None
        if not feasible and type(self._router) is not Flat and (ends := self._ends(offer)):
            feasible = graph.feasible(*ends, offer.request, self._fits(offer.request)) is not None
        path = [] if arcs is None else [offer.source, *(graph.names[graph.heads[a]] for a in arcs)]
        self.calls[index] = {
            "id": str(index + 1),
            "source": offer.source,
            "destination": offer.destination,
            "at_us": round(offer.at * 1e6),
            "state": "connected" if path else "rejected",
            "path": path,
            "delay_us": None if arcs is None else graph.delay(arcs),
            "crankbacks": 0,
            "cause": None if path else "no route meets the request",
            "feasible": feasible,
            "reroutes": 0,
            "dropped": False,
        }
        return bool(path)

    def release(self, index: int) -> None:
        self._reserve(self._held.pop(index, ()), self._offers[index].request, -1)

    def suffer(self, fault: Fault) -> None:
        """A blackhole is a cut, since nobody here has to notice it."""
        graph, node = self._graph, self._graph.number[fault.a]
        if fault.b:
            far = graph.number[fault.b]
            links = {arc >> 1 for arc in graph.leaving[node] if graph.heads[arc] == far}
            self._cut = self._cut - links if fault.action == "up" else self._cut | links
        else:
            self._dead = self._dead - {node} if fault.action == "start" else self._dead | {node}
        self._router.rewire(self._alive)
        broken = [index for index, arcs in self._held.items() if not all(map(self._alive, arcs))]
        for index in broken:
            self.release(index)
        for index in broken:
            self.calls[index]["reroutes"] += 1
            self.calls[index]["dropped"] = self._connect(index) is None

    def loads(self) -> dict[str, Any]:
        """The share of each direction's capacity that was reserved, on average over time."""
        graph, span = self._graph, self.now - self.counted_from
        loads = {}
        for arc in list(self._since):
            self._account(arc)
            capacity = graph.ways[arc].bandwidth_bps
            mean = self._carried[arc] / span if span else capacity - self._free[arc]
            loads[arc] = mean / (capacity or 1)
        return {
            "mean_load_ratio": sum(loads.values()) / max(len(graph.ways), 1),
            "highest_load_ratio": max(loads.values(), default=0.0),
            "busiest": [
                {
                    "from": graph.names[graph.heads[arc ^ 1]],
                    "to": graph.names[graph.heads[arc]],
                    "load_ratio": loads[arc],
                }
                for arc in heapq.nlargest(_BUSIEST, loads, key=loads.__getitem__)
            ],
        }

    def _ends(self, offer: Offer) -> tuple[int, int] | None:
        ends = self._graph.number[offer.source], self._graph.number[offer.destination]
        return ends if self._dead.isdisjoint(ends) else None

    def _connect(self, index: int) -> list[int] | None:
        offer = self._offers[index]
        if (ends := self._ends(offer)) is None:
            return None
        if (
            arcs := self._router.route(*ends, offer.request, self._fits(offer.request))
        ) is not None:
            self._held[index] = arcs
            self._reserve(arcs, offer.request, 1)
        return arcs

    def _alive(self, arc: int) -> bool:
        heads, dead = self._graph.heads, self._dead
        return not (arc >> 1 in self._cut or heads[arc] in dead or heads[arc ^ 1] in dead)

    def _fits(self, request: Request) -> Fits:
        free, there, back = self._free, request.bandwidth_bps, request.reverse_bandwidth_bps
        if self._cut or self._dead:
            return lambda arc: free[arc] >= there and free[arc ^ 1] >= back and self._alive(arc)
        return lambda arc: free[arc] >= there and free[arc ^ 1] >= back

    def _reserve(self, arcs: Sequence[int], request: Request, sign: int) -> None:
        for arc in arcs:
            for one, rate in (
                (arc, request.bandwidth_bps),
                (arc ^ 1, request.reverse_bandwidth_bps),
            ):
                if rate:
                    self._account(one)
                    self._free[one] -= sign * rate

    def _account(self, arc: int) -> None:
        lasted = self.now - max(self._since.get(arc, 0), self.counted_from)
        reserved = self._graph.ways[arc].bandwidth_bps - self._free[arc]
        self._carried[arc] += max(lasted, 0) * reserved
        self._since[arc] = self.now
