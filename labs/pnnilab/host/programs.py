"""Runs other programs, such as `ip` and `docker`."""

import fcntl
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from pnnid.cli.command import Failure

TIMEOUT = 600.0


def until(condition: Callable[[], object], timeout: float, pause: float = 0.005) -> bool:
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
    return True


def run(
    words: Sequence[str],
    script: str = "",
    environment: Mapping[str, str] | None = None,
    busy: Path | None = None,
    with_errors: bool = False,
) -> str:
    """Returns what the program printed. `script` is its input.

    A program that creates things must be given `busy`. It then runs to its end even if we are
    interrupted or killed, and `await_idle` waits for that. Stopping it instead would leave
    requests under way in the engine, whose results could appear after the lab has been removed.
    """
    with ExitStack() as stack:
        given, printed, errors = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(3))
        given.write(script.encode())
        given.seek(0)
        locks = [stack.enter_context(busy.open("a")).fileno()] if busy else []
        for lock in locks:
            fcntl.flock(lock, fcntl.LOCK_SH)
        try:
            process = subprocess.Popen(
                words,
                stdin=given,
                stdout=printed,
                stderr=printed if with_errors else errors,
                env=environment,
                pass_fds=locks,
                start_new_session=True,
            )
        except OSError as error:
            raise Failure(f"cannot run {words[0]}: {error.strerror}") from None
        try:
            status = process.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            process.kill()
            raise Failure(f"{words[0]} did not finish within {TIMEOUT:g} s") from None
        finally:
            if not busy:
                process.kill()
        printed.seek(0)
        errors.seek(0)
        output, complaint = (file.read().decode(errors="replace") for file in (printed, errors))
    if status:
        lines = [line.strip() for line in (complaint or output).splitlines() if line.strip()]
        raise Failure(f"`{' '.join(words[:3])}` failed: {' '.join(lines[-3:]) or status}")
    return output


def await_idle(busy: Path) -> None:
    if not busy.exists():
        return
    with busy.open() as lock:

        def idle() -> bool:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            return True

        if not until(idle, TIMEOUT, pause=0.05):
            raise Failure("the lab is still being created; try again later")
