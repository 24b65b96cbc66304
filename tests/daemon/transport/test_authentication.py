"""Links with keys. The scripted neighbour follows docs/wire-format.md, and not our own code."""

import asyncio
import contextlib
import hmac
import json
import random
import struct

import aiohttp
import pytest
import structlog

from pnni import show
from pnni.model.errors import UsageError
from pnni.model.qos import Request
from pnni.wire.authentication import REPLAY_WINDOW, Session, Unauthentic
from pnni.wire.frame import OPEN, Open
from pnnid.daemon import running
from pnnid.plane.port import datagram_socket
from tests.support.vectors import HELLO

OLD, NEW, OTHER = ("old" * 11, "new" * 11, "bad" * 11)


def header(channel, payload, trailer=0):
    return struct.pack(">2sBBHH", b"PN", 1, channel, len(payload), trailer) + payload


class Neighbour:
    """Plays b, and dials a."""

    def __init__(self, reader, writer):
        self.reader, self.write, self.counter = reader, writer.write, 0

    async def greet(self, key):
        self.write(header(3, b"c" * 16))
        answer = await self.reader.readexactly(24)
        assert answer[:8] == header(3, bytes(16))[:8]
        self.keys = {
            use: hmac.digest(key.encode(), b"pnni %s %s" % (use, b"c" * 16 + answer[8:]), "sha256")
            for use in (b"stream dialler", b"stream listener", b"data dialler")
        }

    def signed(self, channel, payload):
        self.counter += 1
        message = header(channel, payload, 40) + struct.pack(">Q", self.counter)
        return message + hmac.digest(self.keys[b"stream dialler"], message, "sha256")

    def opening(self, data_port=0):
        return self.signed(0, OPEN.encode(Open("b", "a", 0, data_port)))

    def datagram(self, counter):
        message = bytes(6) + struct.pack(">Q", counter)
        return message + hmac.digest(self.keys[b"data dialler"], message, "sha256")[:16]

    async def frame(self):
        head = await self.reader.readexactly(8)
        rest = await self.reader.readexactly(sum(struct.unpack(">HH", head[4:])))
        expected = hmac.digest(self.keys[b"stream listener"], head + rest[:-32], "sha256")
        assert rest[-32:] == expected
        return head[3], rest[:-40], int.from_bytes(rest[-40:-32])

    async def rest(self):
        with contextlib.suppress(ConnectionError):
            return await self.reader.read()
        return b""


@contextlib.asynccontextmanager
async def dialling(bench):
    reader, writer = await asyncio.open_connection("127.0.0.1", bench.port("a"))
    with contextlib.closing(writer):
        async with asyncio.timeout(20):
            yield Neighbour(reader, writer)


@pytest.fixture
async def a(bench):
    async with running(bench.config("a", [], links=[{"neighbor": "b"}], keys=[OLD])) as driver:
        yield driver


async def test_frames_are_signed_as_the_manual_says_and_a_replay_closes_the_link(bench, a):
    async with dialling(bench) as b:
        await b.greet(OLD)
        b.write(b.opening())
        assert [(await b.frame())[::2] for _ in range(2)] == [(0, 1), (1, 2)]
        b.write(hello := b.signed(1, HELLO))
        await bench.until(
            lambda: (
                show.counter(a.switch, "hello_mismatches") or show.links(a.switch)[0]["neighbor"]
            )
        )
        b.write(hello)
        await b.rest()
    assert (a.counters["replayed"], show.links(a.switch)[0]["state"]) == (1, "down")


async def test_a_recorded_connection_cannot_be_played_again(bench, a):
    async with dialling(bench) as b:
        await b.greet(OLD)
        b.write(recorded := b.opening())
        await b.frame()
    await bench.until(lambda: show.links(a.switch)[0]["state"] == "down")
    async with dialling(bench) as b:
        await b.greet(OLD)
        b.write(recorded)
        assert await b.rest() == b""
    assert (a.counters["wrong_key"], a.counters["connections"]) == (1, 1)


@pytest.mark.parametrize(
    ("fault", "counter"),
    [
        ("key", "wrong_key"),
        ("bit", "wrong_key"),
        ("no challenge", "missing_key"),
        ("bare", "missing_key"),
    ],
)
async def test_a_stranger_is_told_nothing_and_is_counted(bench, a, fault, counter):
    async with dialling(bench) as b:
        data = header(0, OPEN.encode(Open("b", "a", 0)))
        if fault != "no challenge":
            await b.greet(OTHER if fault == "key" else OLD)
        if fault in ("key", "bit"):
            data = bytearray(b.opening())
            data[15] ^= fault == "bit"  # in the data port
        b.write(data)
        assert await b.rest() == b""
    assert +a.counters == {counter: 1}


