"""What a back end does: it decides where a lab's daemons run."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from pnnilab.host.lab_record import Record
from pnnilab.model.lab import Lab


class NodeStatus(NamedTuple):
    state: str  # running, paused or stopped
    pid: int | None = None


STOPPED = NodeStatus("stopped")


class Choices(NamedTuple):
    """What the user has asked for, beyond the lab. With no `image`, one is built."""

    image: str = ""
    base_image: str = ""
    progress: Callable[[str], None] = lambda text: None


class Backend(ABC):
    """Starts, disturbs and removes one lab's daemons.

    Each command makes a new one from the lab's record, so that must hold all that it needs.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @classmethod
    @abstractmethod
    def prepare(cls, lab: Lab, choices: Choices) -> dict[str, str]:
        """Check that the lab can run here. What this returns becomes the record's `settings`."""

    @abstractmethod
    def launch(self, lab: Lab) -> None:
        """Start every node."""

    def await_low_load(self, timeout: float) -> None:  # noqa: B027 - not all can tell
        """Wait until the daemons have stopped keeping the machine busy, without asking them."""

    def detach(self) -> None:  # noqa: B027 - most back ends outlive their launcher anyway
        """Let the lab outlive this process."""

    @abstractmethod
    def node_statuses(self) -> dict[str, NodeStatus]:
        """Whether each node's daemon runs, by node."""

    @abstractmethod
    def change(self, node: str, verb: str) -> None:
        """`kill` a node that is not stopped, `start` one that is, `pause` or `resume`."""

    @abstractmethod
    def log(self, node: str) -> str:
        """All that the node's daemon has logged."""

    @abstractmethod
    def command(self, node: str, words: list[str]) -> list[str]:
        """A command line that runs `words` on the node's network stack."""

    @abstractmethod
    def destroy(self) -> None:
        """Remove all that the lab made and nothing else, however far `launch` got."""
