"""What the comparison asks of a routing stack that runs in namespaces."""

import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping

from pnnid import interfaces
from pnnilab.backends import netns
from pnnilab.host import namespaces
from pnnilab.model.lab import End


class Contender(ABC):
    """A running routing stack, which has converged. All times are on the monotonic clock."""

    namespace_of: Mapping[str, str]  # each node's
    start_seconds: float  # from spawning the first daemon until all nodes had their routes
    down_at: float  # when an interface was last set

    @abstractmethod
    def pids(self) -> list[int]: ...

    @abstractmethod
    def settle(self) -> float:
        """Wait until nothing changes any more. Returns when the last node last changed."""

    def set_interface(self, end: End, up: bool) -> None:
        """Set an interface up or down. `ip link set` would add its own start to the time."""
        with namespaces.inside(self.namespace_of[end.node]), socket.socket() as handle:
            self.down_at = time.monotonic()
            interfaces.set_up(handle, netns.interface(end.port), up)
