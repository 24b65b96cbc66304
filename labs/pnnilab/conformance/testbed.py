"""The neighbours of one case, and the list of all cases."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple, TypeVar

from pnni.wire.frame import Open
from pnni.wire.tlv import Item
from pnnid.cli.command import reason_of
from pnnilab.conformance import records, target
from pnnilab.conformance.connection import Line
from pnnilab.conformance.neighbour import Neighbour, fresh_address
from pnnilab.conformance.target import INSIDE, Ancestry, Target
from pnnilab.conformance.transcript import PATIENCE, Failed, Transcript

Script = TypeVar("Script", bound=Callable[["Stage"], Awaitable[None]])


class Case(NamedTuple):
    """The ID is that of a rule in docs/protocol.md, a dot, and a name.

    The case of an optional rule is one that an outside switch may fail.
    """

    id: str
    title: str
    role: str
    script: Callable[["Stage"], Awaitable[None]]
    optional: bool = False


CASES: list[Case] = []


def case(
    rule: str, role: str = target.LINK_STATE, name: str = "", optional: bool = False
) -> Callable[[Script], Script]:
    """The script's docstring states stimulus and result."""

    def register(script: Script) -> Script:
        title = " ".join((script.__doc__ or "").split())
        id = f"{rule}.{name or script.__name__.replace('_', '-')}"
        CASES.append(Case(id, title, role, script, optional))
        return script

    return register


def variants(
    rule: str, names: Iterable[str], role: str = target.LINK_STATE, optional: bool = False
) -> Callable[[Callable[["Stage", str], Awaitable[None]]], None]:
    """One case for each name, which the script is given and its docstring has as `{}`."""

    def register(script: Callable[[Stage, str], Awaitable[None]]) -> None:
        for name in names:

            async def one(stage: Stage, name: str = name) -> None:
                await script(stage, name)

            one.__doc__ = (script.__doc__ or "").format(name)
            case(rule, role, name.lower().replace(",", "").replace(" ", "-"), optional)(one)

    return register


def opening(port: int, data_port: int = 0) -> Open:
    link = target.PORTS[port]
    return Open(link.neighbor, target.NAME, link.link_index, data_port)


class Stage:
    def __init__(self, switch: Target, slowness: float) -> None:
        self.switch = switch
        self.log = Transcript(slowness)
        self.resources = contextlib.ExitStack()
        self._lines: list[Line] = []
        self._neighbours: list[Neighbour] = []

    def line(self, port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Line:
        self._lines.append(Line(self.log, port, reader, writer))
        return self._lines[-1]

    async def dial(self, port: int = 1) -> Line:
        try:
            async with asyncio.timeout(PATIENCE):
                return self.line(port, *await asyncio.open_connection(*self.switch.listen))
        except (OSError, UnicodeError) as error:
            raise Failed(f"cannot connect to {self.switch.listen}: {reason_of(error)}") from None

    def play(
        self, line: Line, groups: Ancestry = INSIDE, high: bool = False, address: bytes = b""
    ) -> Neighbour:
        theirs = INSIDE
        if self.switch.role != target.LINK_STATE:  # one level of groups
            groups, theirs = groups[::2], theirs[::2]
        address = address or fresh_address(groups[0], high)
        self._neighbours.append(Neighbour(line, groups, theirs, address))
        return self._neighbours[-1]

    async def open(
        self, port: int = 1, groups: Ancestry = INSIDE, high: bool = False, address: bytes = b""
    ) -> Neighbour:
        """A neighbour that has exchanged OPENs, and no more."""
        neighbour = self.play(await self.dial(port), groups, high, address)
        neighbour.say(opening(port))
        await neighbour.expect(Open)
        return neighbour

    async def full(
        self, port: int = 1, groups: Ancestry = INSIDE, *more: Item, high: bool = False
    ) -> Neighbour:
        """One that has synchronised, and has no PTSEs. `more` goes into its hellos."""
        neighbour = await self.open(port, groups, high)
        await neighbour.greet(0, *more)
        await neighbour.synchronise()
        return neighbour

    async def member(
        self, port: int = 1, groups: Ancestry = INSIDE, high: bool = False
    ) -> Neighbour:
        """One that the switch can route to."""
        neighbour = await self.full(port, groups, high=high)
        await neighbour.announce()
        return neighbour

    async def clear(self) -> None:
        """Leave the switch as nearly as possible as it was."""
        for neighbour in self._neighbours:
            if neighbour.synchronised and not neighbour.line.closed:
                neighbour.say(*map(records.flush_of, neighbour.originated.values()))
        await asyncio.gather(*(line.hang_up() for line in self._lines))
        self.resources.close()
