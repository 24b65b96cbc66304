"""How a cluster decides what to do next: the paper's Steps 1 to 7, at one switch and one level.

    open      The head waits a random time, while border switches hold the requests that come.
    survey    Floods from the head. Reports return along the tree that this makes, each with
              the best proposal behind it, and with the ties to other clusters.
    verdict   Floods from the head: accept, request or give, at a named border. With nothing to
              do, the cluster is finished, or idle if a neighbour is not ready to be judged.

A step replaces any with a lower round or phase. A merge makes a new roster, whose rounds start
anew. Any switch that sees its round spoilt, by a refusal, a lost link or news from a
neighbour, floods `open`, the highest phase.
"""

from collections.abc import Callable, Collection
from enum import IntEnum

from pnni.clustering import rules
from pnni.clustering.cluster import MAX_COUNTER, Cluster, joined, unit_of
from pnni.clustering.membership import Membership
from pnni.clustering.merit import Merit
from pnni.clustering.requests import Requests
from pnni.model.config import Clustering
from pnni.model.errors import ProtocolError
from pnni.model.identifiers import digest
from pnni.model.runtime import Runtime
from pnni.wire.clustering import Proposal, Report, RoundStep, Tie
from pnni.wire.tlv import Item


class Phase(IntEnum):
    """A verdict's number is also the rank of the proposal that asks for it."""

    SURVEY = 0
    FINISHED = 1
    IDLE = 2
    GIVE = 3
    REQUEST = 4
    ACCEPT = 5
    OPEN = 6


_VERDICTS = range(Phase.FINISHED, Phase.OPEN)
_NOTHING = Proposal(Phase.FINISHED, *Merit(), 0, 0)
_NOT_READY = _NOTHING._replace(phase=Phase.IDLE)


def _order(step: RoundStep) -> tuple[int, int]:
    return step.round, step.phase


