"""The parent of a process lab's daemons. Run as `-m pnnilab.supervisor DIRECTORY SOCKETS`.

It imports the daemon once and forks it for each node, so that all share that memory and that
start-up time. It then stays to collect daemons that exit, to start them again on request, and to
hold the TCP ports that it inherited. If its standard input closes before `stay` has come, its
launcher has died or failed, and it takes the lab with it.
"""

import contextlib
import gc
import os
import select
import shutil
import signal
import socket
import sys
import traceback
from pathlib import Path

from pnni.model.errors import UsageError
from pnnid import daemon
from pnnid.config import load_config
from pnnilab import namespaces


class Supervisor:
    def __init__(self, directory: Path, sockets: Path) -> None:
        self._directory = directory
        self._sockets = sockets
        self._control = socket.socket(socket.AF_UNIX)
        self._control.bind(str(sockets / "supervisor.sock"))
        self._control.listen()

    def run(self) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel then collects the children
        gc.freeze()  # or the collector's marks would copy every shared page into every child
        # The children wait until all have been forked. Otherwise the first would take the
        # processor from us, and elect leaders that the last would then replace.
        gate = os.pipe()
        for config in sorted(self._directory.glob("nodes/*.yaml")):
            self._fork(config, gate)
        for end in gate:
            os.close(end)
        with contextlib.suppress(BrokenPipeError):
            os.write(1, b"started\n")
        poll = select.poll()
        poll.register(self._control, select.POLLIN)
        poll.register(sys.stdin, select.POLLIN)
        while True:
            for source, _ in poll.poll():
                if source == self._control.fileno():
                    self._answer()
                elif sys.stdin.readline() == "stay\n":
                    poll.unregister(source)
                else:
                    return

    def tear_down(self) -> None:
        """This process leads its own process group, which holds the daemons and nothing else."""
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        os.killpg(os.getpid(), signal.SIGUSR1)  # fatal to all but us
        os.killpg(os.getpid(), signal.SIGCONT)
        with contextlib.suppress(ChildProcessError):
            os.wait()  # with SIGCHLD ignored, this waits for every child
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        namespaces.remove([file.read_text() for file in self._directory.glob("nodes/*.netns")])
        shutil.rmtree(self._sockets, ignore_errors=True)
        shutil.rmtree(self._directory, ignore_errors=True)

    def _answer(self) -> None:
        connection, _ = self._control.accept()
        with connection, contextlib.suppress(OSError):
            connection.settimeout(5)
            name = connection.recv(256).decode(errors="replace").strip()
            for config in self._directory.glob("nodes/*.yaml"):
                if config.name == name:
                    self._fork(config)

    def _fork(self, config: Path, gate: tuple[int, int] | None = None) -> None:
        if pid := os.fork():
            config.with_suffix(".pid").write_text(str(pid))
            return
        status = 1
        try:
            if gate:
                os.close(gate[1])
                os.read(gate[0], 1)
            status = _become_daemon(config)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)


def _become_daemon(config: Path) -> int:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    log = os.open(config.with_suffix(".log"), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.closerange(3, os.sysconf("SC_OPEN_MAX"))
    if (space := config.with_suffix(".netns")).exists():
        namespaces.enter(space.read_text())
    try:
        return daemon.run(load_config(config))
    except UsageError as error:
        print(f"pnnid: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    supervisor = Supervisor(Path(sys.argv[1]), Path(sys.argv[2]))
    supervisor.run()
    supervisor.tear_down()
