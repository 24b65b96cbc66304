"""What chaos needs of a network, be it simulated or running."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from pnnilab.lab import End

Document = dict[str, Any]
TABLES = ("node", "links", "hierarchy", "database", "cross-connects", "calls")


class Order(NamedTuple):
    source: str
    destination: str
    bandwidth_bps: int
    reverse_bandwidth_bps: int = 0
    permanent: bool = False


class Snapshot(NamedTuple):
    """The API's tables of each running switch, and the links that ought to work."""

    tables: dict[str, Document]
    links: list[tuple[End, End]]


class Subject(ABC):
    nodes: list[str]
    wiring: list[tuple[End, End]]
    # The permanent calls that were acknowledged, and that nobody has begun to release.
    promised: dict[str, Order]

    @abstractmethod
    def set_link(self, a: str, b: str, state: str) -> None: ...

    @abstractmethod
    def change_node(self, node: str, verb: str) -> None:
        """`kill`, `stop` in order, `start`, `pause`, `resume`, `drain`, `force` or `undrain`."""

    @abstractmethod
    def offer(self, order: Order) -> None:
        """Start a call, and do not wait for it."""

    @abstractmethod
    def call(self, order: Order) -> Document: ...

    @abstractmethod
    def release(self, source: str, id: str) -> None: ...

    @abstractmethod
    def wait(self, seconds: float) -> None: ...

    @abstractmethod
    def converge(self) -> str | None:
        """Returns what stood in the way, if it took too long."""

    @abstractmethod
    def read(self, node: str, table: str) -> Any: ...

    @abstractmethod
    def recheck(self, check: Callable[[], list[str]]) -> list[str]:
        """The violations that last. A waiting permanent call may be between two tries."""

    def measure(self) -> Document:
        """Figures for a round's report."""
        return {}
