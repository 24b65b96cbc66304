"""Turns a lab into the configuration of each of its daemons."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from pnni.model.identifiers import group_prefix
from pnnid import settings
from pnnid.config import Endpoint
from pnnilab.lab import Lab


def daemon_configs(
    lab: Lab, endpoints: Mapping[str, Endpoint], api_sockets: Mapping[str, Path]
) -> dict[str, dict[str, Any]]:
    neighbors: dict[tuple[str, int], str] = {
        near: far.node for ends in lab.wiring for near, far in (ends, ends[::-1])
    }
    configs = {}
    for name, switch in lab.switches.items():
        configs[name] = {
            "name": name,
            "group": switch.groups[0].name,
            "priority": switch.priority,
            "listen": str(endpoints[name]),
            "api": {"socket": str(api_sockets[name])},
            "log": {"format": "json"},
            "prefixes": [str(prefix) for prefix in switch.prefixes],
            "timers": settings.write_timers(switch.timers),
            "thresholds": asdict(switch.thresholds),
            "path_selection": asdict(switch.path_selection),
            "aggregation": settings.write_aggregation(switch.groups[-1].aggregation),
            "groups": {
                group.name: {
                    "id": str(group_prefix(group.id)),
                    "aggregation": settings.write_aggregation(group.aggregation),
                }
                for group in switch.groups[:-1]
            },
            "links": [
                {
                    "port": link.port,
                    "neighbor": neighbors[name, link.port],
                    "connect": str(endpoints[neighbors[name, link.port]]),
                    "bandwidth": link.bandwidth_bps,
                    "delay": link.delay_us,
                    "jitter": link.jitter_us,
                    "token": link.token,
                }
                for link in switch.links
            ],
        }
    return configs


def write_config(path: Path, config: dict[str, Any]) -> None:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(config, Dumper=dumper, sort_keys=False, allow_unicode=True)
    path.write_text(text, encoding="utf-8")
