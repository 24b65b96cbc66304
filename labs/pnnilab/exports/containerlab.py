"""A containerlab topology.

containerlab starts a container before its links exist, and gives `linux` nodes no addresses. So
each node sets its own with `exec`, which runs as root, while its daemon keeps dialling.
"""

from pathlib import Path
from typing import Any

from pnnilab.backends.interface import Choices
from pnnilab.containers import image
from pnnilab.model import addressing
from pnnilab.model.configs import config_name, daemon_configs, write_configs, write_yaml
from pnnilab.model.lab import Lab


def export(lab: Lab, directory: Path, choices: Choices) -> str:
    addresses = addressing.LinkAddresses.of(lab)
    hosts = addressing.host_names(lab.nodes)
    configs = daemon_configs(lab, addressing.listen_anywhere, addresses.reach, lambda _: image.API)
    write_configs(directory / "nodes", configs)
    nodes: dict[str, dict[str, Any]] = {
        host: {
            "kind": "linux",
            "image": choices.image or image.tag(choices.base_image),
            "network-mode": "none",
            "restart-policy": "no",  # a restarted container would have lost its links
            "binds": [f"nodes/{config_name(node)}:{image.CONFIGS}/pnnid.yaml:ro"],
        }
        for node, host in hosts.items()
    }
    for (node, port), address in addresses.interfaces.items():
        command = f"python3 -m pnnid.interfaces eth{port} {address}"
        nodes[hosts[node]].setdefault("exec", []).append(command)
    links = [
        {"endpoints": [f"{hosts[end.node]}:eth{end.port}" for end in ends], "mtu": 1500}
        for ends in lab.wiring
    ]
    name = addressing.slug(lab.name, 24)
    topology: dict[str, Any] = {"nodes": nodes}
    if links:
        topology["links"] = links
    file = write_yaml(directory / f"{name}.clab.yml", {"name": name, "topology": topology})
    building = "" if choices.image else "pnnilab image, and then: "
    return f"{building}containerlab deploy --topo {file.name}"
