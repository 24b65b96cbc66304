"""Keeps other web pages, and the machine's other users, from reading or driving the lab.

Every address starts with a secret. It is not a cookie, because a browser sends those to every
port of a host. The checks of Host and Origin hold even for a page that has learned the secret.
"""

import hmac
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from pnnid.api.exchange import Refusal

# With any port, so that the page works through `ssh -L`.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none';"
    " frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def only_with(token: str) -> Middleware:
    """A middleware that admits only requests from our own page, with `token` in their address."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        own = f"http://{request.host}"
        same_origin = request.headers.get("Origin", own) == own
        if not (_LOOPBACK.fullmatch(request.host) and same_origin):
            raise Refusal(403, "the dashboard answers only its own page, on loopback")
        offered = request.match_info.get("token", "").encode(errors="replace")
        if not hmac.compare_digest(offered, token.encode()):
            raise Refusal(403, "use the whole address that `pnnilab dashboard` printed")
        return await handler(request)

    return guard


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
