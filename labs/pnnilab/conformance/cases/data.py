"""DATA: data frames."""

import asyncio
import socket

from pnni.model.errors import ProtocolError
from pnni.model.outputs import Label
from pnni.wire.data import CONTENT, LABEL, PROBE, Content, Kind, Probe
from pnni.wire.frame import Open
from pnni.wire.signalling import MessageType
from pnnilab.conformance.calls import Leg, connect_across
from pnnilab.conformance.cases.authentication import challenged
from pnnilab.conformance.connection import Line
from pnnilab.conformance.target import KEYED
from pnnilab.conformance.testbed import Stage, case, opening, variants
from pnnilab.conformance.transcript import Failed, require, same


class _DataPort:
    def __init__(self, stage: Stage, line: Line) -> None:
        family = socket.AF_INET6 if ":" in line.host else socket.AF_INET
        self._socket = stage.resources.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        self._socket.bind((line.host, 0))
        self._socket.setblocking(False)
        self._line = line
        self.number = self._socket.getsockname()[1]
        self.far = 0
        self.came: list[bytes] = []
        self.neighbour = stage.play(line)
        loop = asyncio.get_running_loop()
        loop.add_reader(self._socket, self._read)
        stage.resources.callback(loop.remove_reader, self._socket)

    def send(self, frame: bytes) -> None:
        self._line.log.note(self._line.port, False, "data", frame)
        self._socket.sendto(frame, (self._line.far_host, self.far))

    async def next(self) -> bytes:
        await self._line.log.until(lambda: self.came, f"no data came on port {self._line.port}")
        return self.came.pop(0)

    def _read(self) -> None:
        self.came.append(self._socket.recv(1 << 16))
        self._line.log.note(self._line.port, True, "data", self.came[-1])


async def _joined(stage: Stage, port: int) -> _DataPort:
    line = (await challenged(stage))[0] if port == KEYED else await stage.dial(port)
    data = _DataPort(stage, line)
    line.say(opening(port, data.number))
    data.far = (await line.expect(Open)).data_port
    require(data.far, "the switch has no data plane")
    await data.neighbour.greet()
    await data.neighbour.synchronise()
    return data


def _frame(leg: Leg, kind: Kind, number: int) -> bytes:
    label = LABEL.encode(Label(leg.label.vpci, leg.label.vci))
    return label + CONTENT.encode(Content(kind)) + PROBE.encode(Probe(7, number))


@case("DATA-1")
async def switched(stage: Stage) -> None:
    """Frames cross the switch in both directions, with only their label changed."""
    t1, t2 = await _joined(stage, 1), await _joined(stage, 2)
    upstream, downstream = await connect_across(t1.neighbour, t2.neighbour)
    t1.send(_frame(upstream, Kind.USER, 1))
    same("the frame", await t2.next(), _frame(downstream, Kind.USER, 1))
    t2.send(_frame(downstream, Kind.PROBE, 2))
    same("the frame", await t1.next(), _frame(upstream, Kind.PROBE, 2))


@case("DATA-2")
async def echo(stage: Stage) -> None:
    """A probe on a call that ends at the switch comes back as an echo."""
    t1 = await _joined(stage, 1)
    await (call := Leg.to_switch(t1.neighbour)).connected()
    t1.send(_frame(call, Kind.PROBE, 1))
    same("the echo", await t1.next(), _frame(call, Kind.ECHO, 1))


@variants("DATA-3", ("from another port", "of a released call", "of a pending call"))
async def dropped(stage: Stage, name: str) -> None:
    """A frame {} is dropped."""
    t1, t2 = await _joined(stage, 1), await _joined(stage, 2)
    good, onward = await connect_across(t1.neighbour, t2.neighbour)
    if name == "from another port":
        t2.far, far = t1.far, t2.far
        t2.send(_frame(good, Kind.USER, 1))
        t2.far = far
    else:
        bad, beyond = Leg.across(t1.neighbour, t2.neighbour), await Leg.arriving(t2.neighbour)
        if name == "of a released call":
            beyond.send(MessageType.CONNECT)
            await bad.connected()
            bad.release(16)
            await beyond.ended(16)
        t1.send(_frame(bad, Kind.USER, 1))
    t1.send(_frame(good, Kind.USER, 2))
    same("the first frame to come", await t2.next(), _frame(onward, Kind.USER, 2))


@case("DATA-4")
async def signed(stage: Stage) -> None:
    """With a key, a frame is taken once, even 1,023 behind. Later and altered ones are not."""
    t5 = await _joined(stage, KEYED)
    session = t5.neighbour.line.session
    assert session
    await (call := Leg.to_switch(t5.neighbour)).connected()
    probes = [session.sign_datagram(_frame(call, Kind.PROBE, number)) for number in range(1026)]
    altered, unsigned = probes[5][:-1] + bytes([probes[5][-1] ^ 1]), _frame(call, Kind.PROBE, 6)
    for frame in (probes[1024], probes[1], probes[0], probes[1], altered, unsigned, probes[1025]):
        t5.send(frame)
    try:
        echoes = [session.verify_datagram(await t5.next()) for _ in range(3)]
    except ProtocolError as error:
        raise Failed(str(error)) from None
    same("the echoes", echoes, [_frame(call, Kind.ECHO, number) for number in (1024, 1, 1025)])
