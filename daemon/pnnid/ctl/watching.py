"""The verbs that watch a switch as it runs: `monitor`, `capture`, and `dissector` to read that."""

import argparse
import json
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlencode

from pnni.model.errors import UsageError
from pnni.model.parsing import whole_number
from pnnid.cli import command
from pnnid.cli.command import DONE, Parser, checked, emit, writing
from pnnid.ctl import render
from pnnid.ctl.client import Client
from pnnid.telemetry import pcapng


@contextmanager
def _until_stopped(seconds: float | None) -> Iterator[None]:
    """End the block without an error on Ctrl-C, on SIGTERM, or after `seconds`."""
    numbers = signal.SIGALRM, signal.SIGTERM
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    try:
        with suppress(KeyboardInterrupt):
            delay = 0 if seconds is None else max(seconds, 1e-3)  # 0 sets no timer
            signal.setitimer(signal.ITIMER_REAL, delay)
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _monitor(options: argparse.Namespace) -> int:
    query = {"level": options.level}
    if options.call:
        query["call"] = options.call
    route = f"/v1/events?{urlencode(query, errors='replace')}"
    with Client.chosen(options).stream(route) as stream, _until_stopped(options.duration):
        print("monitoring", file=sys.stderr, flush=True)
        for line in islice(stream, options.count):
            event = json.loads(line)
            print(json.dumps(event) if options.json else render.event(event), flush=True)
    return DONE


def _copy(stream: BinaryIO, file: BinaryIO, options: argparse.Namespace) -> int:
    """Copy a capture until its time or count is reached. Return how many packets that was."""
    count = 0
    with _until_stopped(options.duration):
        print("capturing", file=sys.stderr, flush=True)
        for kind, block in pcapng.blocks(stream):
            if kind == pcapng.PACKET:
                count += 1
            file.write(block)
            file.flush()
            if count == options.count:
                break
    return count


def _capture(options: argparse.Namespace) -> int:
    piped = options.output is None or str(options.output) == "-"
    if piped and (options.json or sys.stdout.isatty()):
        raise UsageError("name a file with -w, or pipe the capture into `wireshark -k -i -`")
    query = urlencode([("link", link) for link in options.links], errors="replace")
    with Client.chosen(options).stream(f"/v1/capture?{query}") as stream:
        if piped:
            _copy(stream, sys.stdout.buffer, options)
            return DONE
        magic = pcapng.START[:4]
        with writing(options.output, magic) as file:
            packets = _copy(stream, file, options)
    emit(options, {"file": str(options.output), "packets": packets}, render.capture)
    return DONE


def _dissector(options: argparse.Namespace) -> int:
    from pnnid.telemetry.wireshark import dissector

    path = options.output
    if options.install:
        path = Path.home() / ".local/lib/wireshark/plugins/pnni.lua"
        with suppress(OSError):  # writing the file says what is wrong
            path.parent.mkdir(parents=True, exist_ok=True)
    if path is None:
        emit(options, dissector(), str)
        return DONE
    text = dissector().encode()
    first_words = text[:24]
    with writing(path, first_words) as file:
        file.write(text)
    emit(options, {"file": str(path)}, lambda done: f"Wrote {done['file']}")
    return DONE


def _add_limits(parser: Parser, what: str) -> None:
    count, seconds = checked(whole_number(1, 10**12)), checked(command.seconds)
    parser.add_argument("--count", type=count, metavar="N", help=f"stop after so many {what}")
    parser.add_argument("--duration", type=seconds, metavar="SECONDS", help="stop after so long")


def add_verbs(verb: Callable[[str, str, str], Parser]) -> None:
    summary = "print the switch's events as they happen; with --json, one document to a line"
    monitor = verb("monitor", summary, "pnnictl --node a1 monitor --level debug")
    levels = "debug", "info", "warning", "error"
    hint = "debug adds every change of state"
    monitor.add_argument("--level", choices=levels, default="info", help=hint)
    monitor.add_argument("--call", metavar="ID", help="only the events of this call")
    _add_limits(monitor, "events")
    monitor.set_defaults(run=_monitor)

    capture = verb(
        "capture",
        "write what crosses the switch's links as pcapng",
        "pnnictl --node a1 capture a2 -w a1-a2.pcapng --duration 10\n"
        "pnnictl --node a1 capture | wireshark -k -i -",
    )
    hint = "a neighbour's name or a port; default: every connection"
    capture.add_argument("links", nargs="*", metavar="LINK", help=hint)
    hint = "default: standard output"
    capture.add_argument("-w", "--output", type=Path, metavar="FILE", help=hint)
    _add_limits(capture, "packets")
    capture.set_defaults(run=_capture)

    summary = "write the Lua dissector with which Wireshark reads captures"
    dissector = verb("dissector", summary, "pnnictl dissector --install")
    where = dissector.add_mutually_exclusive_group()
    where.add_argument("-o", "--output", type=Path, metavar="FILE", help=hint)
    where.add_argument("--install", action="store_true", help="among your Wireshark plugins")
    dissector.set_defaults(run=_dissector)
