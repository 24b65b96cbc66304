"""A Swarm lab's way in. It runs on the manager, where it shares the lab's directories.

For each node it offers two Unix sockets, which lead to the API and to the keeper. It also hands
the keepers their configurations.
"""

import asyncio
import json
import os
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from pnnilab.containers import relay

_SOCKETS = Path("/run/pnni")


async def _pass_on(
    host: str, word: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """Join a local connection to the keeper on `host`, which `word` tells what is wanted."""
    with closing(writer), suppress(OSError):
        keeper = await relay.call(host, word)
        await relay.splice(relay.Stream(reader, writer), keeper)


async def _run(configs: Path, directory: dict[str, list[str]]) -> None:
    """Serve until SIGTERM. `directory` names each host's API socket and configuration file."""
    for host, (socket, _) in directory.items():
        api = _SOCKETS / socket
        for word, path in (("api", api), ("keeper", api.with_suffix(".keeper"))):
            await asyncio.start_unix_server(partial(_pass_on, host, word), path)

    async def hand_out(host: str, stream: relay.Stream) -> None:
        _, config_file = directory[host]
        stream.writer.write((configs / config_file).read_bytes())

    await relay.serve(hand_out)


if __name__ == "__main__":
    os.umask(0o177)
    shared = Path(sys.argv[1])
    asyncio.run(_run(shared, json.loads((shared / relay.DIRECTORY_FILE).read_bytes())))
