"""How a cluster decides what to do next: the paper's Steps 1 to 7, at one switch and one level.

    open      The head waits a random time, while border switches hold the requests that come.
    survey    Floods from the head. Reports return along the tree that this makes, each with
              the best proposal behind it, and with the ties to other clusters.
    verdict   Floods from the head: accept, request or give, at a named border. With nothing to
              do, the cluster is finished, or idle if a neighbour is not ready to be judged.

A step replaces any with a lower round or phase. A merge makes a new roster, whose rounds start
anew. Any switch that finds the round out of date, after a refusal, a lost link or news from a
neighbour, floods `open`, the highest phase.
"""

from collections.abc import Callable, Collection
from enum import IntEnum
from typing import NamedTuple

from pnni.clustering import rules
from pnni.clustering.cluster import MAX_COUNTER, Cluster, merge_ties, unit_of
from pnni.clustering.membership import Membership
from pnni.clustering.merit import Merit
from pnni.clustering.requests import Requests
from pnni.model.config import Clustering
from pnni.model.errors import ProtocolError
from pnni.model.identifiers import digest
from pnni.model.runtime import Runtime
from pnni.wire.clustering import Profile, Proposal, Report, RoundStep, Tie
from pnni.wire.tlv import Item


class Phase(IntEnum):
    """The steps of a round. A verdict's number also ranks the proposal that asks for it."""

    SURVEY = 0
    FINISHED = 1
    IDLE = 2
    GIVE = 3
    REQUEST = 4
    ACCEPT = 5
    OPEN = 6


_VERDICTS = range(Phase.FINISHED, Phase.OPEN)
_NOTHING = Proposal(Phase.FINISHED, *Merit(), border=0, target=0)
_NOT_READY = _NOTHING._replace(phase=Phase.IDLE)


class _Findings(NamedTuple):
    """What one switch's own links offer: the best proposal, and the ties to other clusters."""

    best: Proposal
    ties: tuple[Tie, ...]


def _supersedes(step: RoundStep, other: RoundStep) -> bool:
    return (step.round, step.phase) > (other.round, other.phase)


