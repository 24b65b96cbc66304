"""Slower timers for a lab that has far more daemons than the machine has cores.

While they all start, a daemon waits seconds for its turn. Its neighbours would give it up, elect
leaders without it, and make more work for everyone by that.
"""

import math
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import fields, replace

from pnni.model.timers import Timers
from pnnilab.model.lab import Lab

DAEMONS_PER_CORE = 50
_MAX_FACTOR = 100
_UNSCALED = ("inactivity_factor", "refresh")


def cores() -> int:
    return len(os.sched_getaffinity(0))


def cpu_seconds(pids: Iterable[int]) -> float:
    """The processor time that these processes have used. /proc would count in steps of 10 ms."""
    return sum(time.clock_gettime(_cpu_clock(pid)) for pid in pids)


def _cpu_clock(pid: int) -> int:
    """The ID of a process's clock, as clock_getcpuclockid(3) computes it on Linux."""
    return (~pid << 3) | 2


def paced(lab: Lab, warn: Callable[[str], None]) -> Lab:
    """The lab with timers slow enough for this machine, unless it sets any timer itself."""
    factor = min(math.ceil(len(lab.nodes) / (DAEMONS_PER_CORE * cores())), _MAX_FACTOR)
    if factor <= 1 or lab.timers != Timers():
        return lab
    warn(
        f"{len(lab.nodes)} daemons on {cores()} cores: timers are {factor} times their defaults,"
        " since the lab sets none"
    )
    names = (field.name for field in fields(Timers) if field.name not in _UNSCALED)
    slower = {name: round(getattr(lab.timers, name) * factor, 3) for name in names}
    return replace(lab, timers=replace(lab.timers, **slower))
