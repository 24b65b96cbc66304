"""FRAME: connections and their frames."""

import asyncio

from pnni.wire.frame import Open
from pnni.wire.routing import Hello
from pnni.wire.topology import HorizontalLink
from pnnilab.conformance.connection import Line, framed
from pnnilab.conformance.target import DIALS_HIGH, DIALS_LOW, NAME
from pnnilab.conformance.testbed import Stage, case, opening, variants
from pnnilab.conformance.transcript import Failed, require, same


@case("FRAME-1")
async def cut_anywhere(stage: Stage) -> None:
    """An OPEN and a hello that come a few bytes at a time are understood."""
    t1 = stage.play(await stage.dial())
    stream = framed(opening(1)) + framed(t1.hello(two_way=False))
    for start in range(0, len(stream), 5):
        t1.line.write(stream[start : start + 5])
        await asyncio.sleep(0.002)
    await t1.expect(Hello, lambda hello: hello.remote_node == t1.node, "an echo")


@case("FRAME-1")
async def run_together(stage: Stage) -> None:
    """An OPEN and a hello that come in one segment are understood."""
    t1 = stage.play(await stage.dial())
    t1.say(opening(1), t1.hello(two_way=False))
    await t1.expect(Hello, lambda hello: hello.remote_node == t1.node, "an echo")


@case("FRAME-2")
async def answered(stage: Stage) -> None:
    """Each of two parallel links answers its OPEN with one of its own, and is its own port."""
    for port in (1, 4):
        line = await stage.dial(port)
        line.say(ours := opening(port))
        same("the port", (await line.expect(Hello)).port, port)
        require(isinstance(line.inbox[0], Open), "the first frame is not an OPEN")
        same("the OPEN", (await line.expect(Open))[:3], (NAME, ours.sender, ours.link_index))


_STRANGERS = {
    "unknown sender": Open("nobody", NAME, 0),
    "other receiver": Open("t1", "somebody", 0),
    "unknown index": Open("t1", NAME, 2),
    "no OPEN": None,
}


@variants("FRAME-3", _STRANGERS)
async def refused(stage: Stage, name: str) -> None:
    """A connection that begins with {} is closed without a word."""
    t1 = stage.play(await stage.dial())
    t1.say(_STRANGERS[name] or t1.hello())
    await t1.line.closes()
    same("what the switch sent", t1.line.inbox, [])


@case("FRAME-4")
async def second_connection(stage: Stage) -> None:
    """A second connection for a link is closed, and the first goes on."""
    t1, second = await stage.open(), await stage.dial()
    second.say(opening(1))
    await second.closes()
    await t1.greet()


@case("FRAME-5")
async def both_dial(stage: Stage) -> None:
    """When both ends dial at once, the connection of the name that sorts last survives."""
    dialled: list[Line] = []
    try:
        server = await asyncio.start_server(
            lambda *streams: dialled.append(stage.line(0, *streams)), *stage.switch.tester
        )
    except (OSError, UnicodeError) as error:
        raise Failed(f"the tester cannot listen on {stage.switch.tester}: {error}") from None
    stage.resources.callback(server.close)
    for port in (DIALS_LOW, DIALS_HIGH):
        ours = opening(port)

        def offered(name: str = ours.sender) -> list[Line]:
            live = (line for line in dialled if not line.closed)
            return [line for line in live if line.heard(Open, lambda one: one.receiver == name)]

        theirs = (await stage.log.until(offered, f"{ours.sender} was not dialled", longer=2))[0]
        own, theirs.port = await stage.dial(port), port
        own.say(ours)
        survivor, loser = (own, theirs) if ours.sender > NAME else (theirs, own)
        await loser.closes()
        if survivor is theirs:
            theirs.say(ours)
        await survivor.expect(Hello)


@case("FRAME-6")
async def closing_is_failure(stage: Stage) -> None:
    """A link whose connection closes is withdrawn, long before its hellos would time out."""
    t1, t2 = await stage.full(1), await stage.full(2)
    await t2.learns(HorizontalLink, lambda link: link.remote_node == t1.node)
    await t1.line.hang_up()
    await t2.forgets(HorizontalLink, lambda link: link.remote_node == t1.node)
