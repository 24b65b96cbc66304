"""Follows the calls that chaos has placed, and has each that lacks a route judged."""

import random
from collections import Counter

from pnnilab.chaos.hierarchy import Hierarchy, Part, parts, whole_groups
from pnnilab.chaos.referee import EXCUSES, NO_PATH, Referee, Round, Verdict
from pnnilab.chaos.search import Walk, quickest
from pnnilab.chaos.subject import Document, Order, Snapshot, Subject, Ticket
from pnnilab.chaos.truth import FlatNetwork, Truth

_ENDED = ("rejected", "released")
_HELD = 40  # calls that are carried into the next round


class Fates:
    """Places and releases chaos's calls, has the referee judge them, and counts the verdicts."""

    def __init__(self, subject: Subject, truth: Truth) -> None:
        self._subject = subject
        self._truth = truth
        self._referee = Referee(subject.configs, subject.lag)
        self._tickets: list[Ticket] = []
        self._before = Snapshot({}, [])  # at the last calm
        self._users_calls = {id for _, id in self._live_calls()}
        self._counts: Counter[str] = Counter()

    def counts(self) -> Document:
        return {
            "calls": self._counts["calls"],
            "rerouted": self._counts["rerouted"],
            "without_path": self._counts[NO_PATH],
            "excused": {rule: self._counts[rule] for rule in EXCUSES if self._counts[rule]},
        }

    def begin_round(self, snapshot: Snapshot) -> None:
        self._before = snapshot
        self._truth.begin_round()

    def place(self, order: Order) -> Ticket:
        self._counts["calls"] += 1
        self._tickets.append(self._subject.offer(order))
        return self._tickets[-1]

    def release_some(self, rng: random.Random) -> None:
        """Release a third of our calls at least, and keep no more than `_HELD`."""
        running = self._truth.network.running
        ours = [one for one in self._tickets if one.order.source in running]
        rng.shuffle(ours)
        kept = min(_HELD, len(ours) * 2 // 3)
        for ticket in ours[kept:]:
            self._tickets.remove(ticket)
            if ticket.id:
                self._subject.release(ticket.order.source, ticket.id)

    def release_all(self) -> None:
        """Release every call that was not there before us, even if a kill has cost us its ID."""
        self._tickets.clear()
        for source, id in self._live_calls():
            if id not in self._users_calls:
                self._subject.release(source, id)

    def probe(self, order: Order, free: FlatNetwork, snapshot: Snapshot) -> list[str]:
        """Place a call in a calm network, wait for it, and judge it."""
        ticket = self.place(order)
        call = self._subject.outcome(ticket)
        if call["state"] == "connected":
            if quickest(free, order) is None:
                return [f"a call {order} is connected, though no path allows that"]
            return []
        self._tickets.remove(ticket)
        verdict = self._referee.in_a_calm(order, call, free, self._hierarchy(parts(snapshot)))
        return _tally(self._counts, verdict, f"a call {order} is {_fate(call)}")

    def judge_ended(self, snapshot: Snapshot) -> list[str]:
        """Judge the calls that were rejected or dropped since the last calm."""
        calls = snapshot.calls()
        round = self._round(snapshot)
        self._tickets = [one for one in self._tickets if self._is_remembered(one)]
        found = []
        for ticket in list(self._tickets):
            if ticket.order.source not in snapshot.tables:
                continue
            call = calls.get(ticket.id or "")
            if call is None:
                found.append(f"the call {ticket.id} {ticket.order} is forgotten")
            elif call["state"] in _ENDED:
                self._tickets.remove(ticket)
                found += self._judge_ended(ticket, call, round)
        self._count_rerouted(calls)
        return found

    def judge_waiting(self, snapshot: Snapshot) -> list[str]:
        """Judge the permanent calls without a route, and the calls on a drained switch.

        After a violation the caller looks again, so verdicts are counted only if there is none.
        """
        network = self._truth.network
        calls = snapshot.calls()
        free = network.without(snapshot.reserved())
        hierarchy = self._hierarchy(parts(snapshot))
        verdicts: Counter[str] = Counter()
        found = []
        for ticket in self._tickets:
            call = calls.get(ticket.id or "")
            if call is None:
                continue
            drained = [node for node in call["path"][1:-1] if node in network.drained]
            if call["state"] == "connecting":
                what = f"the permanent call {ticket.id} {ticket.order} is waiting"
            elif drained:
                what = f"the call {ticket.id} {ticket.order} stays on the drained {drained[0]}"
            else:
                continue
            verdict = self._referee.in_a_calm(ticket.order, call, free, hierarchy)
            found += _tally(verdicts, verdict, what)
        if not found:
            self._counts += verdicts
        return found

    def _judge_ended(self, ticket: Ticket, call: Document, round: Round) -> list[str]:
        order = ticket.order
        if order.permanent and ticket.acknowledged:
            return [f"the permanent call {ticket.id} {order} is {_fate(call)}"]
        self._subject.find_times(ticket)
        ended = self._time_of_judgement(ticket)
        verdict = self._referee.in_a_storm(order, call, ended, round)
        what = f"the call {ticket.id} {order} was {_fate(call)} by {ended:.3f} s"
        return _tally(self._counts, verdict, what)

    def _count_rerouted(self, calls: dict[str, Document]) -> None:
        before = {id: call["reroutes"] for id, call in self._before.calls().items()}
        for id, call in calls.items():
            if call["state"] == "connected" and call["reroutes"] > before.get(id, 0):
                self._counts["rerouted"] += 1

    def _live_calls(self) -> list[tuple[str, str]]:
        """The source and ID of each call that has not ended."""
        return [
            (node, call["id"])
            for node in self._truth.running
            for call in self._subject.read(node, "calls")
            if call["state"] not in _ENDED
        ]

    def _time_of_judgement(self, ticket: Ticket) -> float:
        """When the call ended. One that lost its path should have kept trying for `reroute`."""
        ended = self._subject.now if ticket.ended is None else ticket.ended
        if ticket.interrupted is None:
            return ended
        reroute = self._subject.configs[ticket.order.source].timers.reroute
        return max(ended, ticket.interrupted + reroute)

    def _is_remembered(self, ticket: Ticket) -> bool:
        """A source that is killed forgets all but the permanent calls that it has acknowledged."""
        if ticket.order.permanent and ticket.acknowledged:
            return True
        killed = self._truth.killed.get(ticket.order.source)
        return ticket.id is not None and (killed is None or killed < ticket.placed)

    def _hierarchy(self, groups: list[Part]) -> Hierarchy:
        return Hierarchy(groups, self._subject.configs, self._subject.wiring)

    def _round(self, snapshot: Snapshot) -> Round:
        """A group may split and join during a round, so a path counts each as one."""
        known = Snapshot(snapshot.tables | self._before.tables, [])
        clustering = [node for node, config in self._subject.configs.items() if config.clustering]
        return Round(
            changes=self._truth.changes,
            reserved=self._before.reserved(),
            crowd_bps=self._crowd_bps(snapshot),
            hierarchy=self._hierarchy(whole_groups(known)),
            regrouped=any(_has_regrouped(node, self._before, snapshot) for node in clustering),
        )

    def _crowd_bps(self, snapshot: Snapshot) -> int:
        """Twice the rates of all calls that sought a route, as one may hold two for a moment."""
        began, now = self._truth.changes[0].time, snapshot.calls()
        new = (one.order.request.as_dict() for one in self._tickets if one.placed >= began)
        disturbed = (
            call
            for id, call in self._before.calls().items()
            if call["state"] == "connected" and call != now.get(id)
        )
        rates = (max(c["bandwidth_bps"], c["reverse_bandwidth_bps"]) for c in (*new, *disturbed))
        return 2 * sum(rates)


def _has_regrouped(node: str, before: Snapshot, after: Snapshot) -> bool:
    def place(snapshot: Snapshot) -> object:
        told = snapshot.tables.get(node, {}).get("node")
        return told and (told["group"], told["counters"].get("regroupings"))

    return place(before) != place(after)


def _tally(counts: Counter[str], verdict: Verdict, what: str) -> list[str]:
    """Count a verdict, or return the violation that it is."""
    if isinstance(verdict, Walk):
        return [f"{what}, though it could go by {', '.join(verdict.nodes)}"]
    counts[verdict] += 1
    return []


def _fate(call: Document) -> str:
    return f"{call['state']} ({call['cause']})"
