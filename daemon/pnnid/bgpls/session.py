"""One session with a controller. We dial, advertise, and discard whatever is advertised to us.

    idle -> connect -> open-sent -> open-confirm -> established, and from any of these to idle

Nothing is queued for a controller. The session compares the switch's present view with what it
has sent, whenever the controller has taken that. So a slow one is sent less, and routing never
waits for it.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

from pnnid.bgpls import messages, objects
from pnnid.bgpls.messages import Code, Fault, Type
from pnnid.cli.command import reason_of
from pnnid.configuration.peering import Peering
from pnnid.telemetry.journal import Journal

Graph = dict[str, Any]

FIRST_RETRY, LAST_RETRY = 0.5, 8.0
OPEN_TIMEOUT = 30.0
SEND_TIMEOUT = 480.0  # for a controller that takes nothing at all: RFC 9687
# Between two of these the switch has its turn. So many withdrawals also fit in one message.
_BATCH = 40
_SHUTDOWN = 2
_UNEXPECTED = {"open-sent": 1, "open-confirm": 2, "established": 3}  # subcodes, by RFC 6608


class _Ended(Exception):
    """The session is over, and the controller needs no telling."""


class Session:
    def __init__(self, peering: Peering, graph: Callable[[], Graph], log: Journal) -> None:
        self._peering = peering
        self._graph = graph
        self._log = log
        self._state = "idle"
        self._last_error: str | None = None
        self._held: dict[str, dict[bytes, bytes]] = {"nodes": {}, "links": {}}
        self._updates = 0
        self._retry = FIRST_RETRY
        self.task = asyncio.create_task(self._keep_up())

    def document(self) -> dict[str, Any]:
        return {
            "controller": str(self._peering.connect),
            "as": self._peering.peer_as,
            "state": self._state,
            **{kind: len(held) for kind, held in self._held.items()},
            "updates": self._updates,
            "last_error": self._last_error,
        }

    def _enter(self, state: str, on: str) -> None:
        was, self._state = self._state, state
        self._log.debug("bgp", controller=str(self._peering.connect), was=was, on=on, now=state)

    async def _keep_up(self) -> None:
        while True:
            try:
                await self._connect()
            except (Fault, _Ended) as error:
                reason = str(error)
            except (OSError, UnicodeError) as error:
                reason = reason_of(error)
            except asyncio.IncompleteReadError:
                reason = "it has closed the connection"
            if reason != self._last_error or self._state == "established":
                self._log.warning("controller lost", at=str(self._peering.connect), reason=reason)
            self._last_error, self._held = reason, {"nodes": {}, "links": {}}
            self._enter("idle", reason)
            await asyncio.sleep(self._retry)
            self._retry = min(2 * self._retry, LAST_RETRY)

    async def _connect(self) -> None:
        self._enter("connect", "start")
        source = (self._peering.source, 0) if self._peering.source else None
        async with asyncio.timeout(OPEN_TIMEOUT):
            self._reader, self._writer = await asyncio.open_connection(
                *self._peering.connect, local_addr=source
            )
        try:
            await self._converse()
        except Fault as fault:
            self._writer.write(fault.notification)
            raise
        except asyncio.CancelledError:
            self._writer.write(Fault(Code.CEASE, _SHUTDOWN, "").notification)
            raise
        finally:
            self._writer.transport.abort()

    async def _converse(self) -> None:
        self._writer.write(messages.opening(self._peering))
        self._enter("open-sent", "connected")
        theirs = await self._receive(OPEN_TIMEOUT, Type.OPEN)
        hold_time, as_bytes = messages.read_opening(theirs, self._peering)
        self._writer.write(messages.KEEPALIVE)
        self._enter("open-confirm", "open")
        await self._receive(hold_time or OPEN_TIMEOUT, Type.KEEPALIVE)
        self._enter("established", "keepalive")
        self._log.info("controller connected", at=str(self._peering.connect))
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(
                    self._advertise(messages.path_attributes(self._peering, as_bytes))
                )
                tasks.create_task(self._keep_alive(hold_time / 3))
                while True:
                    await self._receive(hold_time or None, Type.KEEPALIVE, Type.UPDATE)
                    await asyncio.sleep(0.001)  # a torrent of updates must not take the loop
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    async def _receive(self, patience: float | None, *expected: Type) -> bytes:
        try:
            async with asyncio.timeout(patience):
                header = await self._reader.readexactly(messages.HEADER_BYTES)
                kind, size = messages.read_header(header)
                body = await self._reader.readexactly(size)
        except TimeoutError:
            raise Fault(Code.HOLD_TIMER_EXPIRED, 0, "the hold timer has expired") from None
        if kind is Type.NOTIFICATION:
            raise _Ended(f"it has ended the session: {messages.describe_notification(body)}")
        if kind not in expected:
            reason = f"{kind.name} came in state {self._state}"
            raise Fault(Code.STATE_MACHINE_ERROR, _UNEXPECTED[self._state], reason, bytes([kind]))
        return body

    async def _keep_alive(self, period: float) -> None:
        while period:
            await asyncio.sleep(period)
            self._writer.write(messages.KEEPALIVE)

    async def _advertise(self, path: bytes) -> None:
        next_hop = ip_address(self._writer.get_extra_info("sockname")[0]).packed
        told = None
        began = asyncio.get_running_loop().time()
        while True:
            if (graph := self._graph()) is not told:
                for batch in self._changes(graph, next_hop, path):
                    await self._send(batch)
                told = graph
            await asyncio.sleep(self._peering.interval)
            # A controller that drops each session at once is not dialled ever faster.
            if asyncio.get_running_loop().time() > began + self._retry:
                self._retry = FIRST_RETRY

    def _changes(self, graph: Graph, next_hop: bytes, path: bytes) -> Iterator[list[bytes]]:
        """Nodes come before their links, and go after them."""
        gone: list[bytes] = []
        for kind, encode in (("nodes", objects.node), ("links", objects.link)):
            held, rows, present = self._held[kind], graph[kind], set()
            for start in range(0, len(rows), _BATCH):
                batch = []
                for nlri, attribute in (
                    encode(r, self._peering) for r in rows[start : start + _BATCH]
                ):
                    if nlri not in present and held.get(nlri) != attribute:
                        held[nlri] = attribute
                        batch.append(messages.announcement(nlri, attribute, next_hop, path))
                    present.add(nlri)
                yield batch
            gone[:0] = (nlri for nlri in held if nlri not in present)
            self._held[kind] = {nlri: held[nlri] for nlri in present}
        for start in range(0, len(gone), _BATCH):
            yield [messages.withdrawal(gone[start : start + _BATCH])]

    async def _send(self, updates: list[bytes]) -> None:
        self._writer.write(b"".join(updates))
        self._updates += len(updates)
        with suppress(TimeoutError):
            async with asyncio.timeout(SEND_TIMEOUT):
                await self._writer.drain()
                await asyncio.sleep(0)
                return
        raise _Ended(f"it has taken nothing for {SEND_TIMEOUT:g} s")
