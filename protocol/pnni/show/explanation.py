"""Why a route was chosen, or which bound cannot be met and where.

The answers come from the planner itself, which is asked again with the request's needs dropped
one at a time. So an explanation cannot disagree with what a call would do.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from pnni.model.identifiers import is_switch
from pnni.model.qos import Request, needs_text
from pnni.model.units import CELL_BITS, format_duration, format_rate, to_bps, to_cells
from pnni.paths.constrained import MAX_LABELS, Path
from pnni.paths.staircase import FREE, widest
from pnni.routing.path_vector.view import VectorView
from pnni.show.routing import Document
from pnni.signalling.messages.clearing import Cause, Clearing
from pnni.signalling.messages.transit_lists import Hop
from pnni.switch import Switch

Route = Path[Hop]

# Each search holds up the switch. After so many labels, an explanation does without refinements.
_MAX_WORK = MAX_LABELS
_ORDER = ("bandwidth_bps", "reverse_bandwidth_bps", "lightpath", "max_delay_us", "max_jitter_us")


class _Part(NamedTuple):
    """A link, or a way across a group, with what is free on it."""

    where: str
    forward_bps: int
    reverse_bps: int | None
    lit: bool = True  # whether it may have a wavelength free


def explanation(switch: Switch, destination: str, request: Request) -> Document:
    """`hops` are those of the chosen route, or else of the route that comes nearest."""
    inquiry = _Inquiry(switch, destination)
    outcome = switch._control.preview(destination, request)
    if isinstance(outcome, Clearing):
        bound, route, reasons = inquiry.refused(request, outcome)
    else:
        bound, route, reasons = None, outcome, list(inquiry.chosen(request, outcome))
    return {"unmet": bound, "reasons": reasons, "hops": inquiry.rows(route) if route else []}


class _Inquiry:
    def __init__(self, switch: Switch, destination: str) -> None:
        self._control = switch._control
        self._view = switch._router.view()
        self._destination = destination
        self._work_limit = self._control.preview_work + _MAX_WORK

    @property
    def _may_search(self) -> bool:
        return self._control.preview_work < self._work_limit

    def chosen(self, request: Request, route: Route) -> Iterator[str]:
        if len(route.hops) == 1:
            yield "The call would end at this switch."
            return
        by_table = isinstance(self._view, VectorView) and route.hops[-1].height > 0
        if by_table:
            yield (
                "This is the first route in the inter-cluster table that can carry the call."
                " The table puts the fewest clusters first, and then the most capacity."
            )
        else:
            took = format_duration(route.delay)
            yield f"This is the quickest route{needs_text(request)}: it takes {took}."
        quickest = self._plan(Request(0))
        if quickest and quickest.delay < route.delay and (why := self._fault(quickest, request)):
            yield f"{self._timed(quickest)}, but {why}."
        others = [
            self._plan(request, h) for h in route.hops[:-1] if self._may_search and not by_table
        ]
        if len(others) == len(route.hops) - 1:
            second = min(filter(None, others), key=lambda one: one.delay, default=None)
            yield f"The next best: {self._timed(second)}." if second else "No other route will do."
        if not is_switch((last := route.hops[-1]).node):
            yield (
                f"The delay inside {self._name(last)} is unknown here. {self._entry(last)} chooses"
                " the way across it, and cranks the call back if none will do."
            )

    def refused(
        self, request: Request, refusal: Clearing
    ) -> tuple[str | None, Route | None, list[str]]:
        """The key of the first need that fails, the route that comes nearest, and the reasons."""
        needs = Request(0)
        if (route := self._plan(needs)) is None:
            why = refusal.detail if refusal.cause == Cause.DESTINATION_UNREACHABLE else self._cut()
            return "destination", None, [f"No call can get there: {why or 'no node has it'}."]
        for key in _ORDER:
            tighter = replace(needs, **{key: getattr(request, key)})
            if (found := route if tighter == needs else self._plan(tighter)) is None:
                nearest = self._nearest(key, needs, route)
                return key, nearest, list(self._shortfall(key, tighter, nearest))
            needs, route = tighter, found
        raise AssertionError("the planner has answered one request in two ways")

    def rows(self, route: Route) -> list[Document]:
        return [
            {
                "node": self._name(hop),
                "entry": self._entry(hop),
                "exit": self._vertex(hop.edge.link.vertex) if hop.edge else None,
                "bandwidth_bps": min((part.forward_bps for part in self._parts(hop)), default=None),
                "delay_us": hop.cost.delay if hop.edge and hop.edge.link.steps else None,
                "jitter_us": hop.cost.jitter if hop.edge and hop.edge.link.steps else None,
            }
            for hop in route.hops
        ]

    def _plan(self, request: Request, without: Hop | None = None) -> Route | None:
        outcome = self._control.preview(self._destination, request, without)
        return None if isinstance(outcome, Clearing) else outcome

    def _cut(self) -> str:
        drained = [
            n.member.name for id, n in self._view.nodes.items() if not self._view.may_leave(id)
        ]
        if drained:
            return f"every route is closed, and {', '.join(drained[:3])} takes no calls in transit"
        return "every route is closed, or enters some group twice"

    def _nearest(self, key: str, needs: Request, route: Route) -> Route:
        """Ask for a little more than the last route gave, until no route has that."""
        if key not in ("bandwidth_bps", "reverse_bandwidth_bps", "max_jitter_us"):
            return route
        while self._may_search:
            if key == "max_jitter_us":
                more = route.jitter - 1
            else:
                narrowest = self._narrowest(route, key)
                more = to_bps(to_cells(narrowest[1])) + CELL_BITS if narrowest else -1
            try:
                better = self._plan(replace(needs, **{key: more}))  # type: ignore[arg-type]
            except ValueError:  # it is past what a call can ask for
                break
            if better is None or better == route:
                break
            route = better
        return route

    def _shortfall(self, key: str, request: Request, route: Route) -> Iterator[str]:
        others = needs_text(replace(request, **{key: getattr(Request(0), key)}))
        best = {"max_delay_us": "quickest", "max_jitter_us": "steadiest", "lightpath": "quickest"}
        yield f"There is no route{needs_text(request)}."
        why = self._fault(route, request) or "what is advertised of it falls short"
        yield f"The {best.get(key, 'widest')} route{others} is {self._names(route)}, and {why}."
        if not self._may_search:
            yield "The search for a nearer route was cut short."
        quickest = self._plan(Request(0)) if key == "max_delay_us" else None
        if quickest and request.allows(quickest.delay, 0):
            narrow = self._fault(quickest, request)
            yield f"{self._timed(quickest)}, but {narrow or 'it cannot carry the call'}."

    def _fault(self, route: Route, request: Request) -> str | None:
        """The first need that the route does not meet, and where."""
        for key, way in (("bandwidth_bps", ""), ("reverse_bandwidth_bps", " on the way back")):
            narrowest = self._narrowest(route, key)
            if narrowest and narrowest[1] < getattr(request, key):
                return f"{narrowest[0]} has only {format_rate(narrowest[1])} free{way}"
        parts = (part for hop in route.hops for part in self._parts(hop))
        if request.lightpath and (dark := next((p for p in parts if not p.lit), None)):
            return f"{dark.where} has no wavelength free"
        measures: tuple[tuple[str, int | None, Callable[[Hop], int]], ...] = (
            ("delay", request.max_delay_us, lambda hop: hop.cost.delay),
            ("jitter", request.max_jitter_us, lambda hop: hop.cost.jitter),
        )
        for name, bound, of in measures:
            sums = list(accumulate(map(of, route.hops)))
            if bound is not None and sums[-1] > bound:
                hop = next(
                    hop for hop, total in zip(route.hops, sums, strict=True) if total > bound
                )
                where = " and ".join(part.where for part in self._parts(hop))
                return f"its {name} of {format_duration(sums[-1])} passes the bound on {where}"
        return None

    def _narrowest(self, route: Route, key: str) -> tuple[str, int] | None:
        free = (
            (part.where, part.forward_bps if key == "bandwidth_bps" else part.reverse_bps)
            for hop in route.hops
            for part in self._parts(hop)
        )
        known = [(where, rate) for where, rate in free if rate is not None]
        return min(known, key=lambda one: one[1], default=None)

    def _parts(self, hop: Hop) -> list[_Part]:
        """With what is free at the cost that the hop was planned with."""
        if hop.edge is None or not (link := hop.edge.link).steps:
            return []  # it is the last, or a path vector's, which says nothing of single links
        reader = self._view.nodes[hop.node].member.reader
        crosses = hop.vertex != link.vertex
        across = reader.crossings(hop.vertex).get(link.vertex, ()) if crosses else FREE
        inner, outer = max(
            (
                (one.bandwidth, other.bandwidth)
                for one in across
                for other in link.steps
                if one.delay + other.delay <= hop.cost.delay
                and one.jitter + other.jitter <= hop.cost.jitter
            ),
            key=min,
            default=(widest(across), widest(link.steps)),
        )
        leaving = _Part(
            f"the link from {self._vertex(link.vertex)} to {self._vertex(link.remote_vertex)}",
            to_bps(outer),
            to_bps(hop.edge.reverse_bandwidth),
            link.capacity.lightpaths > 0,
        )
        if hop.node == self._view.ancestors[0]:  # here the truth is known
            own = self._control.interfaces[link.port]
            free = max(own.ledger.capacity_bps - own.ledger.reserved_bps, 0)
            return [leaving._replace(forward_bps=free, lit=bool(own.spectrum.free))]
        if not crosses:
            return [leaving]
        ends = f"from {self._entry(hop)} to {self._vertex(link.vertex)}"
        back = reader.crossings(link.vertex).get(hop.vertex)
        back_bps = None if back is None else to_bps(widest(back))
        return [_Part(f"the way across {self._name(hop)} {ends}", to_bps(inner), back_bps), leaving]

    def _name(self, hop: Hop) -> str:
        return self._control.fabric.router.hierarchy.topology.name_of(hop.node)

    def _vertex(self, vertex: int) -> str:
        return self._view.vertex_names.get(vertex, "a border")

    def _entry(self, hop: Hop) -> str:
        return self._name(hop) if is_switch(hop.node) else self._vertex(hop.vertex)

    def _names(self, route: Route) -> str:
        return " > ".join(map(self._name, route.hops))

    def _timed(self, route: Route) -> str:
        entered = "" if is_switch(route.hops[-1].node) else f" at {self._entry(route.hops[-1])}"
        return f"{self._names(route)}{entered} takes {format_duration(route.delay)}"
