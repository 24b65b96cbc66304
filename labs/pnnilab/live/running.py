"""A running lab, on whichever back end: bring it up, watch it, break it, take it down."""

import signal
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import yaml

from pnni.model.errors import UsageError
from pnnid.cli.command import Failure
from pnnid.configuration import settings
from pnnid.configuration.config import load_config
from pnnid.ctl.client import Client
from pnnilab.backends import BACKENDS
from pnnilab.backends.interface import Choices, NodeStatus
from pnnilab.host.lab_record import LinkRecord, Record
from pnnilab.host.programs import until
from pnnilab.model import convergence
from pnnilab.model.configs import write_yaml
from pnnilab.model.lab import Lab

_ANSWER_TIMEOUT = 5.0
_GLANCING = 2.0
_APPLIES_TO = {
    "kill": ("running", "paused"),
    "start": ("stopped",),
    "pause": ("running",),
    "resume": ("paused",),
}


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not leave half a lab behind."""
    held = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, held)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _time_to_start(lab: Lab) -> float:
    levels = max(len(switch.groups) for switch in lab.switches.values())
    elections = 2 * levels * (lab.timers.peer_search + lab.timers.election_delay)
    return 60 + 2 * len(lab.nodes) + elections + lab.time_to_cluster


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
        timeout: float | None = None,
        choices: Choices | None = None,
        keep: bool = False,
    ) -> "Iterator[RunningLab]":
        """Gives the lab once converged. It outlives the block only with `keep` and no error."""
        Record.check_unused(name)
        if lab.capture and backend == "swarm":
            raise UsageError(
                "a Swarm's files stay on its hosts; use `pnnilab ctl NAME NODE capture`"
            )
        prepared = BACKENDS[backend].prepare(lab, choices or Choices())
        running = None
        try:
            with _uninterrupted():
                running = cls(Record.create(name, backend, lab, prepared))
            running.backend.launch(lab)
            running.wait(_time_to_start(lab) if timeout is None else timeout, starting=True)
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
        nodes, statuses = [], self.backend.node_statuses()
        for name, group in self.record.groups.items():
            state, pid = statuses[name]
            told = {"group": group, "leader": False, "border": False}
            if state == "running":
                with suppress(Failure):
                    told = self.client(name, _ANSWER_TIMEOUT).get("/v1/node")
            nodes.append(
                {
                    "name": name,
                    "group": told["group"],
                    "state": state,
                    "leader": told["leader"],
                    "border": told["border"],
                    "pid": pid,
                    "api": str(self.sockets[name]),
                }
            )
        waiting = self._obstacles(statuses)
        return {
            "name": self.record.name,
            "backend": self.record.backend,
            "directory": str(self.record.directory),
            "converged": not waiting,
            "waiting_for": waiting,
            "nodes": nodes,
        }

    def _obstacles(self, statuses: Mapping[str, NodeStatus]) -> list[str]:
        """What keeps the lab from being converged.

        The nodes are asked one after another, so a change could slip between two questions.
        They are therefore asked twice, and must give the same answers.
        """
        wiring = [link.ends for link in self.record.links]
        impaired = {n for n, link in enumerate(self.record.links) if link.state != "up"}
        try:
            reports = self._reports(statuses)
            if not reports:
                return ["no node is running"]
            if found := list(convergence.obstacles(wiring, impaired, reports)):
                return found
            return (
                [] if self._reports(statuses) == reports else ["the databases are still changing"]
            )
        except Failure as error:
            return [str(error)]

    def wait(self, timeout: float, starting: bool = False) -> None:
        """Return once converged. While `starting`, a node that has stopped is a failure."""
        deadline = time.monotonic() + timeout
        if starting:
            self.backend.await_low_load(timeout)
        while True:
            glanced = min(time.monotonic() + _GLANCING, deadline)
            calm = self._await_calm(self.backend.node_statuses(), glanced)
            began, statuses = time.monotonic(), self.backend.node_statuses()
            waiting = self._obstacles(statuses) if calm or began >= deadline else None
            for node in statuses if starting else ():
                self._require_running(node, statuses)
            if waiting is None:
                continue
            if not waiting:
                return
            if time.monotonic() >= deadline:
                more = f" (and {len(waiting) - 3} more)" if len(waiting) > 3 else ""
                raise Failure(f"not converged after {timeout:g} s: {'; '.join(waiting[:3])}{more}")
            # Asking takes processor time from the daemons, so leave them at least as long.
            time.sleep(min(max(time.monotonic() - began, 0.02), 1.0))

    def _await_calm(self, statuses: Mapping[str, NodeStatus], deadline: float) -> bool:
        """While one node is busy, asking it alone is enough, and leaves the others in peace."""

        def settled(node: str) -> bool:
            with suppress(Failure):
                return bool(self.client(node, _GLANCING).get("/v1/node")["settled"])
            return False

        return all(
            until(partial(settled, node), deadline - time.monotonic(), pause=0.03)
            for node, status in statuses.items()
            if status.state == "running"
        )

    def set_link(
        self,
        a: str,
        b: str,
        state: str | None = None,
        forward: Mapping[str, Any] | None = None,
        reverse: Mapping[str, Any] | None = None,
    ) -> None:
        """Set every link between two nodes. `forward` and `reverse` are new values, as in the API.

        The nodes' configurations are rewritten too, so all this survives any kind of restart.
        """
        changes = {a: forward or {}, b: reverse or {}}
        with self.record.changing():
            links = self.record.links_between(a, b)
            for node, values in changes.items():
                config = load_config(self.record.file(node, "yaml"))
                if config.emulate_links and "delay_us" in values:
                    settings.check_emulable(settings.Direction(**values), config.switch.timers)
            statuses = self.backend.node_statuses()
            for link in links:
                link.state = state or link.state
                for end, changed in zip(link.ends, link.changes, strict=True):
                    changed |= changes[end.node]
            for node in changes:
                self._save_links(node)
                if statuses[node].state == "running":
                    self._tell_links(node, links)

    def change_node(self, node: str, verb: str) -> None:
        """A node that is already as `verb` would leave it is left alone."""
        self.record.check_node(node)
        with self.record.changing():
            state = self.backend.node_statuses()[node].state
            if state == "stopped" and verb in ("pause", "resume"):
                raise Failure(f"{node} is not running")
            if state not in _APPLIES_TO[verb]:
                return
            self.backend.change(node, verb)
            if verb == "resume":
                self._tell_links(node, self.record.links)
            elif verb == "start":
                self._await_answer(node)

    def _tell_links(self, node: str, links: Iterable[LinkRecord]) -> None:
        for port, (state, changes) in _own_ends(node, links).items():
            body = {"admin_state": state, **changes}
            self.client(node).request("PATCH", f"/v1/links/{port}", body)

    def _save_links(self, node: str) -> None:
        path, ends = self.record.file(node, "yaml"), _own_ends(node, self.record.links)
        config = yaml.safe_load(path.read_text(encoding="utf-8"))
        for link, read in zip(config["links"], load_config(path).switch.links, strict=True):
            if read.port in ends:
                state, changes = ends[read.port]
                link |= {"state": state, **settings.write_direction(replace(read, **changes))}
        write_yaml(path, config)

    def _await_answer(self, node: str) -> None:
        deadline = time.monotonic() + 30
        while True:
            self._require_running(node, self.backend.node_statuses())
            try:
                self.client(node, _ANSWER_TIMEOUT).get("/v1/node")
                return
            except Failure:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(0.01)

    def _reports(self, statuses: Mapping[str, NodeStatus]) -> dict[str, Any]:
        reports = {}
        for node, status in statuses.items():
            if status.state == "running":
                try:
                    reports[node] = self.client(node, _ANSWER_TIMEOUT).get("/v1/convergence")
                except Failure:
                    raise Failure(f"{node} does not answer") from None
        return reports

    def _require_running(self, node: str, statuses: Mapping[str, NodeStatus]) -> None:
        if statuses[node].state == "stopped":
            lines = self.backend.log(node).splitlines()
            raise Failure(f"{node} has stopped" + (f"; its log ends: {lines[-1]}" if lines else ""))


def _own_ends(node: str, links: Iterable[LinkRecord]) -> dict[int, tuple[str, dict[str, Any]]]:
    return {
        end.port: (link.state, changes)
        for link in links
        for end, changes in zip(link.ends, link.changes, strict=True)
        if end.node == node
    }
