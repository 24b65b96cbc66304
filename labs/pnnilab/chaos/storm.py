"""The faults. Which come, and in what order, follows from the seed and the wiring alone."""

import random
from collections import Counter
from collections.abc import Callable

import networkx as nx

from pnnilab.chaos.subject import Subject

PAUSES = (0, 0, 0.002, 0.02, 0.1, 0.4, 1, 3)  # the last is long enough for hellos to time out
_LEAST_RUNNING = 2


class Storm:
    def __init__(self, subject: Subject, seed: int, tell: Callable[[str], None]) -> None:
        self._subject = subject
        self._rng = random.Random(f"faults {seed}")
        self._tell = tell
        self._graph: nx.Graph[str] = nx.Graph()
        self._graph.add_nodes_from(subject.nodes)
        self._graph.add_edges_from((a.node, b.node) for a, b in subject.wiring)
        self._pairs: list[tuple[str, str]] = list(self._graph.edges)
        self._broken: dict[frozenset[str], tuple[str, str]] = {}
        self._absent: dict[str, str] = {}  # by node, the verb that brings it back
        self._drained: list[str] = []
        self.faults: Counter[str] = Counter()

    @property
    def running(self) -> list[str]:
        return [node for node in self._subject.nodes if node not in self._absent]

    def works(self, a: str, b: str) -> bool:
        return not (frozenset((a, b)) in self._broken or a in self._absent or b in self._absent)

    def strike(self) -> None:
        """The more is broken, the likelier a repair, so the network never wears away."""
        rng, damage = self._rng, len(self._broken) + len(self._absent)
        if rng.random() < damage / (damage + 4):
            self._repair()
        else:
            kinds = {"link": 4, "partition": 1, "node": 2, "pause": 2, "restart": 3, "drain": 1}
            if len(self.running) <= _LEAST_RUNNING:
                kinds = {"link": 1, "restart": 1}
            (kind,) = rng.choices(list(kinds), list(kinds.values()))
            self.faults[kind] += 1
            getattr(self, f"_{kind}")(rng.choice(self.running))
        self._subject.wait(rng.choice(PAUSES))

    def abate(self) -> None:
        """Links and nodes stay broken through a calm. A paused node would hold up its callers."""
        for node in [node for node, verb in self._absent.items() if verb == "resume"]:
            self._bring_back(node)
        while self._drained:
            if (node := self._drained.pop()) not in self._absent:
                self._change(node, "undrain")

    def heal(self) -> None:
        self.abate()
        for node in list(self._absent):
            self._bring_back(node)
        for pair in list(self._broken.values()):
            self._set(pair, "up")

    def _repair(self) -> None:
        for node in [node for node in self._absent if self._rng.random() < 0.5]:
            self._bring_back(node)
        for pair in [pair for pair in self._broken.values() if self._rng.random() < 0.5]:
            self._set(pair, "up")

    def _link(self, node: str) -> None:
        if self._pairs:
            self._cut([self._rng.choice(self._pairs)])

    def _partition(self, node: str) -> None:
        nearest = list(nx.bfs_tree(self._graph, node))
        side = set(nearest[: self._rng.randint(1, max(len(nearest) // 2, 1))])
        self._cut([pair for pair in self._pairs if len(side.intersection(pair)) == 1])

    def _node(self, node: str) -> None:
        self._absent[node] = "start"
        self._change(node, self._rng.choice(["kill", "kill", "stop"]))

    def _pause(self, node: str) -> None:
        self._absent[node] = "resume"
        self._change(node, "pause")

    def _restart(self, node: str) -> None:
        self._node(node)
        self._subject.wait(self._rng.choice(PAUSES[:5]))
        self._bring_back(node)

    def _drain(self, node: str) -> None:
        self._drained.append(node)
        self._change(node, self._rng.choice(["drain", "drain", "force"]))

    def _cut(self, pairs: list[tuple[str, str]]) -> None:
        state = self._rng.choice(["down", "blackhole"])
        for pair in pairs:
            self._set(pair, state)

    def _set(self, pair: tuple[str, str], state: str) -> None:
        self._broken[frozenset(pair)] = pair
        self._tell(f"link {state} {pair[0]} {pair[1]}")
        self._subject.set_link(*pair, state)
        if state == "up":
            del self._broken[frozenset(pair)]

    def _bring_back(self, node: str) -> None:
        self._change(node, self._absent[node])
        del self._absent[node]

    def _change(self, node: str, verb: str) -> None:
        self._tell(f"node {verb} {node}")
        self._subject.change_node(node, verb)
