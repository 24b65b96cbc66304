"""Drives one `Switch` from the event loop, with a single timer."""

import asyncio
import contextlib
import math
import secrets
import threading
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, Protocol

import structlog

from pnni.model.config import LinkConfig, SwitchConfig
from pnni.model.outputs import CallChanged, Close, Compute, Event, Install, Remove, Send
from pnni.switch import Switch
from pnnid.plane import DataPlane


class Wire(Protocol):
    def send(self, data: bytes) -> None: ...
    def disconnect(self) -> None: ...


class Driver:
    def __init__(self, config: SwitchConfig, emulate_links: bool = True) -> None:
        self._loop = asyncio.get_running_loop()
        self.switch = Switch(config, self.now, seed=secrets.randbits(64))
        self.plane = DataPlane(config, emulate_links)
        self.log = structlog.get_logger().bind(node=config.name)
        self.wires: dict[int, Wire] = {}
        self.counters: Counter[str] = Counter()
        self.crashed: asyncio.Future[None] = self._loop.create_future()
        self._waiters: dict[str, asyncio.Event] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._woken = False
        self._stopped = False

    @property
    def now(self) -> float:
        """The monotonic clock: a step of the wall clock changes nothing."""
        return self._loop.time()

    def tell(self, action: Callable[..., object], *arguments: Any) -> None:
        """Call a method of the switch with the time added, and act on the result shortly."""
        try:
            action(*arguments, self.now)
        except Exception as error:
            self._crash(error)
        self.wake()

    def wake(self) -> None:
        """All input that is ready in this turn of the loop is then answered by one write each."""
        if not self._woken:
            self._woken = True
            self._loop.call_soon(self._pump)

    async def decided(self, call: str) -> None:
        """Wait until a call that was just set up is no longer connecting."""
        event = self._waiters[call] = asyncio.Event()
        self.wake()
        try:
            await event.wait()
        finally:
            del self._waiters[call]

    def change_link(self, link: LinkConfig) -> None:
        self.plane.ports[link.port].set_link(link)
        self.tell(self.switch.change_link, link)

    def stop(self) -> None:
        self._stopped = True
        self.plane.close()
        if self._timer:
            self._timer.cancel()

    def _pump(self) -> None:
        self._woken = False
        if self._stopped:
            return
        try:
            self.switch.tick(self.now)
            self.flush()
        except Exception as error:
            self._crash(error)
            return
        deadline = self.switch.next_deadline()
        if self._timer and self._timer.when() <= deadline:
            return
        if self._timer:
            self._timer.cancel()
        self._timer = None if deadline == math.inf else self._loop.call_at(deadline, self._due)

    def _due(self) -> None:
        self._timer = None
        self._pump()

    def flush(self) -> None:
        """Carry out what the switch has asked for so far."""
        writes: dict[int, list[bytes]] = defaultdict(list)
        for output in self.switch.outputs():
            match output:
                case Send(port, data):
                    writes[port].append(data)
                case Event(name, severity, fields):
                    getattr(self.log, severity)(name, **fields)
                case Close(port, _):
                    writes.pop(port, None)
                    self.wires[port].disconnect()
                case Install():
                    self.plane.install(output)
                case Remove():
                    self.plane.remove(output)
                case CallChanged(id, state) if state != "connecting":
                    if state != "connected":
                        self.plane.finish(id)
                    if id in self._waiters:
                        self._waiters[id].set()
                case Compute():
                    # Not an executor: exit would wait for a job whose result nobody wants.
                    threading.Thread(target=self._compute, args=(output,), daemon=True).start()
        for port, frames in writes.items():
            self.wires[port].send(b"".join(frames))

    def _compute(self, job: Compute) -> None:
        report: tuple[Any, ...]
        try:
            report = self.tell, self.switch.computed, job, job.run()
        except Exception as error:
            report = self._crash, error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(*report)

    def _crash(self, error: Exception) -> None:
        # The switch's state can no longer be trusted. Its neighbours cope with a dead switch.
        self.stop()
        if not self.crashed.done():
            self.crashed.set_exception(error)
