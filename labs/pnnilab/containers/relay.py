"""How a Swarm lab's gateway and keepers talk: a line with a token and a word, then bytes."""

import asyncio
import hmac
import signal
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

PORT = 7102
DIRECTORY_FILE = "directory.json"
_TIMEOUT = 5.0


class Stream(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter


@cache
def _token() -> bytes:
    return Path("/run/secrets/token").read_bytes()


async def call(host: str, word: str) -> Stream:
    """Connect to a keeper or the gateway, and send the opening line."""
    reader, writer = await asyncio.wait_for(asyncio.open_connection(host, PORT), _TIMEOUT)
    writer.write(b"%s %s\n" % (_token(), word.encode()))
    return Stream(reader, writer)


async def serve(answer: Callable[[str, Stream], Awaitable[None]]) -> None:
    """Pass each connection that has the token to `answer`, with its word, until SIGTERM.

    It listens on all addresses, since the container's only network is the lab's.
    """

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, KeyError):
            line = await asyncio.wait_for(reader.readline(), _TIMEOUT)
            token, word = line.split()
            if hmac.compare_digest(token, _token()):
                await answer(word.decode(), Stream(reader, writer))

    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    with closing(await asyncio.start_server(accept, "0.0.0.0", PORT)):
        await stop.wait()


async def splice(client: Stream, server: Stream) -> None:
    """Copy both ways, until the server has finished sending."""

    async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
            writer.write_eof()

    upstream = asyncio.create_task(copy(client.reader, server.writer))
    try:
        await copy(server.reader, client.writer)
    finally:
        upstream.cancel()
        server.writer.close()
