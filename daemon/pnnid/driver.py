"""Drives one `Switch` from the event loop, with a single timer."""

import asyncio
import contextlib
import itertools
import math
import secrets
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Protocol, TypeVar

from pnni.model.config import LinkConfig, SwitchConfig
from pnni.model.outputs import CallChanged, Close, Compute, Event, Install, Remove, Send
from pnni.model.timers import Timers
from pnni.switch import Switch
from pnnid.plane import DataPlane
from pnnid.telemetry import logs
from pnnid.telemetry.journal import Journal
from pnnid.telemetry.metrics import Histogram
from pnnid.telemetry.recording import Recorder

T = TypeVar("T")


class Wire(Protocol):
    def send(self, data: bytes) -> None: ...
    def disconnect(self) -> None: ...


class Driver:
    def __init__(
        self, config: SwitchConfig, emulate_links: bool = True, record: Path | None = None
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.name = config.name
        self.log = Journal(config.name)
        now, seed = self.now, secrets.randbits(64)
        self.switch = Switch(config, now, seed)
        self._recorder = Recorder(record, self._recording_failed) if record else None
        if self._recorder:
            self._recorder.begin(config, now, seed)
        self._jobs = itertools.count()
        self.plane = DataPlane(config, emulate_links)
        self.leaving = False
        self.wires: dict[int, Wire] = {}
        self.counters: Counter[str] = Counter()
        self.lag, self.setup_time = Histogram(), Histogram()
        self.crashed: asyncio.Future[None] = self._loop.create_future()
        self._waiters: dict[str, asyncio.Event] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._woken = False
        self._stopped = False

    @property
    def now(self) -> float:
        """The monotonic clock: a step of the wall clock changes nothing."""
        return self._loop.time()

    @property
    def timers(self) -> Timers:
        return self.switch.config.timers

    def ask(self, action: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """Call a method of the switch with the time added, and act on the result shortly."""
        self.wake()
        return self._apply(action, *arguments, **options)

    def tell(self, action: Callable[..., object], *arguments: Any) -> None:
        """As `ask`, for news that the switch cannot refuse."""
        try:
            self.ask(action, *arguments)
        except Exception as error:
            self._crash(error)

    def _apply(self, action: Callable[..., T], *arguments: Any, **options: Any) -> T:
        now = self.now
        if self._recorder:
            names = action.__code__.co_varnames[1:]
            self._recorder.note(
                action.__name__, now, dict(zip(names, arguments, strict=False)) | options
            )
        return action(*arguments, now, **options)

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

    def reconfigure(self, config: SwitchConfig, emulate: bool, unplugged: Iterable[int]) -> None:
        """The `unplugged` ports are down, and are gone or lead somewhere else now."""
        self.tell(self.switch.reconfigure, config)
        self.flush()
        self.plane.reconfigure(config, emulate, unplugged)

    def stop(self) -> None:
        if self._recorder:
            if not self._stopped:
                self._recorder.commit(self.switch, self.now, last=True)
            self._recorder.close()
        self._stopped = True
        self.plane.close()
        if self._timer:
            self._timer.cancel()

    def _pump(self) -> None:
        self._woken = False
        if self._stopped:
            return
        try:
            self._apply(self.switch.tick)
            if self._recorder:
                self._recorder.commit(self.switch, self.now)
            self.flush()
        except Exception as error:
            self._crash(error)
            return
        deadline = self.switch.next_deadline()
        if self._timer and self._timer.when() <= deadline:
            return
        if self._timer:
            self._timer.cancel()
        self._timer = None
        if deadline != math.inf:
            self._timer = self._loop.call_at(deadline, self._due, deadline)

    def _due(self, deadline: float) -> None:
        self.lag.observe(max(self.now - deadline, 0))
        self._timer = None
        self._pump()

    def flush(self) -> None:
        """Carry out what the switch has asked for so far."""
        writes: dict[int, list[bytes]] = defaultdict(list)
        events = []
        for output in self.switch.outputs():
            match output:
                case Event():
                    events.append(output)
                case Send():
                    writes[output.port].append(output.data)
                case Close(port, _):
                    writes.pop(port, None)
                    if port in self.wires:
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
                    job = next(self._jobs), output
                    threading.Thread(target=self._compute, args=job, daemon=True).start()
        if (
            events
        ):  # before the writes, so that a step is never stamped later than the next switch's
            with logs.together():
                for event in events:
                    self.log.take(event.severity, event.name, event.fields)
        for port, frames in writes.items():
            if port in self.wires:
                self.wires[port].send(b"".join(frames))

    def _compute(self, number: int, job: Compute) -> None:
        report: tuple[Any, ...]
        try:
            report = self._computed, number, job, job.run()
        except Exception as error:
            report = self._crash, error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(*report)

    def _computed(self, number: int, job: Compute, result: Any) -> None:
        now = self.now
        if self._recorder:  # a replay works the result out again
            self._recorder.note("computed", now, {"job": number})
        try:
            self.switch.computed(job, result, now)
        except Exception as error:
            self._crash(error)
        self.wake()

    def _recording_failed(self, reason: str) -> None:
        self.log.error("recording ended", reason=reason)

    def _crash(self, error: Exception) -> None:
        # The switch's state can no longer be trusted. Its neighbours cope with a dead switch.
        self._stopped = True
        self.stop()
        if not self.crashed.done():
            self.crashed.set_exception(error)
