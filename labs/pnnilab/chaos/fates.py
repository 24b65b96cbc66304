"""Follows the calls that chaos has placed, and has each that lacks a route judged."""

import random
from collections import Counter

from pnnilab.chaos.hierarchy import Hierarchy, Part, parts, whole_groups
from pnnilab.chaos.referee import EXCUSES, NO_PATH, Referee, Round
from pnnilab.chaos.search import Walk, quickest
from pnnilab.chaos.subject import Document, Order, Snapshot, Subject, Ticket
from pnnilab.chaos.truth import FlatNetwork, Truth

_ENDED = ("rejected", "released")


class Fates:
    def __init__(self, subject: Subject, truth: Truth) -> None:
        self._subject = subject
        self._truth = truth
        self._referee = Referee(subject.configs)
        self._tickets: list[Ticket] = []
        self._before = Snapshot({}, [])  # at the last calm
        self._waiting: list[str | Walk] = []
        self._counts: Counter[str] = Counter()

    def counts(self) -> Document:
        verdicts = self._referee.verdicts
        return {
            "calls": self._counts["calls"],
            "rerouted": self._counts["rerouted"],
            "without_path": verdicts[NO_PATH],
            "excused": {rule: verdicts[rule] for rule in EXCUSES if verdicts[rule]},
        }

    def begin_round(self, snapshot: Snapshot) -> None:
        self._before = snapshot
        self._truth.begin_round()

    def place(self, order: Order) -> Ticket:
        self._counts["calls"] += 1
        self._tickets.append(self._subject.offer(order))
        return self._tickets[-1]

    def release(self, rng: random.Random, held: int) -> None:
        """Release a third of our calls at least, and keep no more than `held`."""
        running = self._truth.network.running
        ours = [one for one in self._tickets if one.order.source in running]
        rng.shuffle(ours)
        for ticket in ours[min(held, len(ours) * 2 // 3) :]:
            self._tickets.remove(ticket)
            if ticket.id and self._is_remembered(ticket):
                self._subject.release(ticket.order.source, ticket.id)

    def probe(self, order: Order, free: FlatNetwork, snapshot: Snapshot) -> list[str]:
        ticket = self.place(order)
        call = self._subject.outcome(ticket)
        if call["state"] == "connected":
            if quickest(free, order) is None:
                return [f"a call {order} is connected, though no path allows that"]
            return []
        self._tickets.remove(ticket)
        verdict = self._referee.in_a_calm(order, call, free, self._hierarchy(parts(snapshot)))
        return self._referee.count(verdict, f"a call {order} is {_fate(call)}")

    def of_the_round(self, snapshot: Snapshot) -> list[str]:
        """Judge the calls that were rejected or dropped since the last calm."""
        calls, before = snapshot.calls(), self._before.calls()
        round = self._round(snapshot)
        self._tickets = [one for one in self._tickets if self._is_remembered(one)]
        found = []
        for ticket in list(self._tickets):
            order, call = ticket.order, calls.get(ticket.id or "")
            if order.source not in snapshot.tables:
                continue
            if call is None:
                found.append(f"the call {ticket.id} {order} is forgotten")
            elif call["state"] in _ENDED:
                self._tickets.remove(ticket)
                ended = self._time_of_judgement(ticket)
                verdict = self._referee.in_a_storm(order, call, ended, round)
                if order.permanent and ticket.acknowledged:
                    found.append(f"the permanent call {ticket.id} {order} is {_fate(call)}")
                else:
                    what = f"the call {ticket.id} {order} was {_fate(call)} by {ended:.3f} s"
                    found += self._referee.count(verdict, what)
            elif call["reroutes"] > before.get(call["id"], {}).get("reroutes", 0):
                self._counts["rerouted"] += call["state"] == "connected"
        return found

    def waiting(self, snapshot: Snapshot) -> list[str]:
        """Judge the permanent calls without a route, and the calls on a drained switch."""
        network, calls = self._truth.network, snapshot.calls()
        free, hierarchy = network.without(snapshot.reserved()), self._hierarchy(parts(snapshot))
        found, self._waiting = [], []
        for ticket in self._tickets:
            if (call := calls.get(ticket.id or "")) is None:
                continue
            drained = [node for node in call["path"][1:-1] if node in network.drained]
            if call["state"] == "connecting":
                what = f"the permanent call {ticket.id} {ticket.order} is waiting"
            elif drained:
                what = f"the call {ticket.id} {ticket.order} stays on the drained {drained[0]}"
            else:
                continue
            verdict = self._referee.in_a_calm(ticket.order, call, free, hierarchy)
            if isinstance(verdict, Walk):
                found += self._referee.count(verdict, what)
            else:
                self._waiting.append(verdict)
        return found

    def count_waiting(self) -> None:
        """Only the last look counts, if `waiting` was asked several times."""
        for verdict in self._waiting:
            self._referee.count(verdict, "")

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
        return Round(
            self._truth.changes,
            self._before.reserved(),
            self._crowd_bps(snapshot),
            self._hierarchy(whole_groups(known)),
            any(_has_regrouped(node, self._before, snapshot) for node in self._subject.configs)
            and any(config.clustering for config in self._subject.configs.values()),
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


def _fate(call: Document) -> str:
    return f"{call['state']} ({call['cause']})"
