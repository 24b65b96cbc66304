"""FRAME: connections and their frames."""

import asyncio

from pnni.wire.frame import Open
from pnni.wire.routing import Hello
from pnni.wire.topology import HorizontalLink
from pnnilab.conformance.connection import Connection, framed
from pnnilab.conformance.registry import case, variants
from pnnilab.conformance.target import DIALS_HIGH, DIALS_LOW, NAME
from pnnilab.conformance.testbed import Testbed, open_for
from pnnilab.conformance.transcript import Failed, require, require_equal


@case("FRAME-1")
async def cut_anywhere(testbed: Testbed) -> None:
    """An OPEN and a hello that come a few bytes at a time are understood."""
    t1 = testbed.add_neighbour(await testbed.dial())
    stream = framed(open_for(1)) + framed(t1.hello(two_way=False))
    for start in range(0, len(stream), 5):
        t1.write(stream[start : start + 5])
        await asyncio.sleep(0.002)
    await t1.expect(Hello, lambda hello: hello.remote_node == t1.node, "an echo")


@case("FRAME-1")
async def run_together(testbed: Testbed) -> None:
    """An OPEN and a hello that come in one segment are understood."""
    t1 = testbed.add_neighbour(await testbed.dial())
    t1.send(open_for(1), t1.hello(two_way=False))
    await t1.expect(Hello, lambda hello: hello.remote_node == t1.node, "an echo")


@case("FRAME-2")
async def answered(testbed: Testbed) -> None:
    """Each of two parallel links answers its OPEN with one of its own, and is its own port."""
    for port in (1, 4):
        connection = await testbed.dial(port)
        ours = open_for(port)
        connection.send(ours)
        hello = await connection.expect(Hello)
        require_equal("the port", hello.port, port)
        require(isinstance(connection.inbox[0], Open), "the first frame is not an OPEN")
        theirs = await connection.expect(Open)
        found = theirs.sender, theirs.receiver, theirs.link_index
        require_equal("the OPEN", found, (NAME, ours.sender, ours.link_index))


_STRANGERS = {
    "unknown sender": Open("nobody", NAME, 0),
    "other receiver": Open("t1", "somebody", 0),
    "unknown index": Open("t1", NAME, 2),
    "no OPEN": None,
}


@variants("FRAME-3", _STRANGERS)
async def refused(testbed: Testbed, name: str) -> None:
    """A connection that begins with {} is closed without a word."""
    t1 = testbed.add_neighbour(await testbed.dial())
    stranger = _STRANGERS[name]
    t1.send(t1.hello() if stranger is None else stranger)
    await t1.expect_close()
    require_equal("what the switch sent", t1.connection.inbox, [])


@case("FRAME-4")
async def second_connection(testbed: Testbed) -> None:
    """A second connection for a link is closed, and the first goes on."""
    t1 = await testbed.open()
    second = await testbed.dial()
    second.send(open_for(1))
    await second.expect_close()
    await t1.exchange_hellos()


@case("FRAME-5")
async def both_dial(testbed: Testbed) -> None:
    """When both ends dial at once, the connection of the name that sorts last survives."""
    dialled: list[Connection] = []
    try:
        server = await asyncio.start_server(
            lambda *streams: dialled.append(testbed.add_connection(0, *streams)),
            *testbed.switch.tester,
        )
    except (OSError, UnicodeError) as error:
        raise Failed(f"the tester cannot listen on {testbed.switch.tester}: {error}") from None
    testbed.resources.callback(server.close)
    for port in (DIALS_LOW, DIALS_HIGH):
        ours = open_for(port)

        def offered(name: str = ours.sender) -> list[Connection]:
            live = (connection for connection in dialled if not connection.closed)
            return [
                connection
                for connection in live
                if connection.received(Open, lambda one: one.receiver == name)
            ]

        theirs, *_ = await testbed.wait_until(offered, f"{ours.sender} was not dialled", longer=2)
        own = await testbed.dial(port)
        theirs.port = port
        own.send(ours)
        survivor, loser = (own, theirs) if ours.sender > NAME else (theirs, own)
        await loser.expect_close()
        if survivor is theirs:
            theirs.send(ours)
        await survivor.expect(Hello)


@case("FRAME-6")
async def closing_is_failure(testbed: Testbed) -> None:
    """A link whose connection closes is withdrawn, long before its hellos would time out."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    await t2.expect_advertised(HorizontalLink, lambda link: link.remote_node == t1.node)
    await t1.disconnect()
    await t2.expect_withdrawn(HorizontalLink, lambda link: link.remote_node == t1.node)
