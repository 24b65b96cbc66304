"""A running lab, on whichever back end: bring it up, watch it, break it, take it down."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import yaml

from pnnid.command import Failure
from pnnid.ctl.client import Client
from pnnilab import convergence
from pnnilab.backends import BACKENDS
from pnnilab.configs import write_config
from pnnilab.lab import Lab
from pnnilab.store import Record

_ANSWER_TIMEOUT = 5.0


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not leave half a lab behind."""
    held = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, held)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class RunningLab:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.backend = BACKENDS[record.backend](record)
        self.sockets = record.api_sockets()

    @classmethod
    def open(cls, name: str) -> "RunningLab":
        return cls(Record.open(name))

    @classmethod
    @contextmanager
    def launch(
        cls,
        lab: Lab,
        name: str,
        backend: str = "process",
        timeout: float = 60.0,
        keep: bool = False,
    ) -> "Iterator[RunningLab]":
        """Gives the lab once converged. It outlives the block only with `keep` and no error."""
        running = None
        try:
            with _uninterrupted():
                running = cls(Record.create(name, backend, lab))
            running.backend.launch(lab)
            running.wait(timeout, everyone=True)
            yield running
            if keep:
                running.backend.detach()
                running = None
        finally:
            if running:
                running.down()

    def down(self) -> None:
        with _uninterrupted():
            self.backend.destroy()
            self.record.remove()

    def client(self, node: str, timeout: float = 60.0) -> Client:
        return Client(str(self.sockets[self.record.check_node(node)]), timeout=timeout)

    def status(self) -> dict[str, Any]:
        nodes = []
        for name, group in self.record.groups.items():
            state, pid = self.backend.presence(name)
            told = {"leader": False, "border": False}
            if state == "running":
                with suppress(Failure):
                    told = self.client(name, _ANSWER_TIMEOUT).get("/v1/node")
            nodes.append(
                {
                    "name": name,
                    "group": group,
                    "state": state,
                    "leader": told["leader"],
                    "border": told["border"],
                    "pid": pid,
                    "api": str(self.sockets[name]),
                }
            )
        waiting = self.obstacles()
        return {
            "name": self.record.name,
            "backend": self.record.backend,
            "directory": str(self.record.directory),
            "converged": not waiting,
            "waiting_for": waiting,
            "nodes": nodes,
        }

    def obstacles(self) -> list[str]:
        """What keeps the lab from being converged.

        The nodes are asked one after another, so a change could slip between two questions.
        They are therefore asked twice, and must give the same answers.
        """
        wiring = [link.ends for link in self.record.links]
        impaired = {n for n, link in enumerate(self.record.links) if link.state != "up"}
        try:
            reports = self._reports()
            if not reports:
                return ["no node is running"]
            if found := list(convergence.obstacles(wiring, impaired, reports)):
                return found
            return [] if self._reports() == reports else ["the databases are still changing"]
        except Failure as error:
            return [str(error)]

    def wait(self, timeout: float, everyone: bool = False) -> None:
        """Return once converged. With `everyone`, a node that has stopped is a failure."""
        deadline = time.monotonic() + timeout
        while True:
            began = time.monotonic()
            waiting = self.obstacles()
            if everyone:
                for node in self.record.groups:
                    self._require_running(node)
            if not waiting:
                return
            if time.monotonic() >= deadline:
                more = f" (and {len(waiting) - 3} more)" if len(waiting) > 3 else ""
                raise Failure(f"not converged after {timeout:g} s: {'; '.join(waiting[:3])}{more}")
            # Asking takes processor time from the daemons, so leave them at least as long.
            time.sleep(min(max(time.monotonic() - began, 0.02), 1.0))

    def set_link(self, a: str, b: str, state: str) -> None:
        """Set every link between two nodes, at both ends. The state survives a restart."""
        with self.record.changing():
            links = self.record.links_between(a, b)
            ends = [end for link in links for end in link.ends]
            running = {node for node in (a, b) if self.backend.presence(node).state == "running"}
            for link in links:
                link.state = state
            for end in ends:
                if end.node in running:
                    self._tell_link(end.node, end.port, state)

    def change_node(self, node: str, verb: str) -> None:
        """`verb` is `kill`, `start`, `pause` or `resume`."""
        self.record.check_node(node)
        with self.record.changing():
            if verb == "kill":
                self.backend.kill(node)
            elif verb == "pause":
                self.backend.pause(node)
            elif verb == "resume":
                self.backend.resume(node)
                for port, state in self._link_states(node).items():
                    self._tell_link(node, port, state)
            elif self.backend.presence(node).state == "stopped":
                self._start(node)

    def _link_states(self, node: str) -> dict[int, str]:
        return {
            end.port: link.state
            for link in self.record.links
            for end in link.ends
            if end.node == node
        }

    def _tell_link(self, node: str, port: int, state: str) -> None:
        self.client(node).request("PATCH", f"/v1/links/{port}", {"admin_state": state})

    def _start(self, node: str) -> None:
        path, states = self.record.file(node, "yaml"), self._link_states(node)
        with suppress(OSError, yaml.YAMLError, LookupError, TypeError):  # the daemon will say why
            config = yaml.safe_load(path.read_text(encoding="utf-8"))
            for link in config["links"]:
                link["state"] = states[link["port"]]
            write_config(path, config)
        self.backend.start(node)
        deadline = time.monotonic() + 30
        while True:
            self._require_running(node)
            try:
                self.client(node, _ANSWER_TIMEOUT).get("/v1/node")
                return
            except Failure:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(0.01)

    def _reports(self) -> dict[str, Any]:
        reports = {}
        for node in self.record.groups:
            if self.backend.presence(node).state == "running":
                try:
                    reports[node] = self.client(node, _ANSWER_TIMEOUT).get("/v1/convergence")
                except Failure:
                    raise Failure(f"{node} does not answer") from None
        return reports

    def _require_running(self, node: str) -> None:
        if self.backend.presence(node).state == "stopped":
            log = self.record.file(node, "log")
            lines = log.read_text(errors="replace").splitlines() if log.exists() else []
            raise Failure(f"{node} has stopped" + (f"; its log ends: {lines[-1]}" if lines else ""))
