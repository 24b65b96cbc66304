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
    """Follows each port's free bandwidth, and calls `on_change` when it is worth advertising."""

    def __init__(self, runtime: Runtime, on_change: Callable[[], None]) -> None:
        self._runtime = runtime
        self._links: dict[int, LinkConfig] = {}
        self._damper: Damper[int] = Damper(runtime, on_change, runtime.timers.update_period)
        self._new_rates: dict[int, int] = {}  # by port, until the damper is told
        self._freed: set[int] = set()  # those of these ports on which a call has ended for good
        self._timer = runtime.timer(self._pass_to_damper)

    @property
    def pending(self) -> bool:
        return bool(self._new_rates) or self._damper.pending

    def reconfigure(self) -> None:
        self._damper.period = self._runtime.timers.update_period

    def set_link(self, link: LinkConfig, available_bps: int) -> None:
        """Advertise a link's new values at once: an operator's change is always significant."""
        self._links[link.port] = link
        self._forget_new_rate(link.port)
        self._damper.force(link.port, _steps(link, available_bps))

    def remove(self, port: int) -> None:
        del self._links[port]
        self._forget_new_rate(port)
        self._damper.forget(port)

    def set_available(self, port: int, rate_bps: int, freed: bool) -> None:
        """Note a port's free bandwidth. Of the changes within one tick, only the last counts.

        `freed` says that a call has given bandwidth back and is not expected to return.
        """
        self._new_rates[port] = rate_bps
        if freed:
            self._freed.add(port)
        self._timer.soon()

    def steps(self, port: int) -> Staircase:
        return self._damper.advertised[port]

    def resources(self, port: int) -> wire.Raig:
        """The information group that advertises the port's link."""
        link = self._links[port]
        (step,) = self.steps(port)
        optics = wire.Optics(fibres=link.fibres, wavelengths=link.wavelengths)
        return wire.Raig(
            capacity=to_cells(link.bandwidth_bps),
            available=step.bandwidth,
            delay=step.delay,
            jitter=step.jitter,
            groups=(optics,) if link.wavelengths else (),
        )

    def _forget_new_rate(self, port: int) -> None:
        self._new_rates.pop(port, None)
        self._freed.discard(port)

    def _pass_to_damper(self) -> None:
        while self._new_rates:
            port, rate_bps = self._new_rates.popitem()
            lasting = port in self._freed
            self._freed.discard(port)
            link = self._links[port]
            self._damper.offer(port, _steps(link, rate_bps), to_cells(link.bandwidth_bps), lasting)
