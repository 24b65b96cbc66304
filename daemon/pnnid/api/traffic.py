"""The routes of the data plane: probes, attachments and counters."""

import errno
from collections.abc import Callable, Mapping
from ipaddress import ip_address
from typing import Any

from aiohttp import web

from pnni import show
from pnni.model.errors import UsageError, excerpt
from pnni.model.qos import check_range
from pnnid import interfaces
from pnnid.api.exchange import Refusal, read_object
from pnnid.configuration.endpoint import Endpoint
from pnnid.driver import Driver
from pnnid.plane.attachments import Attachment, TunAttachment, UdpAttachment
from pnnid.plane.end import MAX_PROBES, CallEnd
from pnnid.transport.links import Links

DEFAULT_PROBES = 10


class TrafficRoutes:
    def __init__(self, driver: Driver, links: Links) -> None:
        self._driver = driver
        self._links = links

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/traffic", self._traffic),
            web.post("/v1/calls/{id}/probe", self._probe),
            web.put("/v1/calls/{id}/attachment", self._attach),
            web.delete("/v1/calls/{id}/attachment", self._detach),
        ]

    async def _traffic(self, request: web.Request) -> web.Response:
        plane = self._driver.plane
        ports = [
            {"port": port, "neighbor": link.cable.neighbor, **plane.ports[port].counters()}
            for port, link in self._links.ports.items()
        ]
        return web.json_response({"ports": ports, "calls": plane.calls()})

    async def _probe(self, request: web.Request) -> web.Response:
        count = (await read_object(request, ["count"])).get("count", DEFAULT_PROBES)
        check_range("count", count, 1, MAX_PROBES)
        return web.json_response(await self._end(request).probe(count))

    async def _attach(self, request: web.Request) -> web.Response:
        body = await read_object(request, ["udp", "to", "tun", "address"])
        end, id = self._end(request), request.match_info["id"]
        if end.attachment:
            raise Refusal(409, f"call {id} is attached here already; detach it first")
        end.attachment = _attachment(body, end.offer)
        self._driver.log.info("call attached", call=id, **end.attachment.describe())
        rate = {"bandwidth_bps": end.policer.rate_bps}
        return web.json_response({"call": id, **end.attachment.describe(), **rate})

    async def _detach(self, request: web.Request) -> web.Response:
        self._end(request).detach()
        return web.json_response({"call": request.match_info["id"]})

    def _end(self, request: web.Request) -> CallEnd:
        id, switch = request.match_info["id"], self._driver.switch
        if end := self._driver.plane.ends.get(id):
            return end
        try:
            state = show.call(switch, id)["state"]
        except UsageError:
            cause = f"no call {excerpt(id)} starts or ends at {switch.config.name}"
            raise Refusal(404, cause) from None
        raise Refusal(409, f"call {id} is {state}")


def _attachment(body: Mapping[str, Any], offer: Callable[[bytes], None]) -> Attachment:
    if not all(type(value) in (str, int) for value in body.values()):
        raise UsageError("udp, to, tun and address must be text")
    text = {key: str(value) for key, value in body.items()}
    try:
        if text and text.keys() <= {"udp", "to"}:
            to = _endpoint(text["to"], 1) if "to" in text else None
            local = _endpoint(text["udp"], 0) if "udp" in text else _facing(to)
            if to and (":" in to.host) != (":" in local.host):
                raise UsageError("udp and to must both be IPv4, or both IPv6")
            return UdpAttachment(local, to, offer)
        if "tun" in text and text.keys() <= {"tun", "address"}:
            address = interfaces.parse_address(text["address"]) if "address" in text else None
            return TunAttachment(interfaces.check_name(text["tun"]), address, offer)
    except OSError as error:
        cause = f"cannot attach to {text.get('tun') or text.get('udp', 'UDP')}: {error.strerror}"
        if "tun" in text and error.errno in (errno.EPERM, errno.EACCES, errno.ENOENT):
            cause += "; a TUN device needs /dev/net/tun and CAP_NET_ADMIN, and UDP needs neither"
        raise Refusal(409, cause) from None
    raise UsageError("an attachment has udp, to or both; or else tun, with or without address")


def _facing(to: Endpoint | None) -> Endpoint:
    """Any port from which `to` can be reached."""
    assert to
    loopback, anywhere = ("::1", "::") if ":" in to.host else ("127.0.0.1", "0.0.0.0")
    return Endpoint(loopback if to.loopback else anywhere, 0)


def _endpoint(text: str, lowest_port: int) -> Endpoint:
    """A bare port is on loopback. Names are not taken: looking one up would stall the switch."""
    host, port = Endpoint.parse(text if ":" in text else f"127.0.0.1:{text}", lowest_port)
    try:
        return Endpoint(str(ip_address("127.0.0.1" if host == "localhost" else host)), port)
    except ValueError:
        raise UsageError(f"{excerpt(host)} is not an IP address") from None
