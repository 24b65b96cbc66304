"""Tells the operator which settings of a neighbour conflict with ours.

It only watches: a link is as usable with differences as it would be without this check. It
outlasts the router, so that a switch which regroups does not repeat its warnings.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from pnni.model.runtime import Runtime, Timer
from pnni.routing.adjacency import inference, settings
from pnni.routing.adjacency.hello import sender_name
from pnni.routing.adjacency.settings import Difference
from pnni.routing.router import Router
from pnni.wire.clustering import Introduction
from pnni.wire.routing import Hello
from pnni.wire.settings import Settings
from pnni.wire.tlv import Item, first
from pnni.wire.topology import AggregationToken
from pnni.wire.vectors import RouteUpdate


@dataclass(slots=True)
class _Heard:
    """What has come over one connection."""

    hello: Hello
    ptse_timer: Timer
    clustering_digest: int | None = None
    sends_routes: bool = False
    mode_from_ptses: str | None = None
    differences: list[Difference] = field(default_factory=list)


class SettingsCheck:
    """Watches the routing packets of every port, and logs the settings that conflict.

    `router` returns the current router, as the switch makes a new one whenever it regroups.
    """

    def __init__(self, runtime: Runtime, router: Callable[[], Router]) -> None:
        self._runtime = runtime
        self._router = router
        self._heard: dict[int, _Heard] = {}

    def differences(self, port: int) -> list[Difference]:
        return self._heard[port].differences if port in self._heard else []

    def receive(self, port: int, packet: Item) -> None:
        heard = self._heard.get(port)
        if isinstance(packet, Hello):
            self._receive_hello(port, packet)
        elif heard and isinstance(packet, Introduction):
            heard.clustering_digest = packet.settings
            self._review(port)
        elif heard and isinstance(packet, RouteUpdate) and not heard.sends_routes:
            heard.sends_routes = True
            self._review(port)

    def link_down(self, port: int) -> None:
        if heard := self._heard.pop(port, None):
            heard.ptse_timer.retire()

    def reconfigure(self) -> None:
        """Compare again, as our own settings have changed."""
        for port in self._heard:
            self._review(port)

    def _receive_hello(self, port: int, hello: Hello) -> None:
        if port not in self._heard:
            timer = self._runtime.lasting_timer(partial(self._read_ptses, port))
            self._heard[port] = _Heard(hello, timer)
        heard = self._heard[port]
        heard.hello = hello
        if first(hello.groups, Settings) is None:
            # Not at once: the neighbour has yet to supersede its PTSEs from before a restart.
            heard.ptse_timer.start_by(self._runtime.now + self._runtime.timers.retransmit)
        self._review(port)

    def _read_ptses(self, port: int) -> None:
        """Look for the neighbour's routing mode in its PTSEs, and do so again later.

        A mode that was found is kept, since it cannot change while the connection lasts.
        """
        heard = self._heard[port]
        mode = inference.mode_from_ptses(self._runtime.config, self._router().database, heard.hello)
        if mode:
            heard.mode_from_ptses = mode
        heard.ptse_timer.start(self._runtime.timers.retransmit)
        self._review(port)

    def _review(self, port: int) -> None:
        """Compare the settings. Log each difference that is new, and log when none is left."""
        heard = self._heard[port]
        before = heard.differences
        heard.differences = [*self._compare(heard), *self._compare_tokens(port, heard.hello)]
        if heard.differences == before:
            return
        neighbor = sender_name(heard.hello)
        for difference in heard.differences:
            if difference not in before:
                values = difference._asdict()
                problem = values.pop("problem")
                self._runtime.log("warning", problem, port=port, neighbor=neighbor, **values)
        if not heard.differences:
            self._runtime.log("info", "settings agree", port=port, neighbor=neighbor)

    def _compare(self, heard: _Heard) -> list[Difference]:
        """Compare with what the neighbour announces, or else with what can be inferred."""
        config = self._runtime.config
        announced = first(heard.hello.groups, Settings)
        if announced:
            return list(settings.compare(settings.announcement(config), announced))
        mode = "path-vector" if heard.sends_routes else heard.mode_from_ptses
        found = (
            *inference.compare_mode(config, heard.hello, mode),
            *inference.compare_clustering(config, heard.clustering_digest),
            *inference.compare_groups(config, heard.hello),
        )
        return [difference._replace(inferred=True) for difference in found]

    def _compare_tokens(self, port: int, hello: Hello) -> Iterator[Difference]:
        """Report different tokens. They cancel, so the link is merged with its parallel ones."""
        ours = self._router().ports[port].link.token
        theirs = first(hello.groups, AggregationToken)
        if ours and theirs and theirs.token not in (0, ours):
            yield Difference(settings.TOKENS_DIFFER, "token", str(ours), str(theirs.token))
