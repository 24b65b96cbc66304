"""What planning returns."""

from typing import TypeAlias

from pnni.model.records import record
from pnni.paths.constrained import Path
from pnni.signalling.messages.clearing import Clearing
from pnni.signalling.messages.transit_lists import Hop

Route: TypeAlias = Path[Hop]


@record
class Plan:
    """A route, or the reason why there is none."""

    outcome: Route | Clearing
    work: int = 0  # in search labels
    entered_height: int = 0  # of the logical node that the route crosses; 0 at the source
