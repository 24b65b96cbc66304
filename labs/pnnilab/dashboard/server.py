"""Serves the page, the lab's state, and what the page can do to the lab."""

import asyncio
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

from aiohttp import web

from pnni.model.errors import UsageError
from pnni.model.parsing import one_of
from pnni.model.units import parse_duration, parse_rate
from pnnid.api import exchange
from pnnid.api.exchange import Refusal
from pnnid.cli.command import Failure, reason_of
from pnnid.configuration.config import LINK_STATES
from pnnid.ctl.client import call_route
from pnnid.telemetry import metrics
from pnnilab.dashboard import guard
from pnnilab.dashboard.survey import Survey
from pnnilab.live import observer
from pnnilab.live.running import RunningLab
from pnnilab.model.lab import NODE_VERBS

T = TypeVar("T")

_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_NEEDS = {
    "bandwidth": ("bandwidth_bps", parse_rate),
    "max_delay": ("max_delay_us", parse_duration),
    "max_jitter": ("max_jitter_us", parse_duration),
}


def _files() -> dict[str, tuple[bytes, str]]:
    page = Path(__file__).with_name("page")
    files = {one.name: (one.read_bytes(), _TYPES[one.suffix]) for one in page.glob("*.*")}
    d3 = resources.files("xstatic.pkg.d3").joinpath("data/d3.js").read_bytes()
    return files | {"": files["index.html"], "d3.js": (d3, _TYPES[".js"])}


async def _texts(
    request: web.Request, *keys: str, optional: tuple[str, ...] = ()
) -> dict[str, str]:
    known = [*keys, *optional]
    if request.method == "GET":
        given = exchange.given(request.query, known)
    else:
        given = await exchange.read_object(request, known)
    for key in known:
        if not isinstance(given.get(key, "" if key in optional else None), str):
            raise UsageError(f"{key} must be given, as text")
    return given


async def _aside(action: Callable[..., T], *arguments: Any) -> T:
    """The lab's methods block."""
    try:
        return await asyncio.to_thread(action, *arguments)
    except (Failure, OSError) as error:
        raise Refusal(503, error) from None


class Dashboard:
    def __init__(self, lab: RunningLab) -> None:
        self._lab = lab
        self._survey = Survey(lab)
        self._files = _files()

    def application(self, token: str) -> web.Application:
        middlewares = [exchange.json_errors, guard.only_with(token)]
        app = web.Application(middlewares=middlewares, client_max_size=exchange.MAX_BODY_BYTES)
        app.on_response_prepare.append(guard.add_headers)
        reads = {"state": self._state, "view": self._view, "trace": self._trace}
        acts = {
            "call": self._call,
            "release": self._release,
            "link": self._link,
            "node": self._node,
        }
        app.add_routes(web.get(f"/{{token}}/api/{name}", one) for name, one in reads.items())
        app.add_routes(web.post(f"/{{token}}/api/{name}", one) for name, one in acts.items())
        app.add_routes(
            [
                web.get("/{token}/metrics", self._metrics),
                web.get("/{token}/{file:[^/]*}", self._file),
            ]
        )
        return app

    async def _file(self, request: web.Request) -> web.Response:
        if (found := self._files.get(request.match_info["file"])) is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def _metrics(self, request: web.Request) -> web.Response:
        text = await _aside(observer.metrics, self._lab)
        return web.Response(body=text.encode(), headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response(await _aside(self._survey.state))

    async def _view(self, request: web.Request) -> web.Response:
        client = self._lab.client((await _texts(request, "node"))["node"], timeout=3)
        return web.json_response(await _aside(client.get, "/v1/graph"))

    async def _trace(self, request: web.Request) -> web.Response:
        call = (await _texts(request, "call"))["call"]
        return web.json_response(await _aside(observer.trace, self._lab, call))

    async def _act(self, action: Callable[..., object], *arguments: Any) -> web.Response:
        outcome = await _aside(action, *arguments)
        await _aside(self._survey.expire)
        return web.json_response(outcome or {})

    async def _call(self, request: web.Request) -> web.Response:
        """The source is first asked for its reasons, as the call itself changes what is free."""
        given = await _texts(request, "source", "destination", "bandwidth", optional=tuple(_NEEDS))
        client, needs = self._lab.client(given["source"]), dict[str, object]()
        for field, (key, parse) in _NEEDS.items():
            if given.get(field) or field == "bandwidth":
                needs[key] = parse(given[field])
        needs["destination"] = given["destination"]
        query = urlencode(needs | {"explain": True}, errors="replace")

        def place() -> object:
            reasons = client.get(f"/v1/path?{query}")["explanation"]["reasons"]
            return client.request("POST", "/v1/calls", needs) | {"reasons": reasons}

        return await self._act(place)

    async def _release(self, request: web.Request) -> web.Response:
        given = await _texts(request, "source", "call")
        route = call_route(given["call"])
        return await self._act(self._lab.client(given["source"]).request, "DELETE", route)

    async def _link(self, request: web.Request) -> web.Response:
        given = await _texts(request, "a", "b", "state")
        state = one_of("state", LINK_STATES)(given["state"])
        return await self._act(self._lab.set_link, given["a"], given["b"], state)

    async def _node(self, request: web.Request) -> web.Response:
        given = await _texts(request, "node", "verb")
        verb = one_of("verb", NODE_VERBS)(given["verb"])
        return await self._act(self._lab.change_node, given["node"], verb)


async def _serve(lab: RunningLab, port: int, token: str, announce: Callable[[str], None]) -> None:
    runner = web.AppRunner(Dashboard(lab).application(token), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, "127.0.0.1", port).start()
        except OSError as error:
            raise Failure(f"cannot listen on port {port}: {reason_of(error)}") from None
        announce(f"http://127.0.0.1:{runner.addresses[0][1]}/{quote(token, safe='')}/")
        sys.stdout.flush()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()


def run(lab: RunningLab, port: int, token: str | None, announce: Callable[[str], None]) -> None:
    """Until it is interrupted."""
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(lab, port, token or secrets.token_urlsafe(16), announce))
