"""The namespace back end: the process back end, with a namespace per node and veth per link."""

import socket
from contextlib import ExitStack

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
        self.spaces = {node: f"{record.prefix}-{host}" for node, host in hosts.items()}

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
        return ["ip", "netns", "exec", self.spaces[node], *super().command(node, words)]

    def destroy(self) -> None:
        programs.await_idle(self._record.busy)
        super().destroy()
        namespaces.remove(list(self.spaces.values()))

    def _wire(self, lab: Lab, stack: ExitStack) -> list[socket.socket]:
        record, spaces, cabling = self._record, self.spaces, addressing.Cabling.of(lab)
        sockets = record.api_sockets()
        configs = daemon_configs(lab, addressing.anywhere, cabling.reach, sockets.get)
        write_configs(record.nodes_directory, configs)
        for node, space in spaces.items():
            record.file(node, "netns").write_text(space)
        namespaces.create(lab, spaces, record.busy)
        return []
