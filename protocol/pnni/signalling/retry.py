"""When a call that has found no route tries again, and when it gives up.

| The call | Keeps trying until |
|---|---|
| Has lost its path | `reroute` after that |
| Is permanent, and has connected once | It is released |
| Is new, and has met a failure that its view does not show | `reroute` after it was placed |
| Is new, while switches are missing from the view | `reroute` after the last went missing |
| Is new | `route_wait` after the view's last change |

An attempt that begins before that time is never the last, since the view may change under it.
A new call does not wait longer than `reroute`, and with a `route_wait` of 0 not at all.
"""

import math
from collections.abc import Collection

from pnni.model.runtime import Runtime
from pnni.routing.router import Router
from pnni.signalling.messages.clearing import Cause

_MAX_DOUBLINGS = 4
_PERMANENT_HOLD_DOWNS = 32

# The network says these when a route leads over something that is no longer there.
_STALE_ROUTE = frozenset(
    (
        Cause.NETWORK_OUT_OF_ORDER,
        Cause.TEMPORARY_FAILURE,
        Cause.TIMER_EXPIRED,
        Cause.NEXT_NODE_UNREACHABLE,
        Cause.TRANSIT_IS_NOT_MY_NODE,
    )
)


class RetryPolicy:
    """One search for a route, from a call's placing or a failure until it connects or ends."""

    def __init__(self, runtime: Runtime, destination: str) -> None:
        self._runtime = runtime
        self._destination = destination
        self._began = self._attempt_began = runtime.now
        self._deadline: float | None = None
        self._healing = False
        self._waits = 0

    def begin_attempt(self) -> None:
        self._attempt_began = self._runtime.now

    def after_lost_path(self) -> float | None:
        """When a call that has been connected tries again, unless its time is up."""
        return self._next_attempt(self._began + self._runtime.timers.reroute)

    def after_time_is_up(self) -> float:
        """When a permanent call tries again all the same."""
        return self._runtime.now + _PERMANENT_HOLD_DOWNS * self._runtime.timers.hold_down

    def after_refusal(self, router: Router, met: Collection[int]) -> float | None:
        """When a new call tries again, if at all. `met` has the causes that the network gave."""
        timers = self._runtime.timers
        if timers.route_wait == 0:
            return None
        if self._deadline is None:
            self._deadline = router.last_change + timers.route_wait
        healed_by = self._healed_by(router, met)
        was_healing, self._healing = self._healing, healed_by > self._attempt_began
        if was_healing and not self._healing:
            # The last advertisements of a repair may still be on their way.
            self._deadline = max(self._deadline, router.last_change + timers.route_wait)
        return self._next_attempt(max(self._deadline, min(healed_by, self._began + timers.reroute)))

    def is_stale(self, router: Router, met: Collection[int]) -> bool:
        """Whether the network has contradicted the view's wiring, and not just its bandwidth."""
        if not _STALE_ROUTE.isdisjoint(met):
            return True
        return Cause.DESTINATION_UNREACHABLE in met and router.view().lists(self._destination)

    def _healed_by(self, router: Router, met: Collection[int]) -> float:
        """Until when a failure may be what stands in the call's way; never, if none is seen."""
        timers = self._runtime.timers
        if self.is_stale(router, met):
            return math.inf
        missing = router.missing_switches()
        if self._destination in missing:
            return missing[self._destination] + timers.reroute
        if router.view().resolve(self._destination):
            return max(missing.values(), default=-math.inf) + timers.reroute
        if self._runtime.config.clustering:  # a switch that regroups may never have been seen
            return router.last_change + timers.route_wait + timers.peer_search
        return -math.inf

    def _next_attempt(self, deadline: float) -> float | None:
        if self._attempt_began >= deadline:
            return None
        now = self._runtime.now
        wait = self._runtime.timers.hold_down * (1 << min(self._waits, _MAX_DOUBLINGS))
        self._waits += 1
        return max(now, min(now + wait, deadline))
