"""The routes that tell what has happened, and what is happening: stories, events and captures."""

import json

from aiohttp import web

from pnni.model.errors import excerpt, unknown
from pnni.model.parsing import one_of
from pnnid.api import exchange
from pnnid.api.exchange import Refusal
from pnnid.api.streams import Feed, Streams
from pnnid.configuration.config import LOG_LEVELS
from pnnid.driver import Driver
from pnnid.telemetry import story
from pnnid.telemetry.capture import Capture
from pnnid.telemetry.journal import Entry
from pnnid.transport.links import Links


class WatchRoutes:
    def __init__(self, driver: Driver, links: Links) -> None:
        self._driver = driver
        self._journal = driver.log
        self._links = links
        self.streams = Streams()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/calls/{id}/trace", self._trace),
            web.get("/v1/events", self._events, allow_head=False),
            web.get("/v1/capture", self._capture, allow_head=False),
        ]

    async def _trace(self, request: web.Request) -> web.Response:
        id = request.match_info["id"]
        if not (steps := self._journal.story(id)):
            name = self._driver.switch.config.name
            raise Refusal(404, f"{name} remembers no call {excerpt(id)}")
        return web.json_response([step | {"text": story.sentence(step)} for step in steps])

    async def _events(self, request: web.Request) -> web.StreamResponse:
        query = exchange.given(request.query, ["level", "call"])
        least = one_of("level", LOG_LEVELS)(query.get("level", "info"))
        levels, call, feed = LOG_LEVELS[LOG_LEVELS.index(least) :], query.get("call"), Feed(request)

        def watcher(entry: Entry) -> None:
            if entry.level in levels and call in (None, entry.fields.get("call")):
                feed.put(json.dumps(self._journal.document(entry), default=str).encode() + b"\n")

        self._journal.watchers.append(watcher)
        try:
            return await self.streams.serve(request, feed, "application/x-ndjson")
        finally:
            self._journal.watchers.remove(watcher)

    async def _capture(self, request: web.Request) -> web.StreamResponse:
        exchange.given(request.query, ["link"])
        ports = {port for link in request.query.getall("link", ()) for port in self._ports(link)}
        feed = Feed(request)
        capture = Capture(self._driver.switch.config.name, feed.put, ports)
        self._links.captures.append(capture)
        try:
            return await self.streams.serve(request, feed, "application/x-pcapng")
        finally:
            self._links.captures.remove(capture)

    def _ports(self, given: str) -> list[int]:
        """A neighbour's name comes before a port's number, as a switch may be called 7."""
        cables = [link.cable for link in self._links.ports.values()]
        found = [cable.port for cable in cables if cable.neighbor == given]
        if found := found or [cable.port for cable in cables if str(cable.port) == given]:
            return found
        raise Refusal(404, unknown("link", given, dict.fromkeys(c.neighbor for c in cables)))
