"""Whether a request is likely to fit a route with modified best-case links.

These are equations 8 to 11 of Korkmaz and Krunz; for one link they come to equation 5. Both
sides have K, the number of measures, taken off, so a measure that no link has plays no part.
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
    """Each link comes with the excess of its stretch factor. Equations 6 and 7 must hold."""
    widest = min(step.bandwidth for step, _ in links)
    excluded = min(step.bandwidth / (1 + excess) for step, excess in links)
    stretches = [widest / excluded if excluded else 1.0]
    slack = widest / bandwidth - 1 if bandwidth else math.inf
    for measure, bound in ((1, max_delay), (2, max_jitter)):
        if total := sum(step[measure] for step, _ in links):
            stretches.append(sum(step[measure] * (1 + excess) for step, excess in links) / total)
            slack += math.inf if bound is None else bound / total - 1
    return (max if conservative else min)(stretches) - 1 <= slack + 1e-9
