"""Which machine each switch runs on."""

import math
from collections import defaultdict
from collections.abc import Mapping

from pnnilab.model.lab import Lab


def place(lab: Lab, room: Mapping[str, int]) -> dict[str, str]:
    """`room` is the most switches for each machine, and must be enough in sum.

    Machines are loaded in proportion to their room. A higher group that is over a machine's share
    is divided into its groups. A peer group of switches is divided only if no machine can hold it.
    """
    share = {m: math.ceil(len(lab.nodes) * size / sum(room.values())) for m, size in room.items()}
    load = dict.fromkeys(room, 0)
    placed: dict[str, str] = {}

    def emptiest(size: int) -> str | None:
        fitting = (machine for machine in room if load[machine] + size <= room[machine])
        return max(fitting, key=lambda machine: share[machine] - load[machine], default=None)

    def put(nodes: list[str], machine: str) -> None:
        placed.update(dict.fromkeys(nodes, machine))
        load[machine] += len(nodes)

    def settle(nodes: list[str], depth: int) -> None:
        parts = defaultdict(list)
        for node in nodes:
            parts[tuple(lab.nodes[node].group.split("/")[: depth + 1])].append(node)
        lowest = len({lab.nodes[node].group for node in nodes}) == 1
        machine = emptiest(len(nodes))
        if machine and (lowest or load[machine] + len(nodes) <= share[machine]):
            put(nodes, machine)
        elif not lowest:
            for part in sorted(parts.values(), key=len, reverse=True):
                settle(part, depth + 1)
        else:
            machine = max(room, key=lambda machine: room[machine] - load[machine])
            taken = room[machine] - load[machine]
            put(nodes[:taken], machine)
            settle(nodes[taken:], depth)

    settle(list(lab.nodes), 0)
    return placed
