"""The namespace back end: the process back end, with a namespace per node and veth per link."""

import socket
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from pnnid.cli.command import Failure
from pnnilab.backends import needs
from pnnilab.backends.interface import Choices
from pnnilab.backends.process import ProcessBackend
from pnnilab.host import namespaces, programs
from pnnilab.host.lab_record import Record
from pnnilab.model import addressing
from pnnilab.model.configs import daemon_configs, write_configs
from pnnilab.model.lab import Lab


def interface(port: int) -> str:
    return f"port{port}"


def wire_up(
    lab: Lab, addresses: addressing.LinkAddresses, namespace_of: Mapping[str, str], busy: Path
) -> None:
    """Make a namespace for each node, and a veth pair with its addresses for each link."""

    def batch(lines: list[str], *options: str) -> None:
        try:
            programs.run(["ip", *options, "-batch", "-"], "\n".join(lines), busy=busy)
        except Failure as error:
            if "Unknown device type" in str(error):
                raise Failure("this lab needs veth devices in the kernel (modprobe veth)") from None
            raise

    creation = [f"netns add {namespace}" for namespace in namespace_of.values()]
    for a, b in lab.wiring:
        creation.append(
            f"link add {interface(a.port)} netns {namespace_of[a.node]} type veth"
            f" peer name {interface(b.port)} netns {namespace_of[b.node]}"
        )
    batch(creation)
    lines: dict[str, list[str]] = defaultdict(list)
    for (node, port), address in addresses.interfaces.items():
        device = interface(port)
        lines[node] += [f"address add {address} dev {device}", f"link set {device} up"]
    for node, namespace in namespace_of.items():
        batch(["link set lo up", *lines[node]], "-netns", namespace)


class NamespaceBackend(ProcessBackend):
    """Runs each daemon in a network namespace of its own, which needs root."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        hosts = addressing.host_names(record.groups)
        self.namespace_of = {node: f"{record.prefix}-{host}" for node, host in hosts.items()}

    @classmethod
    def prepare(cls, lab: Lab, choices: Choices) -> dict[str, str]:
        needs.require(
            needs.root(),
            needs.program("ip", "iproute2"),
            needs.neighbor_table(lab),
            needs.tun_device(lab),
        )
        return super().prepare(lab, choices)

    def command(self, node: str, words: list[str]) -> list[str]:
        return ["ip", "netns", "exec", self.namespace_of[node], *super().command(node, words)]

    def destroy(self) -> None:
        programs.await_idle(self._record.busy)
        super().destroy()
        namespaces.remove(list(self.namespace_of.values()))

    def _wire(self, lab: Lab, stack: ExitStack) -> list[socket.socket]:
        record = self._record
        addresses = addressing.LinkAddresses.of(lab)
        sockets = record.api_sockets()
        configs = daemon_configs(lab, addressing.listen_anywhere, addresses.reach, sockets.get)
        write_configs(record.nodes_directory, configs)
        for node, namespace in self.namespace_of.items():
            record.file(node, "netns").write_text(namespace)
        wire_up(lab, addresses, self.namespace_of, record.busy)
        return []
