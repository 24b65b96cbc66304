"""The `pnnictl` command."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from pnni.model.errors import ProtocolError, UsageError
from pnni.model.units import parse_duration, parse_rate
from pnnid import command
from pnnid.command import DONE, REFUSED, Parser, checked, emit
from pnnid.ctl import render
from pnnid.ctl.client import Client

_MAX_HEX_CHARACTERS = 1 << 18


def _client(options: argparse.Namespace) -> Client:
    api = options.api
    if options.node:
        from pnnid.locations import default_socket

        api = str(default_socket(options.node))
    if not (api := api or os.environ.get("PNNI_API")):
        raise UsageError("say which switch, with --node NAME, --api SOCKET or PNNI_API")
    token = os.environ.get("PNNI_TOKEN", "")
    if options.token_file:
        try:
            with options.token_file.open(encoding="utf-8-sig", errors="replace") as file:
                token = file.read(1024)
        except OSError as error:
            raise UsageError(f"{options.token_file}: cannot be read: {error.strerror}") from None
    if not re.fullmatch("[!-~]*", token.strip()):
        raise UsageError("a token is one word of ASCII characters")
    return Client(api, token.strip())


def _needs(options: argparse.Namespace) -> dict[str, Any]:
    needs = {
        "destination": options.destination,
        "bandwidth_bps": options.bandwidth,
        "reverse_bandwidth_bps": options.reverse_bandwidth,
        "max_delay_us": options.max_delay,
        "max_jitter_us": options.max_jitter,
    }
    return {key: value for key, value in needs.items() if value is not None}


def _show(options: argparse.Namespace) -> int:
    emit(options, _client(options).get(f"/v1/{options.what}"), render.SHOW[options.what])
    return DONE


def _setup(options: argparse.Namespace) -> int:
    call = _client(options).request("POST", "/v1/calls", _needs(options))
    emit(options, call, render.call)
    return REFUSED if call["cause"] else DONE


def _one_call(options: argparse.Namespace) -> int:
    route = f"/v1/calls/{quote(os.fsencode(options.id), safe='')}"
    emit(options, _client(options).request(options.method, route), render.call)
    return DONE


def _path(options: argparse.Namespace) -> int:
    path = _client(options).get(f"/v1/path?{urlencode(_needs(options), errors='replace')}")
    emit(options, path, render.path)
    return DONE if path["found"] else REFUSED


def _link(options: argparse.Namespace) -> int:
    change = {"admin_state": options.state}
    row = _client(options).request("PATCH", f"/v1/links/{options.port}", change)
    emit(options, row, lambda row: command.listing(row, "port", "neighbor", "admin_state"))
    return DONE


def _decode(options: argparse.Namespace) -> int:
    from pnni.wire.describe import describe  # only this verb needs the codec

    text = (
        sys.stdin.read(_MAX_HEX_CHARACTERS + 1) if options.hex == ["-"] else " ".join(options.hex)
    )
    if len(text) > _MAX_HEX_CHARACTERS:
        raise UsageError("this is longer than any packet: the limit is 65535 bytes")
    try:
        data = bytes.fromhex(re.sub(r"[\s:]|0x", "", text))
    except ValueError:
        raise UsageError("the packet must be an even number of hexadecimal digits") from None
    try:
        emit(options, describe(data), render.tree)
    except ProtocolError as error:
        raise UsageError(f"malformed: {error}") from None
    return DONE


def _add_needs(parser: Parser, bandwidth_required: bool) -> None:
    rate, duration = checked(parse_rate), checked(parse_duration)
    add = parser.add_argument
    add("destination", metavar="DEST", help="a switch's name, or an address")
    add("--bandwidth", type=rate, required=bandwidth_required, metavar="RATE", help="such as 10M")
    add("--reverse-bandwidth", type=rate, metavar="RATE", help="towards the source; default 0")
    add("--max-delay", type=duration, metavar="TIME", help="such as 5ms")
    add("--max-jitter", type=duration, metavar="TIME", help="such as 200us")


def _parser() -> Parser:
    parser = Parser(
        prog="pnnictl",
        description="Inspect a running switch, and place calls from it.",
        example="pnnictl --node a1 show links\npnnictl --node a1 call setup b2 --bandwidth 10M",
    )
    parser.add_version()
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--node", "-n", metavar="NAME", help="a switch that uses its default socket")
    which.add_argument("--api", metavar="SOCKET", help="a socket's path, or http://HOST:PORT")
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="for an API on TCP")
    verb = parser.verbs()

    show = verb("show", "show the switch's state", "pnnictl --node a1 show database")
    show.add_argument("what", choices=render.SHOW)
    show.set_defaults(run=_show)

    example = "pnnictl --node a1 call setup b2 --bandwidth 10M --max-delay 5ms"
    call_verb = verb("call", "set up, show or release a call", example).verbs()
    setup = call_verb("setup", "set up a call and wait for the outcome", example)
    _add_needs(setup, bandwidth_required=True)
    setup.set_defaults(run=_setup)
    for name, method in (("show", "GET"), ("release", "DELETE")):
        one = call_verb(name, f"{name} a call", f"pnnictl --node a1 call {name} 5c1e07a2-1")
        one.add_argument("id", metavar="ID")
        one.set_defaults(run=_one_call, method=method)

    path = verb("path", "show the route that a call would try first", "pnnictl --node a1 path b2")
    _add_needs(path, bandwidth_required=False)
    path.set_defaults(run=_path)

    link = verb("link", "set the state of this end of a link", "pnnictl --node a1 link down 2")
    link.add_argument("state", choices=("up", "down", "blackhole"))
    link.add_argument("port", type=int, metavar="PORT")
    link.set_defaults(run=_link)

    decode = verb(
        "decode",
        "decode a routing packet or signalling message, without its frame",
        "pnnictl decode f0030000015a800000",
    )
    decode.add_argument("hex", nargs="+", metavar="HEX", help="or - to read standard input")
    decode.set_defaults(run=_decode)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return command.execute(_parser(), argv)
