"""Chaos in virtual time, where a seed always gives the same run."""

from collections.abc import Callable
from hashlib import blake2b
from typing import Any

from pnni import show
from pnni.model.outputs import CallChanged
from pnni.model.qos import Request
from pnnilab.chaos.subject import Document, Order, Subject
from pnnilab.lab import End, Lab
from pnnilab.sim.cables import NotConverged
from pnnilab.sim.network import Network


def _request(order: Order) -> Request:
    return Request(order.bandwidth_bps, order.reverse_bandwidth_bps)


class Virtual(Subject):
    def __init__(self, lab: Lab, seed: int) -> None:
        self.nodes, self.wiring, self.promised = list(lab.nodes), list(lab.wiring), {}
        self.network = Network(lab, seed=seed)
        self.network.on_call, self.network.on_send = self._changed, self._sent
        self._timers = lab.timers
        self._unacknowledged: dict[str, Order] = {}
        self._traffic = blake2b(digest_size=8)

    def set_link(self, a: str, b: str, state: str) -> None:
        self.network.set_link(a, b, state)

    def change_node(self, node: str, verb: str) -> None:
        network = self.network
        if verb == "stop":
            network.shut_down(node, self._timers.ack_delay)
        elif verb in ("drain", "force", "undrain"):
            on, force = verb != "undrain", verb == "force"
            network.act(node, lambda switch: switch.drain(on, force, network.now))
        else:
            getattr(network, verb)(node)
        for id, order in self.promised.items() if verb == "start" else ():
            if order.source == node:
                switch = network.switches[node]
                switch.restore_call(id, order.destination, _request(order), network.now)

    def offer(self, order: Order) -> None:
        id = self.network.setup(order.source, order.destination, _request(order), order.permanent)
        if order.permanent:
            self._unacknowledged[id] = order

    def call(self, order: Order) -> Document:
        return self.network.call(order.source, order.destination, _request(order))

    def release(self, source: str, id: str) -> None:
        self.promised.pop(id, None)
        self.network.release(source, id)

    def wait(self, seconds: float) -> None:
        self.network.run_for(seconds * self._timers.hello / 0.5)  # slower timers, slower faults

    def converge(self) -> str | None:
        timers, lab = self._timers, self.network.lab
        try:
            self.network.converge(12 * timers.reroute + 30 * timers.ghost + lab.time_to_cluster)
        except NotConverged as error:
            return str(error)
        return None

    def read(self, node: str, table: str) -> Any:
        return getattr(show, table.replace("-", "_"))(self.network.switches[node])

    def recheck(self, check: Callable[[], list[str]]) -> list[str]:
        if not check():
            return []
        self.network.run_for(40 * self._timers.hold_down)
        self.converge()
        return check()

    def measure(self) -> Document:
        return {"time_us": round(self.network.now * 1e6), "digest": self._traffic.hexdigest()}

    def _changed(self, node: str, change: CallChanged) -> None:
        if (order := self._unacknowledged.pop(change.id, None)) and change.state == "connected":
            self.promised[change.id] = order

    def _sent(self, end: End, data: bytes) -> bytes:
        self._traffic.update(f"{self.network.now} {end}".encode() + data)
        return data
