"""What a back end does: it decides where a lab's daemons run."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from pnnilab.lab import Lab
from pnnilab.store import Record


class Presence(NamedTuple):
    state: str  # running, paused or stopped
    pid: int | None = None


class Backend(Protocol):
    def launch(self, lab: Lab) -> None:
        """Start every node. Until `detach`, the lab ends when this process does."""

    def detach(self) -> None: ...
    def presence(self, node: str) -> Presence: ...
    def kill(self, node: str) -> None: ...
    def start(self, node: str) -> None: ...
    def pause(self, node: str) -> None: ...
    def resume(self, node: str) -> None: ...

    def destroy(self) -> None:
        """Stop all that the lab started and nothing else, however far `launch` got."""


BackendFactory: TypeAlias = Callable[[Record], Backend]
