"""Real topologies from the `topohub` package, named as `topohub:sndlib/germany50`."""

import re
from collections import Counter
from importlib import resources
from typing import Any

import topohub

from pnni.model.errors import unknown
from pnni.model.identifiers import MAX_NAME_BYTES
from pnni.model.units import format_rate
from pnnid.settings import Direction
from pnnilab.grouping import DEFAULT_MAX_SIZE, assign_groups
from pnnilab.lab import Lab, Link, Node

SCHEME = "topohub:"
FIBRE_US_PER_KM = 5


def load(source: str, defaults: Direction | None = None, max_size: int = DEFAULT_MAX_SIZE) -> Lab:
    """topohub gives lengths but no capacities, so `defaults` supplies all but the delay."""
    key = source.removeprefix(SCHEME)
    topology = _fetch(key)
    names, warnings = _names(topology["nodes"])
    if defaults is None:
        defaults = Direction()
        warnings.insert(0, capacity_warning(source))
    links = []
    for edge in topology["edges"]:
        direction = defaults._replace(delay_us=round(edge["dist"] * FIBRE_US_PER_KM))
        links.append(Link((names[edge["source"]], names[edge["target"]]), direction, direction))
    groups = assign_groups(list(names.values()), (link.ends for link in links), max_size)
    return Lab(
        name=key.partition("/")[2].replace("/", "-"),
        nodes={name: Node(group) for name, group in groups.items()},
        links=tuple(links),
        warnings=tuple(warnings),
    )


def capacity_warning(source: str) -> str:
    return f"{source} has no capacities: every link gets {format_rate(Direction().bandwidth_bps)}"


def _fetch(key: str) -> Any:
    if re.fullmatch(r"[\w-]{1,60}(/[\w-]{1,60}){1,3}", key):
        try:
            return topohub.get(key)
        except KeyError:
            pass
    data = resources.files("topohub") / "data"
    known = [
        f"{collection}/{file.name.removesuffix('.json')}"
        for collection in ("sndlib", "topozoo", "backbone")
        for file in (data / collection).iterdir()
        if file.name.endswith(".json")
    ]
    raise unknown("topohub topology", key, known)


def _names(nodes: list[Any]) -> tuple[dict[Any, str], list[str]]:
    """Some topologies leave nodes unnamed, or use a name twice. The node's ID settles that."""
    given = {node["id"]: _printable(node.get("name") or "") for node in nodes}
    uses = Counter(given.values())
    names = {
        id: name if name and uses[name] == 1 else f"{name}#{id}" if name else f"n{id}"
        for id, name in given.items()
    }
    renamed = [name for id, name in names.items() if name != given[id]]
    if not renamed:
        return names, []
    return names, [f"{len(renamed)} nodes have no name of their own, and get one like {renamed[0]}"]


def _printable(name: str) -> str:
    text = "".join(character for character in name if character.isprintable())
    return text.encode()[: MAX_NAME_BYTES - 20].decode(errors="ignore").strip()
