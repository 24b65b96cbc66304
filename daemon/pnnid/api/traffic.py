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
    """Serves the data plane's counters, and probes and attaches the calls that end here."""

    def __init__(self, driver: Driver, links: Links) -> None:
        self._driver = driver
        self._plane = driver.plane
        self._links = links

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/traffic", self._traffic),
            web.post("/v1/calls/{id}/probe", self._probe),
            web.put("/v1/calls/{id}/attachment", self._attach),
            web.delete("/v1/calls/{id}/attachment", self._detach),
        ]

    async def _traffic(self, request: web.Request) -> web.Response:
        ports = [
            {"port": port, "neighbor": link.neighbor, **link.plane_port.counters()}
            for port, link in self._links.ports.items()
        ]
        return web.json_response({"ports": ports, "calls": self._plane.calls()})

    async def _probe(self, request: web.Request) -> web.Response:
        body = await read_object(request, ["count"])
        count = body.get("count", DEFAULT_PROBES)
        check_range("count", count, 1, MAX_PROBES)
        return web.json_response(await self._end(request).probe(count))

    async def _attach(self, request: web.Request) -> web.Response:
        body = await read_object(request, ["udp", "to", "tun", "address"])
        id = request.match_info["id"]
        end = self._end(request)
        if end.attachment:
            raise Refusal(409, f"call {id} is attached here already; detach it first")
        end.attachment = _attachment(body, end.offer)
        description = end.attachment.describe()
        self._driver.log.info("call attached", call=id, **description)
        return web.json_response({"call": id, **description, "bandwidth_bps": end.rate_bps})

    async def _detach(self, request: web.Request) -> web.Response:
        self._end(request).detach()
        return web.json_response({"call": request.match_info["id"]})

    def _end(self, request: web.Request) -> CallEnd:
        """Find this switch's end of the call that the request names, or refuse the request."""
        id = request.match_info["id"]
        if end := self._plane.ends.get(id):
            return end
        try:
            state = show.call(self._driver.switch, id)["state"]
        except UsageError:
            cause = f"no call {excerpt(id)} starts or ends at {self._driver.name}"
            raise Refusal(404, cause) from None
        raise Refusal(409, f"call {id} is {state}")


def _attachment(body: Mapping[str, Any], offer: Callable[[bytes], None]) -> Attachment:
    """Open the UDP port or the TUN device that a request asks for."""
    if not all(type(value) in (str, int) for value in body.values()):
        raise UsageError("udp, to, tun and address must be text")
    text = {key: str(value) for key, value in body.items()}
    try:
        if text and text.keys() <= {"udp", "to"}:
            return _udp_attachment(text, offer)
        if "tun" in text and text.keys() <= {"tun", "address"}:
            address = interfaces.parse_address(text["address"]) if "address" in text else None
            return TunAttachment(interfaces.check_name(text["tun"]), address, offer)
    except OSError as error:
        target = text["tun"] if "tun" in text else text.get("udp", "UDP")
        cause = f"cannot attach to {target}: {error.strerror}"
        if "tun" in text and error.errno in (errno.EPERM, errno.EACCES, errno.ENOENT):
            cause += "; a TUN device needs /dev/net/tun and CAP_NET_ADMIN, and UDP needs neither"
        raise Refusal(409, cause) from None
    raise UsageError("an attachment has udp, to or both; or else tun, with or without address")


def _udp_attachment(text: Mapping[str, str], offer: Callable[[bytes], None]) -> UdpAttachment:
    """Open a UDP attachment. `text` has `udp`, `to` or both."""
    to = _endpoint(text["to"], lowest_port=1) if "to" in text else None
    if "udp" in text:
        local = _endpoint(text["udp"], lowest_port=0)
    else:
        assert to
        local = _local_endpoint_for(to)
    if to and to.is_ipv6 != local.is_ipv6:
        raise UsageError("udp and to must both be IPv4, or both IPv6")
    return UdpAttachment(local, to, offer)


def _local_endpoint_for(to: Endpoint) -> Endpoint:
    """Choose a local address from which `to` can be reached, with any port."""
    loopback, anywhere = ("::1", "::") if to.is_ipv6 else ("127.0.0.1", "0.0.0.0")
    return Endpoint(loopback if to.loopback else anywhere, 0)


def _endpoint(text: str, lowest_port: int) -> Endpoint:
    """Parse an IP address and a port. A bare port is on loopback.

    Host names are refused, because looking one up would stall the switch.
    """
    if ":" not in text:
        text = f"127.0.0.1:{text}"
    host, port = Endpoint.parse(text, lowest_port)
    if host == "localhost":
        host = "127.0.0.1"
    try:
        return Endpoint(str(ip_address(host)), port)
    except ValueError:
        raise UsageError(f"{excerpt(host)} is not an IP address") from None
