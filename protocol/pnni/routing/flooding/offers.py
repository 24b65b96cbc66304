"""What this switch's own links are advertised to offer."""

from collections.abc import Callable

from pnni.model.config import LinkConfig
from pnni.model.qos import Staircase, Step
from pnni.model.runtime import Runtime
from pnni.model.units import to_cells
from pnni.routing.flooding.damping import Damper
from pnni.wire import topology as wire


def _steps(link: LinkConfig, available_bps: int) -> Staircase:
    return (Step(to_cells(available_bps), link.delay_us, link.jitter_us),)


class Offers:
    def __init__(self, runtime: Runtime, on_change: Callable[[], None]) -> None:
        self._runtime = runtime
        self._links: dict[int, LinkConfig] = {}
        self._damper: Damper[int] = Damper(runtime, on_change, runtime.timers.update_period)
        self._news: dict[int, tuple[int, bool]] = {}
        self._timer = runtime.timer(self._consider)

    @property
    def pending(self) -> bool:
        return bool(self._news) or self._damper.pending

    def reconfigure(self) -> None:
        self._damper.period = self._runtime.timers.update_period

    def set_link(self, link: LinkConfig, available_bps: int) -> None:
        """An operator's change is always significant."""
        self._links[link.port] = link
        self._news.pop(link.port, None)
        self._damper.force(link.port, _steps(link, available_bps))

    def remove(self, port: int) -> None:
        del self._links[port]
        self._news.pop(port, None)
        self._damper.forget(port)

    def set_available(self, port: int, rate_bps: int, freed: bool) -> None:
        """Of the changes within one tick, only the last value is looked at."""
        self._news[port] = rate_bps, freed or self._news.get(port, (0, False))[1]
        self._timer.soon()

    def steps(self, port: int) -> Staircase:
        return self._damper.advertised[port]

    def resources(self, port: int) -> wire.Raig:
        link, (step,) = self._links[port], self.steps(port)
        optics = wire.Optics(fibres=link.fibres, wavelengths=link.wavelengths)
        return wire.Raig(
            capacity=to_cells(link.bandwidth_bps),
            available=step.bandwidth,
            delay=step.delay,
            jitter=step.jitter,
            groups=(optics,) if link.wavelengths else (),
        )

    def _consider(self) -> None:
        while self._news:
            port, (rate_bps, freed) = self._news.popitem()
            link = self._links[port]
            self._damper.offer(port, _steps(link, rate_bps), to_cells(link.bandwidth_bps), freed)
