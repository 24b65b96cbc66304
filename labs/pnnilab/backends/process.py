"""The process back end: one daemon per node on loopback, with no need of root."""

import contextlib
import resource
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import psutil

from pnnid import locations
from pnnid.command import Failure
from pnnid.config import Endpoint
from pnnilab.backends.interface import Presence
from pnnilab.configs import daemon_configs, write_config
from pnnilab.lab import Lab
from pnnilab.store import Record

_SUPERVISOR = "pnnilab.supervisor"
_SPARE_DESCRIPTORS = 64
_PATIENCE = 10.0


class ProcessBackend:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._supervisor: subprocess.Popen[bytes] | None = None

    def launch(self, lab: Lab) -> None:
        _allow_descriptors(lab)
        record = self._record
        locations.make_private(Path(record.sockets))
        (record.directory / "nodes").mkdir()
        with contextlib.ExitStack() as stack:
            holders = {name: stack.enter_context(_hold_port()) for name in lab.nodes}
            endpoints = {name: Endpoint(*holder.getsockname()) for name, holder in holders.items()}
            for name, config in daemon_configs(lab, endpoints, record.api_sockets()).items():
                write_config(record.file(name, "yaml"), config)
            log = stack.enter_context((record.directory / "supervisor.log").open("ab"))
            self._supervisor = subprocess.Popen(
                [sys.executable, "-P", "-m", _SUPERVISOR, str(record.directory), record.sockets],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                pass_fds=[holder.fileno() for holder in holders.values()],
                start_new_session=True,
                cwd="/",
            )
        assert self._supervisor.stdout
        with self._supervisor.stdout as answer:
            if not answer.readline():
                said = (record.directory / "supervisor.log").read_text(errors="replace").strip()
                raise Failure(f"the daemons could not be started: {said.rpartition(chr(10))[2]}")

    def detach(self) -> None:
        if self._supervisor and self._supervisor.stdin:
            with contextlib.suppress(BrokenPipeError), self._supervisor.stdin as lifeline:
                lifeline.write(b"stay\n")

    def presence(self, node: str) -> Presence:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process := self._process(self._record.file(node, "pid")):
                paused = process.status() == psutil.STATUS_STOPPED
                return Presence("paused" if paused else "running", process.pid)
        return Presence("stopped")

    def kill(self, node: str) -> None:
        if process := self._process(self._record.file(node, "pid")):
            _end([process])

    def pause(self, node: str) -> None:
        self._signal(node, psutil.Process.suspend, "paused")

    def resume(self, node: str) -> None:
        self._signal(node, psutil.Process.resume, "running")

    def start(self, node: str) -> None:
        try:
            with socket.socket(socket.AF_UNIX) as control:
                control.settimeout(_PATIENCE)
                control.connect(str(Path(self._record.sockets, "supervisor.sock")))
                control.sendall(self._record.file(node, "yaml").name.encode() + b"\n")
                control.recv(1)
        except OSError as error:
            raise Failure(
                f"the lab's supervisor does not answer ({error}); take the lab down and up again"
            ) from None

    def destroy(self) -> None:
        # The whole network is going, so nobody is left to benefit from an orderly shutdown.
        # The daemons go first, while their parent is there to collect them.
        directory = self._record.directory
        _end([found for file in directory.glob("nodes/*.pid") if (found := self._process(file))])
        if self._supervisor:
            with self._supervisor:
                self._supervisor.kill()
        elif supervisor := self._process(directory / "supervisor.pid"):
            _end([supervisor])

    def _signal(self, node: str, send: Callable[[psutil.Process], None], state: str) -> None:
        if (process := self._process(self._record.file(node, "pid"))) is None:
            raise Failure(f"{node} is not running")
        with contextlib.suppress(psutil.NoSuchProcess):
            send(process)
        _until(lambda: self.presence(node).state in (state, "stopped"))

    def _process(self, pid_file: Path) -> psutil.Process | None:
        try:
            process = psutil.Process(int(pid_file.read_text()))
        except (OSError, ValueError, psutil.Error):
            return None
        return process if self._is_ours(process) else None

    def _is_ours(self, process: psutil.Process) -> bool:
        """A process ID can be reused, but only this lab's processes have this command line."""
        try:
            words = process.cmdline()[-3:]
        except psutil.Error:
            return False
        return words == [_SUPERVISOR, str(self._record.directory), self._record.sockets]


def _hold_port() -> socket.socket:
    """Bound but not listening: nothing else is given the port, even while its node is dead."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


def _allow_descriptors(lab: Lab) -> None:
    degree = max(Counter(end for link in lab.links for end in link.ends).values(), default=0)
    needed = max(len(lab.nodes), 2 * degree) + _SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise Failure(f"this lab needs {needed} open files, and the limit (ulimit -n) is {hard}")
    if soft != resource.RLIM_INFINITY and soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def _until(condition: Callable[[], bool], patience: float = _PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)


def _end(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    _until(lambda: all(map(_dead, processes)))
    # Give the parent a moment to collect them. An orphan's new parent may never do so.
    _until(lambda: not any(process.is_running() for process in processes), patience=0.2)


def _dead(process: psutil.Process) -> bool:
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
