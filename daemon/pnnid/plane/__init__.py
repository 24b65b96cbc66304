"""The data plane: an emulation of the hardware switch under the control plane.

Signalling installs cross-connects. Each gives two lanes, one per direction. A port looks a frame's
label up among its lanes, and the lane hands it to the next port, or to the call's end.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from pnni.model.config import SwitchConfig
from pnni.model.outputs import Install, Remove, Side
from pnni.wire.data import LABEL
from pnnid.plane.end import CallEnd
from pnnid.plane.port import Lane, Port


class _Circuit(NamedTuple):
    installed: Install
    forward: Lane
    reverse: Lane


class DataPlane:
    def __init__(self, config: SwitchConfig, emulate: bool) -> None:
        self.ports: dict[int, Port] = {}
        self.ends: dict[str, CallEnd] = {}
        self._circuits: dict[int, _Circuit] = {}
        self.reconfigure(config, emulate, ())

    def __len__(self) -> int:
        return len(self._circuits)

    def reconfigure(self, config: SwitchConfig, emulate: bool, unplugged: Iterable[int]) -> None:
        for port in unplugged:
            self.ports.pop(port).close()
        for link in config.links:
            if link.port in self.ports:
                self.ports[link.port].emulate = emulate
                self.ports[link.port].set_link(link)
            else:
                self.ports[link.port] = Port(link, emulate)
        timers = config.timers
        # The source may notice a silent failure later than we do, and then keeps trying.
        self._linger = (
            timers.hello * timers.inactivity_factor + timers.reroute + timers.await_connect
        )

    def install(self, order: Install) -> None:
        if order.upstream and order.downstream:
            forward, reverse = Lane(), Lane()
        else:
            if order.call not in self.ends:
                self.ends[order.call] = CallEnd(order)
            end = self.ends[order.call]
            end.routed(order)
            forward, reverse = end.forward, end.reverse
        self._join(order.upstream, arriving=forward, leaving=reverse)
        self._join(order.downstream, arriving=reverse, leaving=forward)
        self._circuits[order.key] = _Circuit(order, forward, reverse)

    def remove(self, order: Remove) -> None:
        installed = self._circuits.pop(order.key).installed
        for side in filter(None, (installed.upstream, installed.downstream)):
            del self.ports[side.port].lanes[LABEL.encode(side.label)]
        # A call has two routes while it moves, or if a new one has outrun the news of a failure.
        end = self.ends.get(installed.call)
        if not (end and end.routes.pop(order.key, None)):
            return
        if end.routes:
            self.install(next(reversed(end.routes.values())))
        elif order.may_return:
            end.unrouted(self._linger, lambda: self.finish(installed.call))
        else:
            self.finish(installed.call)

    def finish(self, call: str) -> None:
        if end := self.ends.pop(call, None):
            end.close()

    def close(self) -> None:
        for call in list(self.ends):
            self.finish(call)
        for port in self.ports.values():
            port.close()

    def calls(self) -> list[dict[str, Any]]:
        """The counters of each call that passes through, starts or ends here."""
        passing = [
            {"call": one.installed.call, "role": "transit", **_carried(one)}
            | {"policed": 0, "unrouted": 0, "undelivered": 0, "attachment": None}
            for one in self._circuits.values()
            if one.installed.upstream and one.installed.downstream
        ]
        ending = [
            {"call": call, "role": end.role, **_carried(end)}
            | {"policed": end.policed, "unrouted": end.stranded, "undelivered": end.undelivered}
            | {"attachment": end.attachment.describe() if end.attachment else None}
            for call, end in self.ends.items()
        ]
        return ending + passing

    def _join(self, side: Side | None, arriving: Lane, leaving: Lane) -> None:
        if side:
            port, label = self.ports[side.port], LABEL.encode(side.label)
            port.lanes[label] = arriving
            leaving.label, leaving.onward = label, port.send


def _carried(one: _Circuit | CallEnd) -> dict[str, int]:
    return {
        "forward_frames": one.forward.frames,
        "forward_bytes": one.forward.bytes,
        "reverse_frames": one.reverse.frames,
        "reverse_bytes": one.reverse.bytes,
    }
