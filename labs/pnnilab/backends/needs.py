"""What a lab needs of its machine. A limit that is hit later would look like a protocol fault.

Each check yields what is missing, in words that say how to get it.
"""

import os
import re
import resource
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import psutil

from pnnid.cli.command import Failure
from pnnilab.model.lab import Lab

NEIGHBOR_LIMIT = Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3")
# Room for one daemon: forked from a shared parent, or alone in a container.
FORKED_BYTES, CONTAINED_BYTES = 15_000_000, 60_000_000
_SPARE_DESCRIPTORS = 64
_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_SYS_ADMIN": 21}


def require(*checks: Iterable[str]) -> None:
    if missing := list(chain(*checks)):
        raise Failure(f"this lab needs {'; and '.join(missing)}")


def root() -> Iterator[str]:
    found = re.search(r"CapEff:\s*(\w+)", Path("/proc/self/status").read_text())
    held = int(found[1], 16) if found else 0
    if os.geteuid():
        yield "root, to make network namespaces (use sudo, or --backend process)"
    elif lacking := [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]:
        yield f"{' and '.join(lacking)}, to make network namespaces"


def program(name: str, package: str) -> Iterator[str]:
    if shutil.which(name) is None:
        yield f"the `{name}` command, from {package}"


def descriptors(lab: Lab) -> Iterator[str]:
    """Raises the soft limit if that is enough. A link has a UDP socket and up to two TCP ones."""
    degree = max(Counter(end for link in lab.links for end in link.ends).values(), default=0)
    needed = max(len(lab.nodes), 3 * degree) + _SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        yield f"{needed} open files, and the limit (ulimit -n) is {hard}"
    elif soft != resource.RLIM_INFINITY and soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def processes(lab: Lab) -> Iterator[str]:
    """A leader aggregates on a thread, which counts as a process. Root has no such limit."""
    needed, (soft, _) = 2 * len(lab.nodes), resource.getrlimit(resource.RLIMIT_NPROC)
    if os.geteuid() and soft != resource.RLIM_INFINITY and soft < needed:
        yield f"{needed} processes, and the limit (ulimit -u) is {soft}"


def memory(lab: Lab, each: int) -> Iterator[str]:
    needed, free = each * len(lab.nodes), psutil.virtual_memory().available
    if needed > free:
        yield f"about {needed // 10**6} MB of memory, and {free // 10**6} MB are free"


def neighbor_table(lab: Lab) -> Iterator[str]:
    """All namespaces share one table. Its limit can be read only from the first of them."""
    needed = 2 * len(lab.links)
    if NEIGHBOR_LIMIT.exists() and (limit := int(NEIGHBOR_LIMIT.read_text())) < needed:
        yield (
            f"{needed} entries in the kernel's neighbour table, and the limit"
            f" (sysctl net.ipv4.neigh.default.gc_thresh3) is {limit}"
        )


def tun_device(lab: Lab) -> Iterator[str]:
    if any(node.tun for node in lab.nodes.values()) and not Path("/dev/net/tun").exists():
        yield "/dev/net/tun (modprobe tun)"
