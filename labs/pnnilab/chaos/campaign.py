"""One seed: rounds of faults and calls, each followed by a calm and the checks."""

import random
from collections.abc import Callable

from pnnilab.chaos import invariants
from pnnilab.chaos.feasible import sure_bandwidth
from pnnilab.chaos.storm import Storm
from pnnilab.chaos.subject import TABLES, Document, Order, Snapshot, Subject

FAULTS_PER_ROUND = 8
_CALLS_PER_FAULT = 3
_PROBES = 5
_HELD = 40  # calls that are carried into the next round


class Campaign:
    def __init__(self, subject: Subject, seed: int, tell: Callable[[str], None]) -> None:
        self._subject = subject
        self._seed = seed
        self._rng = random.Random(f"calls {seed}")
        self._storm = Storm(subject, seed, tell)
        self._rates: list[int] = []
        self._foreign: set[str] = set()  # the calls that were there before us
        self._calls = 0
        self._rounds: list[Document] = []

    def run(self, more: Callable[[list[Document]], bool]) -> Document:
        """Plays rounds while `more` says so, and a last one in which all is repaired.

        A violation ends the run at once, and leaves the network as it is for inspection.
        """
        found = self._begin()
        while not found and more(self._rounds):
            for _ in range(FAULTS_PER_ROUND):
                self._load()
                self._storm.strike()
            self._storm.abate()
            found = self._calm(_HELD)
        if not found:
            self._storm.heal()
            found = self._calm(0) or self._check()
        return {
            "seed": self._seed,
            "faults": dict(sorted(self._storm.faults.items())),
            "calls": self._calls,
            "violations": found,
            "rounds": self._rounds,
        }

    def tidy(self) -> None:
        """For a run that was interrupted."""
        self._storm.heal()
        self._subject.converge()
        self._release(0)

    def _begin(self) -> list[str]:
        if found := self._check():
            return found
        tables = self._snapshot().tables.values()
        self._rates = [link["bandwidth_bps"] for one in tables for link in one["links"]] or [0]
        self._foreign = {call["id"] for one in tables for call in one["calls"]}
        return []

    def _load(self) -> None:
        """Permanent calls take no bandwidth, so that one is due wherever there is a path."""
        rng = self._rng
        for _ in range(_CALLS_PER_FAULT):
            source, destination = rng.choice(self._storm.running), rng.choice(self._subject.nodes)
            rate = int(rng.choice(self._rates) * rng.choice([0.01, 0.05, 0.2, 0.6]))
            order = Order(source, destination, rate, rng.choice([0, rate // 2]))
            self._calls += 1
            self._subject.offer(order if rng.random() < 0.85 else Order(*order[:2], 0, 0, True))

    def _calm(self, held: int) -> list[str]:
        found = self._check() or self._probe()
        self._rounds.append({"round": len(self._rounds) + 1, **self._subject.measure()})
        if not found:
            self._release(held)
        return found

    def _snapshot(self) -> Snapshot:
        subject, storm = self._subject, self._storm
        tables = {node: {one: subject.read(node, one) for one in TABLES} for node in storm.running}
        return Snapshot(tables, [(a, b) for a, b in subject.wiring if storm.works(a.node, b.node)])

    def _check(self) -> list[str]:
        if obstacle := self._subject.converge():
            return [f"the network does not converge: {obstacle}"]
        return self._subject.recheck(
            lambda: invariants.violations(self._snapshot(), self._subject.promised)
        )

    def _probe(self) -> list[str]:
        snapshot, running = self._snapshot(), self._storm.running
        for _ in range(_PROBES if len(running) > 1 else 0):
            source, destination = self._rng.sample(running, 2)
            rate = sure_bandwidth(snapshot, source, destination)
            self._calls += 1
            call = self._subject.call(Order(source, destination, rate or 0))
            what = f"a call of {rate or 0} bit/s from {source} to {destination}"
            if (call["state"] == "connected") != (rate is not None):
                return [f"{what} is {call['state']}: {call['cause'] or 'and there is no path'}"]
            if rate is not None:
                self._subject.release(source, call["id"])
                if obstacle := self._subject.converge():
                    return [f"the network does not converge after {what}: {obstacle}"]
        return []

    def _release(self, held: int) -> None:
        ours = [
            (node, call["id"])
            for node in self._storm.running
            for call in self._subject.read(node, "calls")
            if call["state"] in ("connected", "connecting") and call["id"] not in self._foreign
        ]
        self._rng.shuffle(ours)
        for node, id in ours[min(held, len(ours) * 2 // 3) :]:
            self._subject.release(node, id)
