"""FRR and BIRD as single-area OSPF routers, with the fastest timers that each allows.

Each node has a loopback address. `ip monitor` in its namespace tells when its routes change.
"""

import os
import shutil
import subprocess
import tempfile
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from ipaddress import IPv4Address
from pathlib import Path
from typing import ClassVar, Self

from pnnid.cli.command import Failure
from pnnilab.backends import netns
from pnnilab.bench.peers.contender import Contender
from pnnilab.host import namespaces, programs
from pnnilab.model.addressing import LinkAddresses
from pnnilab.model.lab import Lab

_FIRST_LOOPBACK = IPv4Address("10.0.0.1")
_TIMEOUT = 120.0


class RouteLog:
    """Follows what `ip -tshort monitor route` writes, with TZ=UTC, until no route is missing."""

    def __init__(self, path: Path, wanted: set[str]) -> None:
        self._path = path
        self._read = 0
        self.missing = set(wanted)
        self.complete_at = self.changed_at = 0.0  # on the wall clock

    def update(self) -> None:
        with self._path.open("rb") as file:
            file.seek(self._read)
            *lines, _unfinished = file.read().split(b"\n")
        self._read += sum(len(line) + 1 for line in lines)
        for line in lines:
            words = line.decode().split()
            learned = "proto" in words and words[words.index("proto") + 1] != "kernel"
            if not learned:
                continue
            stamp, destination, *_ = words
            changed = datetime.fromisoformat(stamp.strip("[]")).replace(tzinfo=UTC)
            self.changed_at = changed.timestamp()
            if destination in self.missing:
                self.missing.remove(destination)
                self.complete_at = self.changed_at


class Ospf(Contender):
    """An OSPF router in a namespace for each node. A subclass configures and starts them."""

    NAME: ClassVar[str]
    PACKAGE: ClassVar[str]
    PROGRAM: ClassVar[str]
    QUIET: ClassVar[float]  # so long without a change is taken to be the end of them

    def __init__(self, lab: Lab, stack: ExitStack) -> None:
        self._lab = lab
        self._stack = stack
        self._daemons: list[subprocess.Popen[bytes]] = []
        self._directory = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        self._directory.chmod(0o755)
        numbers = {node: number for number, node in enumerate(lab.nodes)}
        self.namespace_of = {node: f"pnni-bench-{os.getpid()}-{n}" for node, n in numbers.items()}
        self._homes = {node: self._directory / str(n) for node, n in numbers.items()}
        self._loopbacks = {node: str(_FIRST_LOOPBACK + n) for node, n in numbers.items()}
        stack.callback(namespaces.remove, list(self.namespace_of.values()))
        stack.callback(programs.await_idle, self._directory / "busy")
        netns.wire_up(lab, LinkAddresses.of(lab), self.namespace_of, self._directory / "busy")
        self._logs = [self._prepare(node) for node in lab.nodes]
        self._to_monotonic = time.monotonic() - time.time()

    @classmethod
    @contextmanager
    def running(cls, lab: Lab) -> Iterator[Self]:
        with ExitStack() as stack:
            self = cls(lab, stack)
            began = time.monotonic()
            self._start()
            self.settle()
            complete = max(log.complete_at for log in self._logs) + self._to_monotonic
            self.start_seconds = complete - began
            yield self

    @classmethod
    def installed(cls) -> bool:
        return Path(cls.PROGRAM).exists()

    def pids(self) -> list[int]:
        return [daemon.pid for daemon in self._daemons]

    def settle(self) -> float:
        began = time.monotonic()
        while True:
            now = time.monotonic()
            if now >= began + _TIMEOUT:
                raise Failure(f"{self.NAME} has not converged after {_TIMEOUT:g} s")
            time.sleep(0.5)
            for daemon in self._daemons:
                if daemon.poll() is not None:
                    raise Failure(f"a daemon of {self.NAME} ended with status {daemon.returncode}")
            for log in self._logs:
                log.update()
            last = max(log.changed_at for log in self._logs) + self._to_monotonic
            quiet = now > max(last, began) + self.QUIET
            if quiet and not any(log.missing for log in self._logs):
                return last

    def _prepare(self, node: str) -> RouteLog:
        """Give a node its loopback address and configuration, and start watching its routes."""
        home = self._homes[node]
        own = self._loopbacks[node]
        home.mkdir()
        programs.run(["ip", "-netns", self.namespace_of[node], "address", "add", own, "dev", "lo"])
        self._configure(node, home)
        self._spawn(node, "routes", ["ip", "-4", "-oneline", "-tshort", "monitor", "route"])
        return RouteLog(home / "routes", set(self._loopbacks.values()) - {own})

    def _spawn(self, node: str, log: str, words: list[str]) -> "subprocess.Popen[bytes]":
        with (
            (self._homes[node] / log).open("ab") as file,
            namespaces.inside(self.namespace_of[node]),
        ):
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | {"TZ": "UTC"},
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    @abstractmethod
    def _configure(self, node: str, home: Path) -> None: ...

    @abstractmethod
    def _start(self) -> None: ...


