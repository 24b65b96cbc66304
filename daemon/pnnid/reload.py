"""Applies a changed configuration file to the running daemon.

All that can fail is tried before anything is changed. The new file is compared with the last one
and not with the switch, so what an operator has set on a link stays unless the file changes too.
"""

import asyncio
from dataclasses import fields, replace
from typing import Any

from pnni.model.errors import UsageError
from pnnid.bgpls.exporter import Exporter
from pnnid.configuration.config import Cable, DaemonConfig, reread
from pnnid.configuration.document import FileError
from pnnid.driver import Driver
from pnnid.telemetry import logs
from pnnid.transport.links import Links, StartError


def _fixed(config: DaemonConfig) -> dict[str, object]:
    return {
        "name": config.switch.name,
        "api.socket": config.api.socket,
        "api.listen": config.api.listen,
        "store": config.store,
        "record": config.record,
        "capture": config.capture,
    }


def _settings(config: DaemonConfig) -> dict[str, object]:
    """By their keys in the file."""
    switch = config.switch
    own = {f.name: getattr(switch, f.name) for f in fields(switch) if f.name != "links"}
    return own | {
        "groups": [(group.name, group.id) for group in switch.groups],
        "aggregation": [group.aggregation for group in switch.groups],
        "listen": config.listen,
        "emulate_links": config.emulate_links,
        "log": (config.log_level, config.log_format),
        "bgp_ls": config.peerings,
        "api.token_file": config.api.token,
    }


def _route(cable: Cable) -> Cable:
    """What a link cannot change without a new connection."""
    return replace(cable, state="up", keys=(b"",) * bool(cable.keys))


class Reloader:
    def __init__(
        self, config: DaemonConfig, driver: Driver, links: Links, exporter: Exporter
    ) -> None:
        self.config = config
        self._driver = driver
        self._links = links
        self._exporter = exporter
        self._lock = asyncio.Lock()

    async def reload(self) -> dict[str, Any]:
        """Raises `UsageError`, and then nothing has changed."""
        async with self._lock:
            try:
                new = await asyncio.to_thread(reread, self.config)
                await self._prepare(new)
            except UsageError as error:
                self._driver.counters["failed_reloads"] += 1
                self._driver.log.error("not reloaded", reason=str(error))
                raise
            outcome = self._apply(self.config, new)
            self.config = new
        self._driver.counters["reloads"] += 1
        self._driver.log.info("reloaded", **outcome)
        return outcome

    async def _prepare(self, new: DaemonConfig) -> None:
        old, path = self.config, new.source.path
        for key, value in _fixed(new).items():
            if value != _fixed(old)[key]:
                raise FileError(path, None, f"`{key}` has changed, and that needs a restart")
        if new.listen != old.listen:
            try:
                await self._links.listen(new.listen)
            except StartError as error:
                await self._links.listen(old.listen)
                raise FileError(path, None, str(error)) from None
        if self._driver.leaving:
            raise UsageError("the switch is shutting down")

    def _apply(self, old: DaemonConfig, new: DaemonConfig) -> dict[str, Any]:
        driver, links = self._driver, self._links
        before = {_route(c): (c, one) for c, one in zip(old.cables, old.switch.links, strict=True)}
        after = {_route(c): (c, one) for c, one in zip(new.cables, new.switch.links, strict=True)}
        removed = [route for route in before if route not in after]
        added = [route for route in after if route not in before]
        changed = [route for route in after if route in before and after[route] != before[route]]
        values = tuple(
            driver.plane.ports[link.port].link
            if route in before and link == before[route][1]
            else link
            for route, (_, link) in after.items()
        )
        for route in removed:
            links.remove(route.port)
        driver.reconfigure(
            replace(new.switch, links=values), new.emulate_links, [route.port for route in removed]
        )
        for route in changed:
            links.ports[route.port].recable(after[route][0])
        for route in added:
            links.add(after[route][0])
        links.dial()
        self._exporter.configure(new.peerings)
        settings = [key for key, value in _settings(new).items() if value != _settings(old)[key]]
        if "log" in settings:
            logs.configure(new.log_level, new.log_format)
            driver.log.reopen()
        return {
            "changed": settings,
            **{
                f"links_{name}": [route.neighbor for route in routes]
                for name, routes in (("added", added), ("removed", removed), ("changed", changed))
            },
        }
