"""Chaos in virtual time, where a seed always gives the same run."""

from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

from pnni import show
from pnni.model.outputs import CallChanged
from pnnilab.chaos.subject import Document, Order, Subject, Ticket
from pnnilab.model.lab import End, Lab
from pnnilab.sim.network import Network
from pnnilab.sim.virtual_links import NotConverged


class Virtual(Subject):
    """A simulated lab. It keeps a digest of all that is sent, to show that a seed replays."""

    def __init__(self, lab: Lab, seed: int) -> None:
        self.configs, self.wiring = lab.switches, list(lab.wiring)
        self.network = Network(lab, seed=seed)
        self.network.on_call, self.network.on_send = self._changed, self._sent
        self._tickets: dict[str, Ticket] = {}
        self._traffic = blake2b(digest_size=8)

    @property
    def now(self) -> float:
        return self.network.now

    def set_link(self, a: str, b: str, state: str) -> None:
        self.network.set_link(a, b, state)

    def change_link(self, near: End, far: End, values: Mapping[str, int]) -> None:
        self.network.change_link(near, **values)

    def change_node(self, node: str, verb: str) -> None:
        network = self.network
        if verb == "stop":
            network.shut_down(node, self.timers.ack_delay)
        elif verb in ("drain", "force", "undrain"):
            on, force = verb != "undrain", verb == "force"
            network.act(node, lambda switch: switch.drain(on, force, network.now))
        else:
            getattr(network, verb)(node)
        if verb == "start":
            self._restore_calls(node)

    def offer(self, order: Order) -> Ticket:
        id = self.network.setup(*order)
        self._tickets[id] = Ticket(order, self.now, id)
        return self._tickets[id]

    def outcome(self, ticket: Ticket) -> Document:
        while not ticket.acknowledged and ticket.ended is None:
            self.network.run_for(self.timers.hold_down)
        return show.call(self.network.switches[ticket.order.source], ticket.id or "")

    def release(self, source: str, id: str) -> None:
        self._tickets.pop(id, None)
        self.network.release(source, id)

    def wait(self, seconds: float) -> None:
        self.network.run_for(seconds)

    def converge(self) -> str | None:
        timers, lab = self.timers, self.network.lab
        try:
            self.network.converge(12 * timers.reroute + 30 * timers.ghost + lab.time_to_cluster)
        except NotConverged as error:
            return str(error)
        return None

    def read(self, node: str, table: str) -> Any:
        return getattr(show, table.replace("-", "_"))(self.network.switches[node])

    def measure(self) -> Document:
        return {"time_us": round(self.now * 1e6), "digest": self._traffic.hexdigest()}

    def _restore_calls(self, node: str) -> None:
        """As a daemon does from its store."""
        for id, ticket in self._tickets.items():
            source, destination, request, permanent = ticket.order
            if source == node and permanent and ticket.acknowledged:
                self.network.switches[node].restore_call(id, destination, request, self.now)

    def _changed(self, node: str, change: CallChanged) -> None:
        if ticket := self._tickets.get(change.id):
            ticket.note(change.state, self.now)

    def _sent(self, end: End, data: bytes) -> bytes:
        self._traffic.update(f"{self.now} {end}".encode() + data)
        return data
