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
_SLOWEST = 100
_KEPT = ("inactivity_factor", "refresh")


def cores() -> int:
    return len(os.sched_getaffinity(0))


def cpu_seconds(pids: Iterable[int]) -> float:
    """By the clocks of clock_getcpuclockid(3), since /proc counts in steps of 10 ms."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def paced(lab: Lab, tell: Callable[[str], None]) -> Lab:
    """A lab that sets any timer is left as it is."""
    factor = min(math.ceil(len(lab.nodes) / (DAEMONS_PER_CORE * cores())), _SLOWEST)
    if factor <= 1 or lab.timers != Timers():
        return lab
    tell(
        f"{len(lab.nodes)} daemons on {cores()} cores: timers are {factor} times their defaults,"
        " since the lab sets none"
    )
    names = (field.name for field in fields(Timers) if field.name not in _KEPT)
    slower = {name: round(getattr(lab.timers, name) * factor, 3) for name in names}
    return replace(lab, timers=replace(lab.timers, **slower))
