"""A host and a port."""

import ipaddress
import re
from typing import NamedTuple

from pnni.model.errors import UsageError, excerpt


class Endpoint(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, lowest_port: int = 1) -> "Endpoint":
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]{1,253})):([0-9]{1,5})", text, re.A)
        if match is None or not lowest_port <= int(match[3]) < 65536:
            raise UsageError(f"{excerpt(text)} is not a host and port, such as 127.0.0.1:7101")
        return cls(match[1] or match[2], int(match[3]))

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
