"""A daemon's configuration file. docs/configuration.md lists the keys."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import NamedTuple

from pnni.model import identifiers
from pnni.model.config import DEFAULT_PRIORITY, LinkConfig, PeerGroup, SwitchConfig, peer_groups
from pnni.model.errors import unknown
from pnni.model.parsing import boolean, one_of, whole_number
from pnni.model.units import U32_MAX
from pnnid.configuration import document, keys, locations, settings
from pnnid.configuration.document import Section, Value
from pnnid.configuration.endpoint import Endpoint
from pnnid.configuration.peering import Peering, read_peerings

LINK_STATES = ("up", "down", "blackhole")
LOG_LEVELS = ("debug", "info", "warning", "error")
LOG_FORMATS = ("console", "json")


@dataclass(frozen=True, slots=True)
class Cable:
    """How a port reaches its neighbour. `index` counts the links to that neighbour, from 0."""

    port: int
    neighbor: str
    index: int
    connect: Endpoint | None
    state: str = "up"
    data_port: int = 0  # any
    keys: tuple[bytes, ...] = field(default=(), repr=False)


@dataclass(frozen=True, slots=True)
class ApiConfig:
    socket: Path
    listen: Endpoint | None = None
    token: str = field(default="", repr=False)


class Source(NamedTuple):
    """The file, and what the command line puts in place of its settings."""

    path: Path
    no_delay: bool = False
    log_level: str | None = None
    log_format: str | None = None
    record: Path | None = None
    capture: Path | None = None


@dataclass(frozen=True, slots=True)
class DaemonConfig:
    source: Source
    switch: SwitchConfig
    listen: Endpoint | None
    cables: tuple[Cable, ...]
    api: ApiConfig
    store: Path
    record: Path | None = None
    log_level: str = "info"
    log_format: str = "console"
    emulate_links: bool = True
    capture: Path | None = None
    peerings: tuple[Peering, ...] = ()


def load_config(path: Path) -> DaemonConfig:
    return read(Source(path), {})


def reread(old: DaemonConfig) -> DaemonConfig:
    return read(old.source, {(cable.neighbor, cable.index): cable.port for cable in old.cables})


def read(source: Source, ports: Mapping[tuple[str, int], int]) -> DaemonConfig:
    """`ports` are in use, by neighbour and index. A link keeps its own when others come or go."""
    path = source.path
    top = document.load(path).section(
        *("name", "group", "priority", "listen", "allow_unauthenticated", "defaults", "links"),
        *("address", "prefixes", "groups", "aggregation", "timers", "thresholds", "api", "log"),
        *("path_selection", "emulate_links", "routing", "clustering", *keys.KEY_SETTINGS),
        *("limits", "store", "record", "capture", "bgp_ls"),
    )
    name = top.require("name").read(identifiers.check_name)
    listen = top.get("listen", Endpoint.parse, None)
    links, cables = _links(top, name, listen, ports)
    allowed = top.get("allow_unauthenticated", boolean, False)
    exposed = [cable.neighbor for cable in cables if not cable.keys]
    if listen and exposed and not (listen.loopback or allowed):
        raise top["listen"].error(
            f"the link to {exposed[0]} has no key; to listen beyond loopback, give a `key_file`,"
            " or else `allow_unauthenticated: true`"
        )
    if "group" in top and "clustering" in top:
        raise top["clustering"].error("a switch that is given a `group` does not cluster")
    with top.whole.blamed():
        switch = SwitchConfig(
            name=name,
            groups=_groups(top),
            links=links,
            address=top.get("address", identifiers.parse_address, b""),
            prefixes=tuple(one.read(identifiers.parse_prefix) for one in top["prefixes"].items()),
            priority=top.get("priority", settings.priority, DEFAULT_PRIORITY),
            timers=settings.read_timers(top["timers"]),
            thresholds=settings.read_thresholds(top["thresholds"]),
            path_selection=settings.read_path_selection(top["path_selection"]),
            routing=top.get("routing", settings.routing, "link-state"),
            clustering=None if "group" in top else settings.read_clustering(top["clustering"]),
            limits=settings.read_limits(top["limits"]),
        )
    emulate = top.get("emulate_links", boolean, True) and not source.no_delay
    for value, link in zip(top["links"].items(), links if emulate else (), strict=False):
        with value.blamed():
            settings.check_emulable(link, switch.timers)
    log = top["log"].section("level", "format")
    level = log.get("level", one_of("level", LOG_LEVELS), "info")
    format = log.get("format", one_of("format", LOG_FORMATS), "console")
    beside = path.absolute().parent.joinpath
    record = top.get("record", beside, None)
    return DaemonConfig(
        source,
        switch,
        listen,
        cables,
        _api(top["api"], name),
        top.get("store", beside, locations.default_store(path, name)),
        source.record or record,
        source.log_level or level,
        source.log_format or format,
        emulate,
        source.capture or top.get("capture", beside, None),
        read_peerings(top["bgp_ls"], name),
    )


def _groups(top: Section) -> tuple[PeerGroup, ...]:
    path = top.get("group", settings.group_path, "")
    own = ["", *identifiers.group_ancestry(path)]
    ids, aggregations = {}, {"": settings.read_aggregation(top["aggregation"])}
    for key, value in top["groups"].entries():
        if (name := key.text()) not in own:
            raise key.error(f"{unknown('group', name, own[1:])}: only this switch's own apply")
        section = value.section("id", "aggregation")
        if "id" in section:
            ids[name] = section["id"].read(identifiers.parse_group_id)
        if "aggregation" in section:
            aggregations[name] = settings.read_aggregation(section["aggregation"])
    with top["groups"].blamed():
        return peer_groups(path, ids, aggregations)


def _links(
    top: Section, name: str, listen: Endpoint | None, ports: Mapping[tuple[str, int], int]
) -> tuple[tuple[LinkConfig, ...], tuple[Cable, ...]]:
    defaults = settings.read_defaults(top["defaults"])
    optics = settings.read_default_optics(top["defaults"])
    shared_keys = keys.read_keys(top)
    links: list[LinkConfig] = []
    cables: list[Cable] = []
    parallel: Counter[str] = Counter()
    lines: dict[int, int] = {}
    taken = set(ports.values())
    for position, value in enumerate(top["links"].items(), start=1):
        link = value.section(
            *("neighbor", "connect", "port", "data_port", "token", "state"),
            *settings.LINK_KEYS,
            *keys.KEY_SETTINGS,
        )
        neighbor = link.require("neighbor").read(identifiers.check_name)
        connect = link.get("connect", Endpoint.parse, None)
        unused = next(n for n in count(position) if not ports or not (n in taken or n in lines))
        port = ports.get((neighbor, parallel[neighbor]), unused)
        port = link.get("port", whole_number(1, U32_MAX - 1), port)
        if neighbor == name:
            raise value.error(f"a link cannot lead from {name} to itself")
        if connect is None and listen is None:
            raise value.error("this link can never come up: give it `connect`, or set `listen`")
        if port in lines:
            raise value.error(f"port {port} is already taken by the link on line {lines[port]}")
        lines[port] = value.line
        direction = settings.read_direction(link, defaults)
        values = direction._asdict() | settings.read_optics(link, optics)._asdict()
        links.append(LinkConfig(port=port, token=link.get("token", settings.token, 0), **values))
        state = link.get("state", one_of("state", LINK_STATES), "up")
        data_port = link.get("data_port", whole_number(1, 0xFFFF), 0)
        if data_port and any(cable.data_port == data_port for cable in cables):
            raise value.error(f"each link needs its own data_port, and {data_port} is taken")
        own_keys = keys.read_keys(link, shared_keys)
        cables.append(
            Cable(port, neighbor, parallel[neighbor], connect, state, data_port, own_keys)
        )
        parallel[neighbor] += 1
    return tuple(links), tuple(cables)


def _api(value: Value, name: str) -> ApiConfig:
    section, beside = value.section("socket", "listen", "token_file"), value.path.parent
    socket = section.get("socket", beside.joinpath, locations.default_socket(name))
    if len(os.fsencode(socket)) > locations.MAX_SOCKET_PATH:
        raise section["socket"].error(
            f"the API socket's path, {socket}, is over {locations.MAX_SOCKET_PATH} bytes long"
        )
    listen = section.get("listen", Endpoint.parse, None)
    if listen is None:
        return ApiConfig(socket)
    if "token_file" not in section:
        raise section["listen"].error("an API on TCP needs `token_file`")
    return ApiConfig(socket, listen, keys.read_token(section["token_file"]))
