"""The API's documents as text."""

from collections.abc import Callable
from typing import Any

from pnnid.command import listing, table


def transit_lists(lists: list[list[str]]) -> str:
    """The highest level first, as they stand in a SETUP."""
    return " ".join(f"[{', '.join(one)}]" for one in lists) or "-"


def call(document: dict[str, Any]) -> str:
    keys = ["id", "destination", "state", "bandwidth_bps", "path", "delay_us", "jitter_us"]
    lines = [listing(document, *keys, "crankbacks", *(["cause"] if document["cause"] else []))]
    for attempt in document["attempts"]:
        lines.append(f"route        {transit_lists(attempt['transit_lists'])}")
        if attempt["blocked"]:
            lines.append(f"  blocked    {attempt['blocked']}: {attempt['cause']}")
    return "\n".join(lines)


def path(document: dict[str, Any]) -> str:
    if not document["found"]:
        return f"no route to {document['destination']}: {document['cause']}"
    shown = document | {"transit_lists": transit_lists(document["transit_lists"])}
    return listing(shown, "destination", "transit_lists", "delay_us", "jitter_us")


def _node(document: dict[str, Any]) -> str:
    shown = {key: value for key, value in document.items() if key != "counters"}
    counters = ({"counter": key, "count": count} for key, count in document["counters"].items())
    return f"{listing(shown, *shown)}\n\n{table(counters, 'counter', 'count')}"


def _topology(document: dict[str, Any]) -> str:
    nodes = (node | {"complex_node_steps": len(node["complex_node"])} for node in document["nodes"])
    ends = ("from", "to", "from_switch", "to_switch")
    return "\n\n".join(
        [
            table(nodes, "name", "kind", "group", "complex_node_steps", "prefixes"),
            table(document["links"], *ends, "bandwidth_bps", "delay_us", "jitter_us"),
        ]
    )


def _columns(*keys: str) -> Callable[[Any], str]:
    return lambda rows: table(rows, *keys)


SHOW: dict[str, Callable[[Any], str]] = {
    "node": _node,
    "links": _columns(
        "port", "neighbor", "state", "hello", "bandwidth_bps", "reserved_bps", "delay_us"
    ),
    "neighbors": _columns("name", "state", "ports", "common_group"),
    "hierarchy": _columns("group", "level", "leader", "election", "members"),
    "database": _columns("originator", "level", "id", "type", "sequence", "bytes"),
    "topology": _topology,
    "calls": _columns(
        "id", "destination", "state", "bandwidth_bps", "delay_us", "crankbacks", "path", "cause"
    ),
    "cross-connects": _columns(
        "call", "state", "in_port", "in_label", "out_port", "out_label", "bandwidth_bps"
    ),
}


def tree(value: Any, indent: str = "") -> str:
    """A decoded packet as an outline."""
    lines = []
    for key, part in value.items():
        if isinstance(part, dict):
            lines += [f"{indent}{key}:", tree(part, indent + "  ")]
        elif isinstance(part, list) and part and isinstance(part[0], dict):
            lines.append(f"{indent}{key}:")
            lines += (f"{indent}  - {tree(row, indent + '    ').lstrip()}" for row in part)
        elif part != []:
            lines.append(f"{indent}{key}: {part}")
    return "\n".join(lines)