class Frr(Ospf):
    NAME = "FRR"
    PACKAGE = "frr"
    PROGRAM = "/usr/lib/frr/ospfd"
    QUIET = 2.0

    def _configure(self, node: str, home: Path) -> None:
        lines = ["interface lo", " ip ospf area 0"]
        for link in self._lab.switches[node].links:
            lines += [
                f"interface {netns.interface(link.port)}",
                " ip ospf area 0",
                " ip ospf network point-to-point",
                " ip ospf dead-interval minimal hello-multiplier 4",
                " ip ospf retransmit-interval 1",
            ]
        lines += [
            "router ospf",
            f" ospf router-id {self._loopbacks[node]}",
            " timers throttle spf 0 10 100",
            " timers throttle lsa all 0",
            " timers lsa min-arrival 0",
        ]
        (home / "ospfd.conf").write_text("\n".join([*lines, ""]))
        (home / "zebra.conf").touch()
        for path in (home, *home.iterdir()):
            shutil.chown(path, "frr", "frr")

    def _start(self) -> None:
        """Start every zebra before any ospfd, which would wait a second if it found none."""
        for node in self._lab.nodes:
            self._daemon(node, "zebra")
        for node, home in self._homes.items():
            programs.until((home / "zserv").exists, 10, pause=0.001)
            self._daemon(node, "ospfd")

    def _daemon(self, node: str, name: str) -> None:
        home = self._homes[node]
        words = [str(Path(self.PROGRAM).with_name(name)), "--vty_port", "0"]
        words += ["--config_file", f"{home}/{name}.conf", "--pid_file", f"{home}/{name}.pid"]
        words += ["--socket", f"{home}/zserv", "--vty_socket", str(home)]
        leftovers = self._stack.enter_context(ExitStack())
        daemon = self._spawn(node, "log", words)
        self._daemons.append(daemon)
        leftovers.callback(shutil.rmtree, f"/var/tmp/frr/{name}.{daemon.pid}", ignore_errors=True)


class Bird(Ospf):
    NAME = "BIRD"
    PACKAGE = "bird2"
    PROGRAM = "/usr/sbin/bird"
    QUIET = 6.0  # a router waits five seconds between two versions of an advertisement

    def _configure(self, node: str, home: Path) -> None:
        (home / "bird.conf").write_text(
            f"router id {self._loopbacks[node]};\n"
            "protocol device {}\n"
            "protocol kernel { ipv4 { export all; }; }\n"
            "protocol ospf v2 { tick 1; area 0 {\n"
            '  interface "lo" { stub; };\n'
            '  interface "port*" { type ptp; hello 1; dead 4; retransmit 2; };\n'
            "}; }\n"
        )

    def _start(self) -> None:
        for node, home in self._homes.items():
            words = [self.PROGRAM, "-f", "-c", f"{home}/bird.conf", "-s", f"{home}/control"]
            self._daemons.append(self._spawn(node, "log", words))
