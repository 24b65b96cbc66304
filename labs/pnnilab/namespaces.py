"""Named network namespaces, as `ip netns` keeps them."""

import ctypes
import os
from pathlib import Path

from pnnilab import programs

DIRECTORY = Path("/run/netns")
_CLONE_NEWNET = 0x4000_0000


def enter(name: str) -> None:
    with (DIRECTORY / name).open() as handle:
        if ctypes.CDLL(None, use_errno=True).setns(handle.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), name)


def remove(names: list[str]) -> None:
    """Their interfaces go with them."""
    if script := "".join(f"netns delete {name}\n" for name in names if (DIRECTORY / name).exists()):
        programs.run(["ip", "-force", "-batch", "-"], script)
