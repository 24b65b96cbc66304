"""Applies the stretch factors of modified best-case links to a route that meets its bounds."""

from typing import NamedTuple

from pnni.model.qos import Cost, Request, Step
from pnni.model.units import U32_MAX, to_cells
from pnni.paths.staircase import widest
from pnni.paths.stretch import likely_to_fit
from pnni.routing.view import View
from pnni.signalling.messages.transit_lists import Hop
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.planning.plan import Route


class _Stretched(NamedTuple):
    """An advertised best case, and the excess of its stretch factor."""

    step: Step
    excess: float


def doubtful_hop(
    view: View, request: Request, exclusions: Exclusions, route: Route, outside: Cost
) -> Hop | None:
    """If the stretch factors say that the call will not fit, return the hop with the greatest.

    `outside` is what the call costs before and after `route`.
    """
    stretched: dict[Hop, _Stretched] = {}
    narrowest = U32_MAX
    for hop in route.hops:
        if hop.edge is None:
            continue
        link = hop.edge.link
        if hop.node != view.own_node:
            narrowest = min(narrowest, widest(link.steps))
        crosses_node = hop.vertex != link.vertex
        if crosses_node and hop.crossing not in exclusions.crossings:
            reader = view.nodes[hop.node].member.reader
            across = reader.crossings(hop.vertex)[link.vertex]
            narrowest = min(narrowest, widest(across))
            if excess := reader.stretch(hop.vertex, link.vertex):
                stretched[hop] = _Stretched(across[0], excess)
    if not stretched:
        return None
    # All else on the route is exact, and counts as one link with no excess.
    delay = outside.delay + route.delay - sum(one.step.delay for one in stretched.values())
    jitter = outside.jitter + route.jitter - sum(one.step.jitter for one in stretched.values())
    rest = _Stretched(Step(narrowest, delay, jitter), 0.0)
    fits = likely_to_fit(
        [*stretched.values(), rest],
        to_cells(request.bandwidth_bps),
        request.max_delay_us,
        request.max_jitter_us,
        conservative=view.config.path_selection.stretch == "conservative",
    )
    if fits:
        return None
    return max(stretched, key=lambda hop: stretched[hop].excess)
