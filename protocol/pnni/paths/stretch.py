"""Whether a request is likely to fit a route with modified best-case links.

These are equations 8 to 11 of Korkmaz and Krunz (section 4.3); for one link they come to equation
5. Both sides have K, the number of measures, taken off, so a measure that no link has plays no
part.
"""

import math
from collections.abc import Sequence

from pnni.model.qos import Step


def likely_to_fit(
    links: Sequence[tuple[Step, float]],
    bandwidth: int,
    max_delay: int | None,
    max_jitter: int | None,
    conservative: bool,
) -> bool:
    """Whether the route's stretch is within the slack that the request leaves.

    Each link comes with the excess of its stretch factor. Equations 6 and 7 must already hold.
    """
    best_bandwidth = min(step.bandwidth for step, _ in links)
    worst_bandwidth = min(step.bandwidth / (1 + excess) for step, excess in links)
    stretches = [best_bandwidth / worst_bandwidth if worst_bandwidth else 1.0]
    slack = best_bandwidth / bandwidth - 1 if bandwidth else math.inf
    delays = [(step.delay, excess) for step, excess in links]
    jitters = [(step.jitter, excess) for step, excess in links]
    for values, bound in ((delays, max_delay), (jitters, max_jitter)):
        best = sum(value for value, _ in values)
        if best:
            worst = sum(value * (1 + excess) for value, excess in values)
            stretches.append(worst / best)
            slack += math.inf if bound is None else bound / best - 1
    stretch = max(stretches) if conservative else min(stretches)
    return stretch - 1 <= slack + 1e-9