class Rounds:
    def __init__(
        self,
        runtime: Runtime,
        settings: Clustering,
        level: int,
        seed: int,
        membership: Membership,
        requests: Requests,
        send: Callable[[int, Item], None],
        wake: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._settings = settings
        self._level = level
        self._membership = membership
        self._requests = requests
        self._send = send
        self._wake = wake
        self._own = unit_of(runtime.config.name)
        self._chance = digest(f"{seed} {level} {runtime.config.name}".encode(), 8)
        self._cluster: Cluster | None = None
        self.step = self._first_step = RoundStep(level=level, round=0, phase=Phase.OPEN)
        self.outside: tuple[Tie, ...] = ()  # at the head, what the last survey found
        self._steps: dict[int, RoundStep] = {}  # by port, the last heard
        self._reports: dict[int, Report] = {}
        self._told: dict[int, RoundStep] = {}
        self._parent: int | None = None
        self._surveyed: set[int] | None = None  # the ports inside, when this round's survey came
        self._found: tuple[Proposal, tuple[Tie, ...]] | None = None  # what we then reported
        self._waited = False
        self._wait = runtime.lasting_timer(self._end_wait)

    @property
    def finished(self) -> bool:
        return self.step.phase == Phase.FINISHED

    def receive(self, port: int, packet: RoundStep | Report) -> None:
        if isinstance(packet, RoundStep) and packet.phase <= Phase.OPEN:
            self._steps[port] = packet
        elif isinstance(packet, Report) and packet.best.phase in _VERDICTS:
            self._reports[port] = packet
        else:
            raise ProtocolError("a clustering packet names a phase that it cannot have")

    def forget(self, port: int) -> None:
        """The neighbour has another roster now, or is gone."""
        for table in (self._steps, self._reports, self._told):
            table.pop(port, None)

    def update(self, links: dict[int, Tie], starting: bool) -> None:
        """`links` has a tie for each port. While `starting`, more of them are expected."""
        if (cluster := self._membership.cluster) is not self._cluster:
            self._cluster = cluster
            self._told.clear()
            self._enter(self._first_step)
            self._wait.stop()
            self._waited = False
        if cluster is None:
            return
        inside = set(self._membership.inside(cluster))
        for port in inside & self._steps.keys():
            if _order(self._steps[port]) > _order(self.step):
                self._enter(self._steps[port], inside, port)
        if self._waited and not starting:
            self._waited = False
            next_round = min(self.step.round + 1, MAX_COUNTER)
            self._enter(RoundStep(level=self._level, round=next_round, phase=Phase.SURVEY), inside)
        if self.step.phase != Phase.OPEN and not self._carry_on(cluster, inside, links):
            self._enter(RoundStep(level=self._level, round=self.step.round, phase=Phase.OPEN))
        if self.step.phase == Phase.OPEN and cluster.head == self._own:
            self._start_wait()

    def announce(self) -> None:
        for port in self._membership.inside(self._cluster) if self._cluster else ():
            # A neighbour takes our survey to mean that no report will come from us.
            surveying = self.step.phase == Phase.SURVEY
            knows = port == self._parent if surveying else self._steps.get(port) == self.step
            if not knows and self._told.get(port, self._first_step) != self.step:
                self._send(port, self.step)
            self._told[port] = self.step

    def _enter(self, step: RoundStep, inside: Collection[int] = (), by: int | None = None) -> None:
        if step.phase in (Phase.SURVEY, Phase.OPEN) or step.round != self.step.round:
            self._surveyed = set(inside) if step.phase == Phase.SURVEY else None
            self._parent, self._found = by, None
        if step.phase != self.step.phase:
            was, now = (Phase(one.phase).name.lower() for one in (self.step, step))
            on = f"round {step.round}"
            self._runtime.log("debug", "clustering", height=self._level, was=was, on=on, now=now)
        self.step = step
        self._requests.new_step()

    def _start_wait(self) -> None:
        if not (self._wait.running or self._waited):
            self._chance = digest(self._chance.to_bytes(8), 8)
            factor = 1 + 3 * self._chance / 2**64
            self._wait.start(factor * self._runtime.timers.merge_wait)

    def _end_wait(self) -> None:
        self._waited = True
        self._wake()

    def _carry_on(self, cluster: Cluster, inside: set[int], links: dict[int, Tie]) -> bool:
        """Do this switch's part. Returns whether the round still stands."""
        if inside != self._surveyed:
            return False
        if self.step.phase == Phase.SURVEY:
            if cluster.head == self._own and self._parent is not None:
                return False  # it is from before we restarted
            if self._found is None:
                self._report(cluster, inside, links)
        phase, ours = self.step.phase, self.step.border == self._own
        if phase in (Phase.FINISHED, Phase.IDLE):
            return self._found == self._findings(cluster, inside, links)
        if phase == Phase.ACCEPT and ours:
            return self._requests.accept(cluster, self.step.target)
        if phase in (Phase.REQUEST, Phase.GIVE):
            return self._requests.court(cluster, self.step.target, phase == Phase.GIVE, ours)
        return True

    def _report(self, cluster: Cluster, inside: set[int], links: dict[int, Tie]) -> None:
        round = self.step.round
        awaited = [port for port in inside if self._steps.get(port) != self.step]
        reports = [
            one for port in awaited if (one := self._reports.get(port)) and one.round == round
        ]
        if len(reports) < len(awaited):
            return
        best, ties = self._found = self._findings(cluster, inside, links)
        best = max([best, *(report.best for report in reports)])
        ties = joined([*ties, *(tie for report in reports for tie in report.ties)])
        if self._parent is not None:
            self._send(self._parent, Report(level=self._level, round=round, best=best, ties=ties))
            return
        self.outside = ties
        self._enter(
            RoundStep(
                level=self._level,
                round=round,
                phase=best.phase,
                border=best.border,
                target=best.target,
            )
        )

    def _findings(
        self, cluster: Cluster, inside: set[int], links: dict[int, Tie]
    ) -> tuple[Proposal, tuple[Tie, ...]]:
        proposals, ties = [_NOTHING], []
        for port in links.keys() - inside:
            other = self._membership.heard.get(port)
            if other is None or rules.overlap(cluster, other):
                proposals.append(_NOT_READY)
                continue
            ties.append(links[port]._replace(unit=other.head))
            if merit := self._requests.offer_on(port, cluster):
                phase = Phase.ACCEPT
            elif merit := rules.merging(self._settings, cluster, other):
                phase = Phase.REQUEST
            elif self._requests.may_be_given and (
                merit := rules.giving(self._settings, cluster, other, self._own)
            ):
                phase = Phase.GIVE
            else:
                continue
            proposals.append(Proposal(phase, *merit, self._own, other.head))
        return max(proposals), joined(ties)
