"""Applies the stretch factors of modified best-case links to a route that meets its bounds."""

from pnni.model.qos import Cost, Request, Step
from pnni.model.units import U32_MAX, to_cells
from pnni.paths.constrained import Path
from pnni.paths.staircase import widest
from pnni.paths.stretch import likely_to_fit
from pnni.routing.view import View
from pnni.signalling.messages.transit_lists import Hop
from pnni.signalling.planning.exclusions import Exclusions


def doubtful_hop(
    view: View, request: Request, exclusions: Exclusions, path: Path[Hop], outside: Cost
) -> Hop | None:
    """If the stretch factors say that the call will not fit, the hop with the greatest.

    `outside` is what the call costs before and after `path`.
    """
    stretched: dict[Hop, tuple[Step, float]] = {}
    narrowest = U32_MAX
    for hop in path.hops:
        if hop.edge is None:
            continue
        if hop.node != view.ancestors[0]:
            narrowest = min(narrowest, widest(hop.edge.link.steps))
        leaves_at = hop.edge.link.vertex
        if hop.vertex != leaves_at and (hop.node, hop.vertex, hop.port) not in exclusions.crossings:
            reader = view.nodes[hop.node].member.reader
            across = reader.crossings(hop.vertex)[leaves_at]
            narrowest = min(narrowest, widest(across))
            if excess := reader.stretch(hop.vertex, leaves_at):
                stretched[hop] = across[0], excess
    if not stretched:
        return None
    # All else on the route is exact, and counts as one link with no excess.
    delay = outside.delay + path.delay - sum(step.delay for step, _ in stretched.values())
    jitter = outside.jitter + path.jitter - sum(step.jitter for step, _ in stretched.values())
    if likely_to_fit(
        [*stretched.values(), (Step(narrowest, delay, jitter), 0.0)],
        to_cells(request.bandwidth_bps),
        request.max_delay_us,
        request.max_jitter_us,
        conservative=view.config.path_selection.stretch == "conservative",
    ):
        return None
    return max(stretched, key=lambda hop: stretched[hop][1])
