"""When tree routing misleads, by the guidelines of Huang and Heidemann's section 5.

They advise against it if any two of three conditions hold, but put no numbers to them.
"""

from collections.abc import Sequence
from itertools import islice

from pnni.paths.tree import Graph, Tree
from pnnilab.sim.traffic import Offer

FEW_SENDERS = 10
LARGE_RING = 10  # nodes
MANY_RINGS = 0.1  # per node
_RINGS_MEASURED = 2000


def against_trees(graph: Graph, offers: Sequence[Offer]) -> list[str]:
    """A warning if tree routing would mislead for these calls on this graph, or else nothing."""
    tree = Tree(graph)
    # Each link that the tree leaves out closes one ring.
    closing = [
        (a, b)
        for a, neighbors in enumerate(graph)
        for b in neighbors
        if a < b and not tree.joins(a, b)
    ]
    if not closing:
        return []
    sample = islice(closing, 0, None, len(closing) // _RINGS_MEASURED + 1)
    largest = max(len(tree.path(a, b) or ()) for a, b in sample)
    senders = len({offer.source for offer in offers})
    bounded = any(
        offer.request.max_delay_us is not None or offer.request.max_jitter_us is not None
        for offer in offers
    )
    conditions = {
        f"there are many senders ({senders})": senders > FEW_SENDERS,
        f"the network has large or many rings ({len(closing)}, with up to {largest} nodes)": (
            largest >= LARGE_RING or len(closing) >= MANY_RINGS * len(graph)
        ),
        "calls have bounds, so paths must be precise": bounded,
    }
    holding = [text for text, holds in conditions.items() if holds]
    if len(holding) < 2:
        return []
    return [
        f"Huang and Heidemann advise against tree routing here: {' and '.join(holding)}."
        " Take the results as a worst case, or use --per-sender"
    ]
