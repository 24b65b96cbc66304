"""Peer group leader election, as one node of the group takes part in it.

Each node prefers the reachable node with the highest priority, the larger ID breaking ties, and
advertises that as its vote. A node that prefers itself leads once all agree, or two thirds do
after a delay. A leader adds to its priority, so that a newcomer of equal rank does not unseat it.

A leader who is soon replaced costs the whole network a round of advertisements. So the first vote
waits until the group has stopped growing, and for as long as links are visibly still forming:
on a busy machine, timers alone would run out too early.

A logical node that takes the place of another finds its group formed, and votes without that wait.
"""

from collections.abc import Callable, Mapping
from enum import StrEnum

from pnni.model.identifiers import NO_NODE, NodeId
from pnni.model.machine import Machine
from pnni.model.runtime import Runtime
from pnni.routing.database.members import Member
from pnni.wire.topology import LEADER, NON_ELECTING, NodalInformation

LEADER_BONUS = 50
_MAX_QUIET_SEARCHES = 20  # peer search times with no new member; then the first vote waits no more


class State(StrEnum):
    AWAITING = "awaiting"
    INITIAL_DELAY = "initial-delay"
    CALCULATING = "calculating"
    AWAIT_UNANIMITY = "await-unanimity"
    HUNG = "hung"
    LEADER = "leader"
    NOT_LEADER = "not-leader"
    AWAIT_REELECTION = "await-reelection"


class On(StrEnum):
    PEER_FOUND = "peer-found"
    NO_PEER_POSSIBLE = "no-peer-possible"
    TIMEOUT = "timeout"
    PREFER_SELF = "prefer-self"
    PREFER_OTHER = "prefer-other"
    UNANIMITY = "unanimity"
    TWO_THIRDS = "two-thirds"
    PREFERENCE_CHANGED = "preference-changed"
    LEADER_LOST = "leader-lost"
    LEADER_FOUND = "leader-found"


_RECONSIDER = {On.PREFERENCE_CHANGED: State.CALCULATING}
TABLE = {
    State.AWAITING: {
        On.PEER_FOUND: State.INITIAL_DELAY,
        On.NO_PEER_POSSIBLE: State.CALCULATING,
        On.TIMEOUT: State.CALCULATING,
    },
    State.INITIAL_DELAY: {On.PEER_FOUND: State.INITIAL_DELAY, On.TIMEOUT: State.CALCULATING},
    State.CALCULATING: {On.PREFER_SELF: State.AWAIT_UNANIMITY, On.PREFER_OTHER: State.NOT_LEADER},
    State.AWAIT_UNANIMITY: _RECONSIDER | {On.UNANIMITY: State.LEADER, On.TIMEOUT: State.HUNG},
    State.HUNG: _RECONSIDER | {On.UNANIMITY: State.LEADER, On.TWO_THIRDS: State.LEADER},
    State.LEADER: _RECONSIDER,
    State.NOT_LEADER: _RECONSIDER | {On.LEADER_LOST: State.AWAIT_REELECTION},
    State.AWAIT_REELECTION: {On.LEADER_FOUND: State.NOT_LEADER, On.TIMEOUT: State.CALCULATING},
}


def leader_of(reachable: Mapping[NodeId, Member], excluding: NodeId) -> Member | None:
    """The best of the members that claim to lead. There are two for a moment after a merge."""
    claims = [
        (member.information.priority, node)
        for node, member in reachable.items()
        if member.information and member.information.flags & LEADER and node != excluding
    ]
    if not claims:
        return None
    _, leader = max(claims)
    return reachable[leader]


