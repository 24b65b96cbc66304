"""Answers that go on until the client or the daemon stops."""

import asyncio
from contextlib import suppress

from aiohttp import web

from pnnid.api.exchange import Refusal

MAX_STREAMS = 16
MAX_BACKLOG_BYTES = 8 << 20
_LOOK_FOR_CLIENT = 1.0


class Feed:
    """What one client has yet to be sent. If it falls too far behind, it is cut off."""

    def __init__(self, request: web.Request) -> None:
        self._transport = request.transport
        self._backlog = bytearray()
        self._news = asyncio.Event()
        self._ending = False

    @property
    def open(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    def put(self, data: bytes) -> None:
        if self._transport is None or not self.open:
            return
        self._backlog += data
        self._news.set()
        if len(self._backlog) > MAX_BACKLOG_BYTES:
            self._transport.abort()

    def end(self) -> None:
        self._ending = True
        self._news.set()

    async def pour(self, response: web.StreamResponse) -> None:
        while self.open and (self._backlog or not self._ending):
            if self._backlog:
                data, self._backlog = bytes(self._backlog), bytearray()
                await response.write(data)
                continue
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_FOR_CLIENT):
                    await self._news.wait()


class Streams:
    def __init__(self) -> None:
        self._feeds: set[Feed] = set()

    async def serve(self, request: web.Request, feed: Feed, media_type: str) -> web.StreamResponse:
        if sum(one.open for one in self._feeds) >= MAX_STREAMS:
            raise Refusal(409, f"a switch serves at most {MAX_STREAMS} monitors and captures")
        response = web.StreamResponse(headers={"Content-Type": media_type})
        self._feeds.add(feed)
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await feed.pour(response)
        finally:
            self._feeds.remove(feed)
        return response

    async def end(self, app: web.Application) -> None:
        for feed in self._feeds:
            feed.end()
