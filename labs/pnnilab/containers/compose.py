"""A lab as a Compose file, with the nodes' configurations beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pnnilab.containers import image
from pnnilab.containers.engine import IMAGE_USER, LABEL
from pnnilab.model import addressing
from pnnilab.model.configs import config_name, daemon_configs, write_configs, write_yaml
from pnnilab.model.lab import Lab


class Host(NamedTuple):
    """What ties the containers to a running lab. An exported file has none of it."""

    prefix: str
    sockets: Mapping[str, Path]
    user: str


def bind(source: object, target: object, read_only: bool) -> dict[str, Any]:
    """Compose would read a dollar sign as the start of a variable."""
    escaped = str(source).replace("$", "$$")
    return {"type": "bind", "source": escaped, "target": str(target), "read_only": read_only}


def write(
    directory: Path,
    lab: Lab,
    addresses: addressing.LinkAddresses,
    tag: str,
    host: Host | None = None,
    build: Mapping[str, Any] | None = None,
) -> Path:
    apis = {node: image.RUN / host.sockets[node].name if host else image.API for node in lab.nodes}
    write_configs(
        directory / "nodes",
        daemon_configs(lab, addressing.listen_anywhere, addresses.reach, apis.get),
    )
    names, labels = addressing.host_names(lab.nodes), {LABEL: host.prefix} if host else {}
    services: dict[str, dict[str, Any]] = {}
    for node, name in names.items():
        service = services[name] = {
            "image": tag,
            "command": ["pnnid", "--config", str(image.CONFIGS / config_name(node))],
            "volumes": [bind("./nodes", image.CONFIGS, read_only=True)],
            "cap_drop": ["ALL"],
            "security_opt": ["no-new-privileges"],
            "network_mode": "none",
        }
        if host:
            service["volumes"].append(bind(host.sockets[node].parent, image.RUN, read_only=False))
            service |= {
                "container_name": f"{host.prefix}-{name}",
                "labels": labels,
                "user": host.user,
                "environment": {"PNNI_API": str(apis[node])},
            }
        if lab.nodes[node].tun:
            service |= _with_tun(service.get("user", f"{IMAGE_USER}:{IMAGE_USER}"))
    if build:  # once is enough, as all services use the one image
        next(iter(services.values()))["build"] = build
    networks = {}
    for number, (ends, subnet) in enumerate(
        zip(lab.wiring, addresses.subnets, strict=True), start=1
    ):
        networks[f"link{number}"] = {
            "internal": True,
            "ipam": {"config": [{"subnet": str(subnet)}]},
            **({"labels": labels} if labels else {}),
        }
        for end in ends:
            service, address = services[names[end.node]], str(addresses.interfaces[end].ip)
            service.pop("network_mode", None)
            service.setdefault("networks", {})[f"link{number}"] = {"ipv4_address": address}
    return write_yaml(directory / "compose.yaml", {"services": services, "networks": networks})


def _with_tun(user: str) -> dict[str, Any]:
    """Docker gives capabilities only to root, so root hands the one over and steps aside."""
    uid, gid = user.split(":")
    return {
        "user": "0:0",
        "cap_add": ["NET_ADMIN", "SETUID", "SETGID"],
        "devices": ["/dev/net/tun"],
        "entrypoint": [
            *("sh", "-c", 'chmod 666 /dev/net/tun; exec "$$@"', "-", "setpriv", "--clear-groups"),
            *(f"--reuid={uid}", f"--regid={gid}"),
            *("--inh-caps=+net_admin", "--ambient-caps=+net_admin"),
        ],
    }
