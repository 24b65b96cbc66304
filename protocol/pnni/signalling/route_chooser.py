"""Choosing one call's route at one switch, and choosing again after a crankback.

The source has a chooser, and so has each switch at which the call enters a logical node. The other
switches only follow the transit lists.
"""

from collections.abc import Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from pnni.model.runtime import Runtime
from pnni.routing.router import Router
from pnni.signalling import naming
from pnni.signalling.messages import transit_lists
from pnni.signalling.messages.clearing import Clearing
from pnni.signalling.messages.setup import Setup
from pnni.signalling.messages.transit_lists import Hop
from pnni.signalling.planning.exclusions import Exclusions
from pnni.signalling.planning.planner import Planner

# One count travels with the call, so this bounds the retries of all switches together.
MAX_CRANKBACKS = 64
_MAX_ATTEMPTS_KEPT = 2 * MAX_CRANKBACKS


@dataclass(slots=True)
class Attempt:
    """A route that this switch chose, by name, and how it failed if it did."""

    transit_lists: list[list[str]]
    blocked: str | None = None
    cause: str | None = None


class Choice(NamedTuple):
    outcome: Setup | Clearing  # the SETUP with the new transit lists, or why there is no route
    work: int  # in search labels


class RouteChooser:
    """Turns plans into transit lists, and crankbacks into exclusions, which it alone owns.

    It is given the router each time, because that is replaced when the switch changes its groups.
    """

    __slots__ = ("_call_id", "_exclusions", "_planner", "_route", "_runtime", "attempts")

    def __init__(self, runtime: Runtime, planner: Planner, call_id: str) -> None:
        self._runtime = runtime
        self._planner = planner
        self._call_id = call_id
        self._exclusions = Exclusions()
        self._route: tuple[Hop, ...] = ()
        self.attempts: list[Attempt] = []

    @property
    def causes(self) -> Set[int]:
        """The causes of the crankbacks behind the present exclusions."""
        return self._exclusions.causes

    def choose(self, router: Router, setup: Setup) -> Choice:
        """Plan a route that avoids the exclusions, and push its transit lists onto the stack."""
        view = router.view()
        plan = self._planner.plan(view, setup, self._exclusions)
        if isinstance(plan.outcome, Clearing):
            return Choice(plan.outcome, plan.work)
        self._route = plan.outcome.hops
        lists = transit_lists.from_route(self._route, view.ancestors, plan.entered_height)
        names = naming.stack_names(lists, router.name_of)
        self.attempts.append(Attempt(names))
        del self.attempts[:-_MAX_ATTEMPTS_KEPT]
        self._runtime.log("info", "route chosen", call=self._call_id, transit_lists=names)
        known = setup.known + self._exclusions.known_on(self._route)
        return Choice(replace(setup, stack=setup.stack + lists, known=known), plan.work)

    def crank_back(self, router: Router, clearing: Clearing, crankbacks: int) -> Clearing | None:
        """Exclude what a crankback blames. `crankbacks` is the call's count, with this one.

        Returns `None` if this switch should choose again, and else the clearing to pass upstream.
        """
        hop = self._exclusions.learn(self._route, clearing)
        if hop is None:
            return clearing  # a switch upstream chose what is blocked
        blocked, cause = naming.blocked_part(router, clearing, hop), str(clearing)
        attempt = self.attempts[-1]
        attempt.blocked, attempt.cause = blocked, cause
        self._runtime.counters["crankbacks"] += 1
        self._runtime.log("info", "crankback", call=self._call_id, blocked=blocked, cause=cause)
        if crankbacks >= MAX_CRANKBACKS:
            return Clearing(clearing.cause, detail=f"gave up after {MAX_CRANKBACKS} crankbacks")
        return None

    def clear_exclusions(self) -> None:
        """Forget the exclusions and the last route. The attempts stay, for the operator."""
        if not self._exclusions.empty:
            self._exclusions = Exclusions()
        self._route = ()
