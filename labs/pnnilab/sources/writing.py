"""A network as a lab file that a person can go on editing."""

import io
import tempfile
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from pnni.model.config import DEFAULT_PRIORITY, Limits, PathSelection
from pnni.model.errors import UsageError
from pnni.model.timers import Thresholds
from pnnid.configuration import document, settings
from pnnid.configuration.peering import write_peerings
from pnnid.configuration.settings import Direction
from pnnilab.model.lab import Lab, Link, Node

_SCALES = {
    "bandwidth": (("G", 10**9), ("M", 10**6), ("k", 10**3), ("", 1)),
    "delay": (("ms", 1000), ("us", 1)),
    "jitter": (("ms", 1000), ("us", 1)),
}


def _exact(key: str, value: Any) -> Any:
    for unit, scale in _SCALES.get(key, ()) if value else ():
        if value % scale == 0:
            return f"{value // scale}{unit}" if unit else value
    return value


def _differences(way: Direction, base: Direction) -> dict[str, Any]:
    usual = settings.write_direction(base)
    given = settings.write_direction(way).items()
    return {key: _exact(key, value) for key, value in given if value != usual[key]}


def _node(node: Node) -> dict[str, Any]:
    entries = {
        "group": node.group,
        "position": list(node.position or ()),
        "prefixes": [str(prefix) for prefix in node.prefixes],
        "tun": node.tun,
    }
    priority = {"priority": node.priority} if node.priority != DEFAULT_PRIORITY else {}
    return {key: value for key, value in entries.items() if value} | priority


def _link(link: Link, usual: Direction) -> dict[str, Any]:
    more = {"reverse": _differences(link.reverse, link.forward), "token": link.token}
    values = _differences(link.forward, usual) | {key: one for key, one in more.items() if one}
    return {"ends": list(link.ends), **values, **settings.write_optics(link.optics)}


def _settings(lab: Lab) -> dict[str, Any]:
    choices = {g: settings.write_aggregation(choice) for g, choice in lab.aggregations.items()}
    entries = {
        "aggregation": choices.pop("", None),
        "groups": {group: {"aggregation": choice} for group, choice in choices.items()},
        "timers": settings.write_timers(lab.timers),
        "thresholds": lab.thresholds != Thresholds() and asdict(lab.thresholds),
        "limits": lab.limits != Limits() and asdict(lab.limits),
        "path_selection": lab.path_selection != PathSelection() and asdict(lab.path_selection),
        "routing": lab.routing != "link-state" and lab.routing,
        "clustering": lab.clustering and settings.write_clustering(lab.clustering),
        "bgp_ls": {node: write_peerings(some) for node, some in lab.peerings.items()},
        "assume": not (lab.groups or lab.clustering) and {"groups": "none"},
    }
    turned_off = {key: False for key in ("emulate_links", "authenticate") if not getattr(lab, key)}
    return {key: value for key, value in entries.items() if value} | turned_off


def lab_text(lab: Lab) -> str:
    """One line for each node, link and demand. The warnings stay with it, as comments."""
    if lab.scenario:
        raise UsageError("a lab file with a scenario cannot be rewritten; copy it instead")
    columns = zip(*(link.forward for link in lab.links), strict=True)
    usual = Direction(*(Counter(column).most_common(1)[0][0] for column in columns))
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)

    def flow(value: Any) -> str:
        style: dict[str, Any] = {
            "default_flow_style": True,
            "allow_unicode": True,
            "width": 1 << 30,
        }
        return str(yaml.dump([value], Dumper=dumper, sort_keys=False, **style)).strip()[1:-1]

    text = io.StringIO()
    text.writelines(f"# {' '.join(warning.split())}\n" for warning in lab.warnings)
    defaults = _differences(usual, Direction(-1, -1))
    for key, value in {"name": lab.name, "defaults": defaults, **_settings(lab)}.items():
        text.write(f"{key}: {flow(value)}\n")
    text.write("nodes:\n")
    text.writelines(f"  {flow(name)}: {flow(_node(node))}\n" for name, node in lab.nodes.items())
    text.write("links:\n")
    text.writelines(f"  - {flow(_link(link, usual))}\n" for link in lab.links)
    text.write("demands:\n" * bool(lab.demands))
    for source, destination, rate in lab.demands:
        row = {"from": source, "to": destination, "bandwidth": _exact("bandwidth", rate)}
        text.write(f"  - {flow(row)}\n")
    return text.getvalue()


def write_lab(path: Path, lab: Lab) -> None:
    """The file appears whole, and only if it can be read again."""
    text = lab_text(lab)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".import-") as scratch:
            draft = Path(scratch, "lab.yaml")
            draft.write_text(text, encoding="utf-8")
            try:
                document.load(draft)
            except UsageError as error:
                cause = str(error).rpartition(": ")[2]
                raise UsageError(
                    f"the lab file would be too large ({cause}); name the original as its `source`"
                ) from None
            draft.replace(path)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