class Election:
    """Decides the vote of our node at `height`, and whether that node leads.

    `forming` tells whether the group is still growing. `on_timeout` asks for an `update` after
    a timer has run out. A `successor` is a logical node that takes the place of another.
    """

    def __init__(
        self,
        runtime: Runtime,
        height: int,
        forming: Callable[[], bool],
        on_timeout: Callable[[], None],
        successor: bool,
    ) -> None:
        self._runtime = runtime
        self._node = runtime.config.node_id(height)
        self._on_timeout = on_timeout
        self._forming = forming
        self._successor = successor
        self._vote_by = self._latest_first_vote()
        self.machine = Machine(runtime, "election", TABLE, group=runtime.config.groups[height].name)
        self.preferred = NO_NODE
        self._voter_count = 0
        self._timer = runtime.timer(self._timed_out)
        self._timer.start(self._peer_search)

    @property
    def _peer_search(self) -> float:
        return self._shortened_for_successor(self._runtime.timers.peer_search)

    @property
    def _election_delay(self) -> float:
        return self._shortened_for_successor(self._runtime.timers.election_delay)

    def _shortened_for_successor(self, configured: float) -> float:
        if self._successor:
            return min(configured, 2 * self._runtime.timers.hold_down)
        return configured

    def _latest_first_vote(self) -> float:
        """When to vote even if the group still seems to be forming, unless a new member comes."""
        return self._runtime.now + _MAX_QUIET_SEARCHES * self._peer_search

    @property
    def leading(self) -> bool:
        return self.machine.state is State.LEADER

    @property
    def yet_to_vote(self) -> bool:
        return self.machine.state in (State.AWAITING, State.INITIAL_DELAY)

    @property
    def priority(self) -> int:
        return self._runtime.config.priority + (LEADER_BONUS if self.leading else 0)

    def settled(self, leader: NodeId) -> bool:
        """Whether the election is over, and the group's `leader` is the one that we prefer."""
        return self.machine.state in (State.LEADER, State.NOT_LEADER) and leader == self.preferred

    def stop(self) -> None:
        self._timer.stop()

    def update(self, reachable: Mapping[NodeId, Member], alone: bool) -> None:
        """Act on the group as it now stands. `alone` says that no link could lead to a peer."""
        voters = {
            node: member.information
            for node, member in reachable.items()
            if node != self._node
            and member.information
            and not member.information.flags & NON_ELECTING
        }
        if len(voters) > self._voter_count:
            self._fire(On.PEER_FOUND)
            self._vote_by = self._latest_first_vote()
        self._voter_count = len(voters)
        moved = True
        while moved:
            moved = self._fire_first(self._events(voters, alone))

    def _events(self, voters: dict[NodeId, NodalInformation], alone: bool) -> list[On]:
        """The events whose conditions hold now, the most urgent first.

        In the state `CALCULATING`, this also casts our vote.
        """
        best = self._best_candidate(voters)
        if self.machine.state is State.CALCULATING:
            self.preferred = best
            return [On.PREFER_SELF if best == self._node else On.PREFER_OTHER]
        # Both counts include our own node.
        electorate = 1 + len(voters)
        votes = 1 + sum(voter.preferred == self._node for voter in voters.values())
        preferred_is_present = self.preferred in voters or self.preferred == NO_NODE
        conditions = {
            On.NO_PEER_POSSIBLE: alone,
            On.LEADER_LOST: not preferred_is_present,
            On.LEADER_FOUND: preferred_is_present,
            On.PREFERENCE_CHANGED: best != self.preferred,
            On.UNANIMITY: votes == electorate,
            On.TWO_THIRDS: 3 * votes >= 2 * electorate,
        }
        return [event for event, holds in conditions.items() if holds]

    def _best_candidate(self, voters: dict[NodeId, NodalInformation]) -> NodeId:
        """The node of highest priority, then of largest ID. One of priority 0 never leads."""
        candidates = [(voter.priority, node) for node, voter in voters.items()]
        candidates.append((self.priority, self._node))
        priority, best = max(candidates)
        return best if priority > 0 else NO_NODE

    def _fire_first(self, events: list[On]) -> bool:
        """Fire the first event that the table has a transition for. Returns whether one had."""
        for event in events:
            if self.machine.fire(event):
                self._restart_timer()
                return True
        return False

    def _fire(self, event: On) -> None:
        if self.machine.fire(event):
            self._restart_timer()

    def _restart_timer(self) -> None:
        """Set the timer for the state that was just entered."""
        match self.machine.state:
            case State.INITIAL_DELAY:
                self._timer.start(self._election_delay)
            case State.AWAIT_UNANIMITY:
                self._timer.start(self._runtime.timers.override_delay)
            case State.AWAIT_REELECTION:
                self._timer.start(self._runtime.timers.reelection)
            case _:
                self._timer.stop()

    def _timed_out(self) -> None:
        may_wait = self.yet_to_vote and self._runtime.now < self._vote_by
        if may_wait and self._forming():
            self._timer.start(self._election_delay)
        else:
            self._fire(On.TIMEOUT)
            self._on_timeout()
