"""The namespace back end: the process back end, with a namespace per node and veth per link."""

import socket
from collections import defaultdict
from contextlib import ExitStack

from pnnid.command import Failure
from pnnilab import addressing, namespaces, programs
from pnnilab.backends import needs
from pnnilab.backends.interface import Choices
from pnnilab.backends.process import ProcessBackend
from pnnilab.configs import daemon_configs, write_configs
from pnnilab.lab import Lab
from pnnilab.store import Record


class NamespaceBackend(ProcessBackend):
    def __init__(self, record: Record) -> None:
        super().__init__(record)
        hosts = addressing.host_names(record.groups)
        self._spaces = {node: f"{record.prefix}-{host}" for node, host in hosts.items()}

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
        return ["ip", "netns", "exec", self._spaces[node], *super().command(node, words)]

    def destroy(self) -> None:
        programs.await_idle(self._record.busy)
        super().destroy()
        namespaces.remove(list(self._spaces.values()))

    def _wire(self, lab: Lab, stack: ExitStack) -> list[socket.socket]:
        record, spaces, cabling = self._record, self._spaces, addressing.Cabling.of(lab)
        sockets = record.api_sockets()
        configs = daemon_configs(lab, addressing.anywhere, cabling.reach, sockets.get)
        write_configs(record.nodes_directory, configs)
        for node, space in spaces.items():
            record.file(node, "netns").write_text(space)
        self._batch(
            [f"netns add {space}" for space in spaces.values()]
            + [
                f"link add port{a.port} netns {spaces[a.node]} type veth"
                f" peer name port{b.port} netns {spaces[b.node]}"
                for a, b in lab.wiring
            ]
        )
        inside: dict[str, list[str]] = defaultdict(list)
        for (node, port), address in cabling.addresses.items():
            inside[node] += [f"address add {address} dev port{port}", f"link set port{port} up"]
        for node, space in spaces.items():
            self._batch(["link set lo up", *inside[node]], "-netns", space)
        return []

    def _batch(self, lines: list[str], *options: str) -> None:
        try:
            programs.run(["ip", *options, "-batch", "-"], "\n".join(lines), busy=self._record.busy)
        except Failure as error:
            if "Unknown device type" in str(error):
                raise Failure("this lab needs veth devices in the kernel (modprobe veth)") from None
            raise