class Rounds:
    """Follows the cluster's current step, passes it on, and does this switch's part in it."""

    def __init__(
        self,
        runtime: Runtime,
        settings: Clustering,
        level: int,
        seed: int,
        membership: Membership,
        requests: Requests,
        send: Callable[[int, Item], None],
        on_change: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._settings = settings
        self._level = level
        self._membership = membership
        self._requests = requests
        self._send = send
        self._on_change = on_change
        self._own_unit = unit_of(runtime.config.name)
        self._random_state = digest(f"{seed} {level} {runtime.config.name}".encode(), 8)
        self._cluster: Cluster | None = None
        self._first_step = RoundStep(level=level, round=0, phase=Phase.OPEN)
        self.step = self._first_step
        self.outside: tuple[Tie, ...] = ()  # at the head, what the last survey found
        self._steps_received: dict[int, RoundStep] = {}  # by port, the last heard
        self._reports: dict[int, Report] = {}
        self._steps_sent: dict[int, RoundStep] = {}
        self._parent_port: int | None = None  # by which the survey came; the head has none
        self._surveyed: set[int] | None = None  # the ports inside, when this round's survey came
        self._own_findings: _Findings | None = None  # what we reported in this round
        self._wait_is_over = False
        self._wait_timer = runtime.lasting_timer(self._end_wait)

    @property
    def finished(self) -> bool:
        return self.step.phase == Phase.FINISHED

    def receive(self, port: int, packet: RoundStep | Report) -> None:
        if isinstance(packet, RoundStep) and packet.phase <= Phase.OPEN:
            self._steps_received[port] = packet
        elif isinstance(packet, Report) and packet.best.phase in _VERDICTS:
            self._reports[port] = packet
        else:
            raise ProtocolError("a clustering packet names a phase that it cannot have")

    def forget(self, port: int) -> None:
        """Drop the steps and reports of a neighbour that has another roster now, or is gone."""
        for table in (self._steps_received, self._reports, self._steps_sent):
            table.pop(port, None)

    def update(self, links: dict[int, Tie], starting: bool) -> None:
        """Move on to the newest step, and act on it.

        `links` has a tie for each port. While `starting`, more are expected, and no survey begins.
        """
        cluster = self._membership.cluster
        if cluster is not self._cluster:
            self._restart(cluster)
        if cluster is None:
            return
        inside = set(self._membership.ports_inside(cluster))
        for port in inside & self._steps_received.keys():
            step = self._steps_received[port]
            if _supersedes(step, self.step):
                self._enter(step, inside, from_port=port)
        if self._wait_is_over and not starting:
            self._wait_is_over = False
            next_round = min(self.step.round + 1, MAX_COUNTER)
            self._enter(RoundStep(level=self._level, round=next_round, phase=Phase.SURVEY), inside)
        if self.step.phase != Phase.OPEN:
            still_valid = self._do_own_part(cluster, inside, links)
            if not still_valid:
                self._enter(RoundStep(level=self._level, round=self.step.round, phase=Phase.OPEN))
        if self.step.phase == Phase.OPEN and cluster.head == self._own_unit:
            self._start_wait()

    def announce(self) -> None:
        """Send the current step to each neighbour in the cluster that may not have it."""
        if self._cluster is None:
            return
        for port in self._membership.ports_inside(self._cluster):
            if self.step.phase == Phase.SURVEY:
                # Even one that has it is sent it, and so learns that no report will come from us.
                needs_step = port != self._parent_port
            else:
                needs_step = self._steps_received.get(port) != self.step
            if needs_step and self._steps_sent.get(port, self._first_step) != self.step:
                self._send(port, self.step)
            self._steps_sent[port] = self.step

    def _restart(self, cluster: Cluster | None) -> None:
        """Begin the rounds of a new roster."""
        self._cluster = cluster
        self._steps_sent.clear()
        self._enter(self._first_step)
        self._wait_timer.stop()
        self._wait_is_over = False

    def _enter(
        self, step: RoundStep, inside: Collection[int] = (), from_port: int | None = None
    ) -> None:
        """Make `step` the current one. Only a verdict of the same round keeps the survey."""
        keeps_survey = step.phase in _VERDICTS and step.round == self.step.round
        if not keeps_survey:
            self._surveyed = set(inside) if step.phase == Phase.SURVEY else None
            self._parent_port = from_port
            self._own_findings = None
        if step.phase != self.step.phase:
            self._runtime.log(
                "debug",
                "clustering",
                height=self._level,
                was=Phase(self.step.phase).name.lower(),
                on=f"round {step.round}",
                now=Phase(step.phase).name.lower(),
            )
        self.step = step
        self._requests.new_step()

    def _start_wait(self) -> None:
        """Start the head's random wait of 1 to 4 merge waits, unless it has been started."""
        if self._wait_timer.running or self._wait_is_over:
            return
        self._random_state = digest(self._random_state.to_bytes(8), 8)
        factor = 1 + 3 * self._random_state / 2**64
        self._wait_timer.start(factor * self._runtime.timers.merge_wait)

    def _end_wait(self) -> None:
        self._wait_is_over = True
        self._on_change()

    def _do_own_part(self, cluster: Cluster, inside: set[int], links: dict[int, Tie]) -> bool:
        """Report to a survey, or carry out a verdict. Returns whether the round is still valid."""
        if inside != self._surveyed:
            return False
        if self.step.phase == Phase.SURVEY:
            if cluster.head == self._own_unit and self._parent_port is not None:
                return False  # our own survey has come back, from before we restarted
            if self._own_findings is None:
                self._report(cluster, inside, links)  # at the head, this may enter the verdict
        phase, target = self.step.phase, self.step.target
        is_named_border = self.step.border == self._own_unit
        if phase in (Phase.FINISHED, Phase.IDLE):
            return self._own_findings == self._findings(cluster, inside, links)
        if phase == Phase.ACCEPT and is_named_border:
            return self._requests.accept(cluster, target)
        if phase in (Phase.REQUEST, Phase.GIVE):
            gift = phase == Phase.GIVE
            return self._requests.request_merge(cluster, target, gift, from_here=is_named_border)
        return True

    def _report(self, cluster: Cluster, inside: set[int], links: dict[int, Tie]) -> None:
        """Once all behind us have reported, report to our parent. The head gives the verdict."""
        reports = self._reports_from_children(inside)
        if reports is None:
            return
        own = self._findings(cluster, inside, links)
        self._own_findings = own
        best = own.best
        all_ties = list(own.ties)
        for report in reports:
            best = max(best, report.best)
            all_ties += report.ties
        ties = merge_ties(all_ties)
        level, round = self._level, self.step.round
        if self._parent_port is not None:
            self._send(self._parent_port, Report(level=level, round=round, best=best, ties=ties))
            return
        self.outside = ties
        verdict = RoundStep(
            level=level, round=round, phase=best.phase, border=best.border, target=best.target
        )
        self._enter(verdict)

    def _reports_from_children(self, inside: set[int]) -> list[Report] | None:
        """This round's reports, or `None` while one is missing.

        A neighbour that has sent us the survey reports elsewhere, and is not waited for.
        """
        reports = []
        for port in inside:
            if self._steps_received.get(port) == self.step:
                continue
            report = self._reports.get(port)
            if report is None or report.round != self.step.round:
                return None
            reports.append(report)
        return reports

    def _findings(self, cluster: Cluster, inside: set[int], links: dict[int, Tie]) -> _Findings:
        """Judge each of this switch's links that leaves the cluster."""
        proposals = [_NOTHING]
        ties = []
        for port in links.keys() - inside:
            other = self._membership.profiles.get(port)
            if other is None or rules.overlap(cluster, other):
                proposals.append(_NOT_READY)
                continue
            ties.append(links[port]._replace(unit=other.head))
            proposals.append(self._proposal(port, cluster, other))
        return _Findings(max(proposals), merge_ties(ties))

    def _proposal(self, port: int, cluster: Cluster, other: Profile) -> Proposal:
        """What to do about the cluster on a port: accept its request, ask it, or give to it."""
        own = self._own_unit
        if merit := self._requests.merit_of_held(port, cluster):
            return Proposal(Phase.ACCEPT, *merit, border=own, target=other.head)
        if merit := rules.merit_of_merge(self._settings, cluster, other):
            return Proposal(Phase.REQUEST, *merit, border=own, target=other.head)
        if not self._requests.may_be_given:
            return _NOTHING
        if merit := rules.merit_of_gift(self._settings, cluster, other, own):
            return Proposal(Phase.GIVE, *merit, border=own, target=other.head)
        return _NOTHING
