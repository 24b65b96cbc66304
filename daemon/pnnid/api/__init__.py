"""The HTTP API. docs/api.md describes the routes."""

import hmac
import json
import os
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import fields
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from pnni import __version__, show
from pnni.model.errors import UsageError, unknown
from pnni.model.qos import Request
from pnnid.config import LINK_STATES
from pnnid.driver import Driver
from pnnid.links import Links

MAX_BODY_BYTES = 64 << 10
_REQUEST_KEYS = [field.name for field in fields(Request)]


class Api:
    def __init__(self, driver: Driver, links: Links) -> None:
        self._driver = driver
        self._switch = driver.switch
        self._links = links

    def application(self, token: str = "") -> web.Application:
        guards = [_require(token)] if token else []
        app = web.Application(middlewares=[_json_errors, *guards], client_max_size=MAX_BODY_BYTES)
        documents: dict[str, Callable[[], Any]] = {
            "node": self._node,
            "links": self._link_rows,
            "neighbors": lambda: show.neighbors(self._switch),
            "hierarchy": lambda: show.hierarchy(self._switch),
            "database": lambda: show.database(self._switch),
            "topology": lambda: show.topology(self._switch),
            "calls": lambda: show.calls(self._switch),
            "cross-connects": lambda: show.cross_connects(self._switch),
            "convergence": lambda: show.convergence(self._switch),
        }
        app.add_routes(
            [
                *(web.get(f"/v1/{name}", _serving(read)) for name, read in documents.items()),
                web.get("/v1/path", self._path),
                web.post("/v1/calls", self._setup),
                web.get("/v1/calls/{id}", self._call),
                web.delete("/v1/calls/{id}", self._release),
                web.patch("/v1/links/{port}", self._set_link),
            ]
        )
        return app

    def _node(self) -> show.Document:
        node = show.node(self._switch)
        counters = {"malformed": 0, **(Counter(node["counters"]) + self._driver.counters)}
        return node | {"pid": os.getpid(), "version": __version__, "counters": counters}

    def _link_rows(self) -> list[show.Document]:
        rows = show.links(self._switch)
        for row in rows:
            link = self._links.ports[row["port"]]
            row |= {"neighbor": link.cable.neighbor, "admin_state": link.state}
        return rows

    async def _path(self, request: web.Request) -> web.Response:
        query: dict[str, Any] = {"bandwidth_bps": 0}
        for key, text in request.query.items():
            number = key != "destination" and text.isascii() and text.isdigit() and len(text) < 30
            query[key] = int(text) if number else text
        return web.json_response(show.path(self._switch, *_call_request(query)))

    async def _setup(self, request: web.Request) -> web.Response:
        body = await _object(request)
        if body.pop("permanent", None) not in (None, False):
            raise UsageError("permanent calls are not supported")
        id = self._switch.setup_call(*_call_request(body), self._driver.now)
        await self._driver.decided(id)
        call = show.call(self._switch, id)
        # A call that connected and at once lost its path is still the caller's to release.
        return web.json_response(call, status=409 if call["cause"] else 201)

    async def _call(self, request: web.Request) -> web.Response:
        try:
            return web.json_response(show.call(self._switch, request.match_info["id"]))
        except UsageError as error:
            return _error(404, str(error))

    async def _release(self, request: web.Request) -> web.Response:
        try:
            self._switch.release_call(request.match_info["id"], self._driver.now)
        except UsageError as error:
            return _error(404, str(error))
        self._driver.wake()
        return await self._call(request)

    async def _set_link(self, request: web.Request) -> web.Response:
        given = request.match_info["port"]
        link = next((link for port, link in self._links.ports.items() if str(port) == given), None)
        if link is None:
            return _error(404, str(unknown("port", given, map(str, self._links.ports))))
        body = await _object(request)
        _only(body, ["admin_state"])
        if (state := body.get("admin_state")) not in LINK_STATES:
            raise unknown("admin_state", str(state), LINK_STATES)
        link.set_state(state)
        return web.json_response(next(r for r in self._link_rows() if r["port"] == link.cable.port))


def _serving(read: Callable[[], Any]) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def handler(request: web.Request) -> web.Response:
        return web.json_response(read())

    return handler


async def _object(request: web.Request) -> dict[str, Any]:
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError) as error:
        raise UsageError(f"the body is not JSON: {error}") from None
    if not isinstance(body, dict):
        raise UsageError("the body must be a JSON object")
    return body


def _only(body: Mapping[str, Any], keys: list[str]) -> None:
    for key in body:
        if key not in keys:
            raise unknown("key", key, keys)


def _call_request(body: Mapping[str, Any]) -> tuple[str, Request]:
    _only(body, ["destination", *_REQUEST_KEYS])
    if not isinstance(body.get("destination"), str):
        raise UsageError("destination must be a switch's name or an address")
    if body.get("bandwidth_bps") is None:
        raise UsageError("bandwidth_bps is missing")
    # JSON has one kind of number, and 1e9 is a fair way to write a rate.
    values: dict[str, Any] = {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key in _REQUEST_KEYS
        if (value := body.get(key)) is not None
    }
    return body["destination"], Request(**values)


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


@web.middleware
async def _json_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UsageError as error:
        return _error(400, str(error))
    except web.HTTPRequestEntityTooLarge:
        return _error(413, f"the body is larger than the limit of {MAX_BODY_BYTES} bytes")
    except web.HTTPClientError as error:
        return _error(error.status, f"{error.reason}: {request.method} {request.raw_path[:200]}")


def _require(token: str) -> Middleware:
    expected = f"Bearer {token}".encode()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, expected):
            refusal = _error(401, "the token is missing or wrong")
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        return await handler(request)

    return guard
