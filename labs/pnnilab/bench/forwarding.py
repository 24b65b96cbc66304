"""Frames per second through one switch, beside a bare asyncio relay.

The switch is a real `pnnid` process in the middle of a call. Its two neighbours run here, and once
the call is connected, the benchmark sends and receives on their sockets. The relay is a process
too, and gets the same load from the same code, but checks and makes no signatures.
"""

import asyncio
import select
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from pnni import show
from pnni.model.qos import Request
from pnni.wire.data import CONTENT, Content, Kind
from pnnid import daemon
from pnnid.cli.command import Failure
from pnnid.configuration.config import load_config
from pnnid.configuration.endpoint import Endpoint
from pnnid.configuration.settings import Direction
from pnnid.plane.port import MAX_DATAGRAM, datagram_socket
from pnnid.telemetry import logs
from pnnilab.backends.process import hold_port
from pnnilab.bench import measures
from pnnilab.host.pace import cpu_seconds
from pnnilab.model.configs import config_name, daemon_configs, write_configs
from pnnilab.model.lab import Lab, Link, Node

PAYLOADS = (48, 1400)
_ROUND = 0.5  # seconds; our own daemons stand still for this long, which their hellos allow
_WINDOW, _BURST = 512, 32
_RELAY = """
import asyncio, socket, sys

class Relay(asyncio.DatagramProtocol):
    def connection_made(self, transport):
        self.transport, self.to = transport, ("127.0.0.1", int(sys.argv[2]))
        transport.max_size = 65536  # the default of 256 KiB costs an mmap per datagram

    def datagram_received(self, data, sender):
        self.transport.sendto(data, self.to)

loop = asyncio.new_event_loop()
entry = socket.socket(fileno=int(sys.argv[1]))
loop.run_until_complete(loop.create_datagram_endpoint(Relay, sock=entry))
loop.add_reader(0, loop.stop)
print(flush=True)
loop.run_forever()
"""


class _Subject(NamedTuple):
    pid: int
    source: socket.socket
    entry: tuple[Any, ...]
    sink: socket.socket
    label: bytes
    sign: Callable[[bytes], bytes]


def run(rounds: int, progress: Callable[[str], None]) -> dict[str, Any]:
    logs.configure("error", "console")
    rows = []
    for delay_us, keys in ((0, False), (0, True), (1000, True)):
        progress(f"links of {delay_us} us, {'with' if keys else 'without'} keys")
        rows += asyncio.run(_compare(delay_us, keys, rounds))
    return {"rounds": rounds, "rows": rows}


async def _compare(delay_us: int, keys: bool, rounds: int) -> list[dict[str, Any]]:
    rows = []
    async with _switch(delay_us, keys) as switch:
        with _relay(switch) as relay:
            for size in PAYLOADS:
                pairs = []
                for _ in range(rounds):
                    ours = _load(switch, size)
                    await asyncio.sleep(0.05)
                    pairs.append((ours, _load(relay, size)))
                    await asyncio.sleep(0.05)
                rates, costs = zip(*(ours for ours, _ in pairs), strict=True)
                bare_rates, bare_costs = zip(*(bare for _, bare in pairs), strict=True)
                ratios = [ours / bare for ours, bare in zip(rates, bare_rates, strict=True)]
                rows.append(
                    {
                        "keys": keys,
                        "delay_us": delay_us,
                        "payload_bytes": size,
                        "switch_per_s": round(statistics.median(rates)),
                        "relay_per_s": round(statistics.median(bare_rates)),
                        "times_relay": round(statistics.median(ratios), 2),
                        "least": round(min(ratios), 2),
                        "most": round(max(ratios), 2),
                        "switch_cpu_us": round(statistics.median(costs), 1),
                        "relay_cpu_us": round(statistics.median(bare_costs), 1),
                    }
                )
    return rows


def _load(subject: _Subject, size: int) -> tuple[float, float]:
    """Keep a window of frames under way. Returns their rate, and the processor time for each."""
    frame = subject.label + CONTENT.encode(Content(Kind.USER)) + bytes(size)
    buffer = bytearray(MAX_DATAGRAM)
    under_way = received = 0
    began, used = time.monotonic(), cpu_seconds([subject.pid])
    while (sending := time.monotonic() < began + _ROUND) or under_way > 0:
        for _ in range(min(_BURST, _WINDOW - under_way) if sending else 0):
            subject.source.sendto(subject.sign(frame), subject.entry)
            under_way += 1
        if (under_way >= _WINDOW or not sending) and not _readable(subject.sink):
            under_way = 0  # they have been dropped
        with suppress(BlockingIOError):
            while True:
                subject.sink.recv_into(buffer)
                received, under_way = received + 1, under_way - 1
    if not received:
        raise Failure("no frame came through")
    seconds, used = time.monotonic() - began, cpu_seconds([subject.pid]) - used
    return received / seconds, 1e6 * used / received


def _readable(one: socket.socket) -> bool:
    return bool(select.select([one], [], [], 0.02)[0])


@contextmanager
def _relay(like: _Subject) -> Iterator[_Subject]:
    source, entry, sink = (datagram_socket(("127.0.0.1", 0)) for _ in range(3))
    words = ["-c", _RELAY, str(entry.fileno()), str(sink.getsockname()[1])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with source, entry, sink, measures.python(words, pass_fds=[entry.fileno()], **pipes) as process:
        assert process.stdout
        process.stdout.readline()
        yield _Subject(process.pid, source, entry.getsockname(), sink, like.label, like.sign)


@asynccontextmanager
async def _switch(delay_us: int, keys: bool) -> AsyncIterator[_Subject]:
    way = Direction(delay_us=delay_us)
    links = Link(("a", "b"), way, way), Link(("b", "c"), way, way)
    lab = Lab(name="bench", nodes=dict.fromkeys("abc", Node()), links=links, authenticate=keys)
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        places = {n: Endpoint(*stack.enter_context(hold_port()).getsockname()) for n in lab.nodes}
        write_configs(
            directory,
            daemon_configs(
                lab, places.__getitem__, lambda end: places[end.node], lambda n: f"{n}.sock"
            ),
        )
        files = {node: directory / config_name(node) for node in lab.nodes}
        words = ["-m", "pnnid", "--config", str(files["b"]), "--log-level", "error"]
        middle = stack.enter_context(measures.python(words))
        a, c = [
            await stack.enter_async_context(daemon.running(load_config(files[n]))) for n in "ac"
        ]
        deadline = a.now + 30
        while a.now < deadline:
            if show.path(a.switch, "c", Request(0))["found"]:
                break
            await asyncio.sleep(0.02)
        call = a.switch.setup_call("c", Request(way.bandwidth_bps), a.now)
        await a.wait_for_outcome(call)
        entry, sink = a.plane.ports[1].route, c.plane.ports[1].route
        if not (entry and sink and call in a.plane.ends):
            raise Failure("the call did not connect")
        session, label = a.plane.ports[1].session, a.plane.ends[call].forward.label
        yield _Subject(
            middle.pid, *entry, sink[0], label, session.sign_datagram if session else bytes
        )
