"""The routes that tell what has happened, and what is happening: traces, events and captures."""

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
    """Serves a call's trace from the journal, and streams events and captures."""

    def __init__(self, driver: Driver, links: Links) -> None:
        self._driver = driver
        self._journal = driver.log
        self._links = links
        self._streams = Streams()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/calls/{id}/trace", self._trace),
            web.get("/v1/events", self._events, allow_head=False),
            web.get("/v1/capture", self._capture, allow_head=False),
        ]

    async def end_streams(self, app: web.Application) -> None:
        self._streams.end()

    async def _trace(self, request: web.Request) -> web.Response:
        id = request.match_info["id"]
        steps = self._journal.story(id)
        if not steps:
            raise Refusal(404, f"{self._driver.name} remembers no call {excerpt(id)}")
        return web.json_response([step | {"text": story.sentence(step)} for step in steps])

    async def _events(self, request: web.Request) -> web.StreamResponse:
        query = exchange.given(request.query, ["level", "call"])
        least = one_of("level", LOG_LEVELS)(query.get("level", "info"))
        levels = LOG_LEVELS[LOG_LEVELS.index(least) :]
        call = query.get("call")
        feed = Feed(request)

        def watcher(entry: Entry) -> None:
            is_wanted_call = call is None or call == entry.fields.get("call")
            if entry.level in levels and is_wanted_call:
                line = json.dumps(self._journal.document(entry), default=str)
                feed.put(line.encode() + b"\n")

        self._journal.watchers.append(watcher)
        try:
            return await self._streams.serve(request, feed, "application/x-ndjson")
        finally:
            self._journal.watchers.remove(watcher)

    async def _capture(self, request: web.Request) -> web.StreamResponse:
        exchange.given(request.query, ["link"])
        ports = {port for link in request.query.getall("link", ()) for port in self._ports(link)}
        feed = Feed(request)
        capture = Capture(self._driver.name, feed.put, ports)
        self._links.captures.append(capture)
        try:
            return await self._streams.serve(request, feed, "application/x-pcapng")
        finally:
            self._links.captures.remove(capture)

    def _ports(self, given: str) -> list[int]:
        """Find the ports that lead to a neighbour, or else the port with that number.

        Names come first, because a switch may be called 7.
        """
        links = self._links.ports.values()
        if by_neighbor := [link.port for link in links if link.neighbor == given]:
            return by_neighbor
        if by_number := [link.port for link in links if str(link.port) == given]:
            return by_number
        neighbors = dict.fromkeys(link.neighbor for link in links)
        raise Refusal(404, unknown("link", given, neighbors))
