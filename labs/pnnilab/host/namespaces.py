"""Named network namespaces, as `ip netns` keeps them."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pnnilab.host import programs

DIRECTORY = Path("/run/netns")
_CLONE_NEWNET = 0x4000_0000


def _set(descriptor: int, name: str) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), name)


@contextmanager
def inside(name: str) -> Iterator[None]:
    """Sockets and processes that this thread makes meanwhile stay in that namespace."""
    with Path("/proc/thread-self/ns/net").open() as home, (DIRECTORY / name).open() as there:
        _set(there.fileno(), name)
        try:
            yield
        finally:
            _set(home.fileno(), "home")


def remove(names: list[str]) -> None:
    """Their interfaces go with them."""
    if script := "".join(f"netns delete {name}\n" for name in names if (DIRECTORY / name).exists()):
        programs.run(["ip", "-force", "-batch", "-"], script)
