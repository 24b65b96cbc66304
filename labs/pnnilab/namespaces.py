"""Named network namespaces, as `ip netns` keeps them."""

import ctypes
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pnnid.command import Failure
from pnnilab import programs
from pnnilab.addressing import Cabling
from pnnilab.lab import Lab

DIRECTORY = Path("/run/netns")
_CLONE_NEWNET = 0x4000_0000


def interface(port: int) -> str:
    return f"port{port}"


def create(lab: Lab, spaces: Mapping[str, str], busy: Path) -> None:
    """A namespace for each node, named as in `spaces`, and a veth pair for each link."""

    def batch(lines: list[str], *options: str) -> None:
        try:
            programs.run(["ip", *options, "-batch", "-"], "\n".join(lines), busy=busy)
        except Failure as error:
            if "Unknown device type" in str(error):
                raise Failure("this lab needs veth devices in the kernel (modprobe veth)") from None
            raise

    batch(
        [f"netns add {space}" for space in spaces.values()]
        + [
            f"link add {interface(a.port)} netns {spaces[a.node]} type veth"
            f" peer name {interface(b.port)} netns {spaces[b.node]}"
            for a, b in lab.wiring
        ]
    )
    lines: dict[str, list[str]] = defaultdict(list)
    for (node, port), address in Cabling.of(lab).addresses.items():
        device = interface(port)
        lines[node] += [f"address add {address} dev {device}", f"link set {device} up"]
    for node, space in spaces.items():
        batch(["link set lo up", *lines[node]], "-netns", space)


def _set(descriptor: int, name: str) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), name)


def enter(name: str) -> None:
    with (DIRECTORY / name).open() as handle:
        _set(handle.fileno(), name)


@contextmanager
def inside(name: str) -> Iterator[None]:
    """Sockets and processes that this thread makes meanwhile stay in that namespace."""
    with Path("/proc/thread-self/ns/net").open() as home:
        enter(name)
        try:
            yield
        finally:
            _set(home.fileno(), "home")


def remove(names: list[str]) -> None:
    """Their interfaces go with them."""
    if script := "".join(f"netns delete {name}\n" for name in names if (DIRECTORY / name).exists()):
        programs.run(["ip", "-force", "-batch", "-"], script)
