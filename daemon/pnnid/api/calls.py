"""The routes that set calls up, release them, and move them off this switch."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from aiohttp import web

from pnni import show
from pnni.model.errors import UsageError
from pnni.model.parsing import boolean
from pnni.model.qos import Request, check_range
from pnnid.api import exchange
from pnnid.api.exchange import Refusal, read_object
from pnnid.driver import Driver
from pnnid.store import CallStore, Stored, StoreError

_CALL_KEYS = ["destination", *(field.name for field in fields(Request))]
_ENDED = ("rejected", "released")
_MAX_WAIT_US = 3600 * 10**6


class CallRoutes:
    def __init__(self, driver: Driver, store: CallStore) -> None:
        self._driver = driver
        self._switch = driver.switch
        self._store = store
        self._storing = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/path", self._path),
            web.post("/v1/calls", self._setup),
            web.get("/v1/calls/{id}", self._call),
            web.delete("/v1/calls/{id}", self._release),
            web.post("/v1/drain", self._drain),
            web.delete("/v1/drain", self._undrain),
        ]

    async def _path(self, request: web.Request) -> web.Response:
        query: dict[str, Any] = {"bandwidth_bps": 0}
        for key, text in request.query.items():
            number = key != "destination" and text.isascii() and text.isdigit() and len(text) < 30
            query[key] = int(text) if number else text
        for key in query.keys() & {"lightpath", "explain"}:
            query[key] = boolean(request.query[key])
        query = exchange.given(query, [*_CALL_KEYS, "explain"])
        explain, needs = _flag(query, "explain"), _call_request(query)
        why = {"explanation": show.explanation(self._switch, *needs)} if explain else {}
        return web.json_response(show.path(self._switch, *needs) | why)

    async def _setup(self, request: web.Request) -> web.Response:
        body = await read_object(request, [*_CALL_KEYS, "permanent"])
        permanent, needs = _flag(body, "permanent"), _call_request(body)
        id = self._driver.ask(self._switch.setup_call, *needs, permanent=permanent)
        began = self._driver.now
        await self._driver.decided(id)
        took = self._driver.now - began
        call = await self._keep(id, needs) if permanent else show.call(self._switch, id)
        if call["state"] == "connected":
            self._driver.setup_time.observe(took)
        # A call that connected and at once lost its path is still the caller's to release.
        return web.json_response(call, status=409 if call["state"] in _ENDED else 201)

    async def _keep(self, id: str, needs: Stored) -> show.Document:
        async with self._storing:
            if (call := show.call(self._switch, id))["state"] not in _ENDED:
                try:
                    await self._write(self._store.add, id, needs)
                except Refusal:
                    self._driver.ask(self._switch.release_call, id)
                    raise
        return call

    async def _write(self, change: Callable[..., None], *arguments: Any) -> None:
        try:
            await asyncio.to_thread(change, *arguments)
        except StoreError as error:
            self._driver.counters["store_failures"] += 1
            self._driver.log.error("not stored", call=arguments[0], reason=str(error))
            raise Refusal(507, error) from None

    def _find(self, request: web.Request) -> show.Document:
        try:
            return show.call(self._switch, request.match_info["id"])
        except UsageError as error:
            raise Refusal(404, error) from None

    async def _call(self, request: web.Request) -> web.Response:
        return web.json_response(self._find(request))

    async def _release(self, request: web.Request) -> web.Response:
        call = self._find(request)
        if call["permanent"]:
            async with self._storing:
                await self._write(self._store.remove, call["id"])
                self._driver.ask(self._switch.release_call, call["id"])
        else:
            self._driver.ask(self._switch.release_call, call["id"])
        return await self._call(request)

    async def _drain(self, request: web.Request) -> web.Response:
        """Calls get their chance to move before any is forced off."""
        body = await read_object(request, ["force", "timeout_us"])
        force, reroute = _flag(body, "force"), self._switch.config.timers.reroute
        timeout = body.get("timeout_us", round(reroute * 1e6))
        check_range("timeout_us", timeout, 0, _MAX_WAIT_US)
        deadline, before = self._driver.now + timeout / 1e6, show.drain(self._switch)["remaining"]
        self._driver.ask(self._switch.drain, True, False)
        await asyncio.sleep(min(timeout / 1e6, 2 * self._switch.config.timers.hold_down))
        while (state := show.drain(self._switch))["remaining"] and state["draining"]:
            if self._driver.now >= deadline:
                break
            await asyncio.sleep(0.02 + 1e-5 * len(state["remaining"]))
        staying, forced = set(state["remaining"]), []
        if force and state["draining"]:
            self._driver.ask(self._switch.drain, True, True)
            forced = state["remaining"]
        moved = [id for id in before if id not in staying]
        return web.json_response(show.drain(self._switch) | {"moved": moved, "forced": forced})

    async def _undrain(self, request: web.Request) -> web.Response:
        self._driver.ask(self._switch.drain, False, False)
        return web.json_response(show.drain(self._switch))


def _flag(body: dict[str, Any], key: str) -> bool:
    if type(value := body.pop(key, False)) is not bool:
        raise UsageError(f"{key} must be true or false")
    return value


def _call_request(body: Mapping[str, Any]) -> Stored:
    needs = dict(body)
    if not isinstance(destination := needs.pop("destination", None), str):
        raise UsageError("destination must be a switch's name or an address")
    if needs.get("lightpath"):
        needs.setdefault("bandwidth_bps", 0)
    if "bandwidth_bps" not in needs:
        raise UsageError("bandwidth_bps is missing")
    return Stored(destination, Request(**needs))
