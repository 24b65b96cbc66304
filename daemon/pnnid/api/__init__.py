"""The HTTP API. docs/api.md describes the routes."""

import os
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import fields, replace
from typing import Any

from aiohttp import web

from pnni import __version__, show
from pnni.model.errors import UsageError, unknown
from pnni.model.parsing import boolean
from pnni.model.qos import Request
from pnnid import settings
from pnnid.api import exchange
from pnnid.api.exchange import MAX_BODY_BYTES, Refusal, read_object
from pnnid.api.traffic import TrafficRoutes
from pnnid.config import LINK_STATES
from pnnid.driver import Driver
from pnnid.links import Links

_CALL_KEYS = ["destination", *(field.name for field in fields(Request))]


class Api:
    def __init__(self, driver: Driver, links: Links) -> None:
        self._driver = driver
        self._switch = driver.switch
        self._links = links

    def application(self, token: str = "") -> web.Application:
        guards = [exchange.require(token, self._driver.counters)] if token else []
        app = web.Application(
            middlewares=[exchange.json_errors, *guards], client_max_size=MAX_BODY_BYTES
        )
        documents: dict[str, Callable[[], Any]] = {
            "node": self._node,
            "links": self._link_rows,
            "neighbors": lambda: show.neighbors(self._switch),
            "hierarchy": lambda: show.hierarchy(self._switch),
            "database": lambda: show.database(self._switch),
            "topology": lambda: show.topology(self._switch),
            "calls": lambda: show.calls(self._switch),
            "cross-connects": lambda: show.cross_connects(self._switch),
            "clustering": lambda: show.clustering(self._switch),
            "cluster-map": lambda: show.cluster_map(self._switch),
            "intra-routes": lambda: show.intra_routes(self._switch),
            "inter-routes": lambda: show.inter_routes(self._switch),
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
                *TrafficRoutes(self._driver, self._links).routes(),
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
        if "lightpath" in query:
            query["lightpath"] = boolean(request.query["lightpath"])
        needs = _call_request(exchange.given(query, _CALL_KEYS))
        return web.json_response(show.path(self._switch, *needs))

    async def _setup(self, request: web.Request) -> web.Response:
        body = await read_object(request, [*_CALL_KEYS, "permanent"])
        if body.pop("permanent", False) is not False:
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
            raise Refusal(404, error) from None

    async def _release(self, request: web.Request) -> web.Response:
        try:
            self._switch.release_call(request.match_info["id"], self._driver.now)
        except UsageError as error:
            raise Refusal(404, error) from None
        self._driver.wake()
        return await self._call(request)

    async def _set_link(self, request: web.Request) -> web.Response:
        given = request.match_info["port"]
        link = next((link for port, link in self._links.ports.items() if str(port) == given), None)
        if link is None:
            raise Refusal(404, unknown("port", given, map(str, self._links.ports)))
        body = await read_object(request, ["admin_state", *settings.Direction._fields])
        if (state := body.pop("admin_state", link.state)) not in LINK_STATES:
            raise unknown("admin_state", str(state), LINK_STATES)
        port = self._driver.plane.ports[link.cable.port]
        values = replace(port.link, **body)
        if port.emulate:
            settings.check_emulable(values, self._switch.config.timers)
        self._driver.change_link(values)
        link.set_state(state)
        return web.json_response(next(r for r in self._link_rows() if r["port"] == link.cable.port))


def _serving(read: Callable[[], Any]) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def handler(request: web.Request) -> web.Response:
        return web.json_response(read())

    return handler


def _call_request(body: Mapping[str, Any]) -> tuple[str, Request]:
    needs = dict(body)
    if not isinstance(destination := needs.pop("destination", None), str):
        raise UsageError("destination must be a switch's name or an address")
    if needs.get("lightpath"):
        needs.setdefault("bandwidth_bps", 0)
    if "bandwidth_bps" not in needs:
        raise UsageError("bandwidth_bps is missing")
    return destination, Request(**needs)