async def test_forged_and_replayed_data_frames_are_dropped_and_counted(bench, a):
    async with dialling(bench) as b:
        with datagram_socket(("127.0.0.1", 0)) as udp:
            await b.greet(OLD)
            b.write(b.opening(udp.getsockname()[1]))
            port = OPEN.decode((await b.frame())[1]).data_port
            for data in (*map(b.datagram, (2, 1, 2)), b"\1" + b.datagram(3)[1:], bytes(6), b""):
                udp.sendto(data, ("127.0.0.1", port))
            counters = a.plane.ports[1].counters
            await bench.until(lambda: counters()["wrong_key"] == 3)
            assert (counters()["unknown_label"], counters()["replayed"]) == (2, 1)


def test_the_replay_window_agrees_with_a_set_and_nothing_can_be_reflected():
    sender, receiver = Session([b"k"], True, b"1", b"2"), Session([b"k"], False, b"2", b"1")
    frames = [sender.sign_datagram(b"x") for _ in range(5000)]
    rng, taken, newest = random.Random(0), set(), 0
    for step in range(8000):
        index = min(max(step * 5 // 8 + round(rng.gauss(0, 400)), 0), 4999)
        fresh = index not in taken and newest - index < REPLAY_WINDOW
        with contextlib.nullcontext() if fresh else pytest.raises(Unauthentic, match="come before"):
            assert receiver.verify_datagram(frames[index]) == b"x"
            taken.add(index)
            newest = max(newest, index)
    with pytest.raises(Unauthentic, match="another key"):
        sender.verify_datagram(frames[0])


@pytest.mark.parametrize(
    ("ours", "theirs"), [([OLD], [OLD, NEW]), ([OLD, NEW], [NEW, OLD]), ([NEW, OLD], [NEW])]
)
async def test_each_step_of_a_rollover_carries_calls_and_shows_no_key(bench, ours, theirs):
    configs = (
        bench.config("a", ["b"], keys=ours, group="A"),
        bench.config("b", ["a"], keys=theirs, group="A"),
    )
    with structlog.testing.capture_logs() as logged:
        async with running(configs[0]) as a, running(configs[1]) as b:
            await bench.settled(a, b)
            await a.wait_for_outcome(call := a.switch.setup_call("b", Request(1000), a.now))
            connector = aiohttp.UnixConnector(str(configs[0].api.socket))
            async with aiohttp.ClientSession("http://localhost", connector=connector) as session:
                probed = await (await session.post(f"/v1/calls/{call}/probe")).json()
                shown = [await (await session.get(f"/v1/{r}")).text() for r in ("node", "links")]
    assert probed["received"] == probed["sent"]
    assert not any(key in json.dumps([shown, logged, configs], default=repr) for key in (OLD, NEW))


@pytest.mark.parametrize(
    ("theirs", "counter"), [({"keys": [NEW]}, "wrong_key"), ({}, "missing_key")]
)
async def test_daemons_whose_keys_differ_both_say_so(bench, theirs, counter):
    async with (
        running(bench.config("a", ["b"], keys=[OLD])) as a,
        running(bench.config("b", ["a"], **theirs)) as b,
    ):
        await bench.until(lambda: a.counters[counter] and b.counters[counter])
        assert not (a.counters["connections"] or b.counters["connections"])


def test_keys_come_from_a_file_and_a_link_may_have_its_own(bench, runtime_dir):
    (runtime_dir / "key").write_bytes(f"\ufeff{NEW}\r\n\r\n {OLD} \r\n".encode())
    links = [{"neighbor": "b"}, {"neighbor": "c", "keys": [OTHER]}]
    config = bench.config("a", [], links=links, key_file="key", listen="0.0.0.0:7101")
    assert [transport.keys for transport in config.transports] == [
        (NEW.encode(), OLD.encode()),
        (OTHER.encode(),),
    ]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"keys": [OLD[:31]]}, "at least 32"),
        ({"keys": [OLD, NEW, OTHER]}, "there are 3 keys"),
        ({"keys": []}, "there are 0 keys"),
        ({"keys": OLD}, "expected a list"),
        ({"keys": [OLD], "key_file": "key"}, "not both"),
        ({"key_file": "absent"}, "absent"),
    ],
)
def test_bad_keys_are_refused_without_being_quoted(bench, given, cause):
    with pytest.raises(UsageError, match=cause) as refusal:
        bench.config("a", ["b"], **given)
    assert "oldold" not in str(refusal.value)
