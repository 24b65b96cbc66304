"""How a Swarm lab's gateway and keepers talk: a line with a token and a word, then bytes."""

import asyncio
import hmac
import signal
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import TypeAlias

PORT = 7102
DIRECTORY_FILE = "directory.json"
_TIMEOUT = 5.0

Stream: TypeAlias = tuple[asyncio.StreamReader, asyncio.StreamWriter]


@cache
def _token() -> bytes:
    return Path("/run/secrets/token").read_bytes()


async def call(host: str, word: str) -> Stream:
    reader, writer = await asyncio.wait_for(asyncio.open_connection(host, PORT), _TIMEOUT)
    writer.write(b"%s %s\n" % (_token(), word.encode()))
    return reader, writer


async def serve(answer: Callable[[str, Stream], Awaitable[None]]) -> None:
    """Until SIGTERM. The only network that the container has is the lab's."""

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, KeyError):
            token, word = (await asyncio.wait_for(reader.readline(), _TIMEOUT)).split()
            if hmac.compare_digest(token, _token()):
                await answer(word.decode(), (reader, writer))

    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    with closing(await asyncio.start_server(accept, "0.0.0.0", PORT)):
        await stop.wait()


async def splice(client: Stream, server: Stream) -> None:
    """Copy both ways, until the server has said all."""

    async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
            writer.write_eof()

    asking = asyncio.create_task(copy(client[0], server[1]))
    try:
        await copy(server[0], client[1])
    finally:
        asking.cancel()
        server[1].close()
