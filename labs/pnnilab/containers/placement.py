"""Which machine each switch runs on."""

import math
from collections import defaultdict
from collections.abc import Mapping

from pnnilab.model.lab import Lab


def place(lab: Lab, room: Mapping[str, int]) -> dict[str, str]:
    """Choose each node's machine.

    `room` is the most switches for each machine, and must be enough in sum.

    Machines are loaded in proportion to their room. A higher group that is over a machine's share
    is divided into its groups. A peer group of switches is divided only if no machine can hold it.
    """
    total = sum(room.values())
    share = {machine: math.ceil(len(lab.nodes) * size / total) for machine, size in room.items()}
    load = dict.fromkeys(room, 0)
    placed: dict[str, str] = {}

    def emptiest(size: int) -> str | None:
        """Of the machines with room for `size` more, the one that is furthest below its share."""
        fitting = (machine for machine in room if load[machine] + size <= room[machine])
        return max(fitting, key=lambda machine: share[machine] - load[machine], default=None)

    def put(nodes: list[str], machine: str) -> None:
        placed.update(dict.fromkeys(nodes, machine))
        load[machine] += len(nodes)

    def subgroups(nodes: list[str], depth: int) -> list[list[str]]:
        """The nodes by their groups at one depth, largest first."""
        parts = defaultdict(list)
        for node in nodes:
            path = lab.nodes[node].group.split("/")
            parts[tuple(path[: depth + 1])].append(node)
        return sorted(parts.values(), key=len, reverse=True)

    def distribute(nodes: list[str], depth: int) -> None:
        one_peer_group = len({lab.nodes[node].group for node in nodes}) == 1
        machine = emptiest(len(nodes))
        if machine and (one_peer_group or load[machine] + len(nodes) <= share[machine]):
            put(nodes, machine)
        elif not one_peer_group:
            for part in subgroups(nodes, depth):
                distribute(part, depth + 1)
        else:
            machine = max(room, key=lambda machine: room[machine] - load[machine])
            free = room[machine] - load[machine]
            put(nodes[:free], machine)
            distribute(nodes[free:], depth)

    distribute(list(lab.nodes), 0)
    return placed
