"""The first process in each container of a Swarm lab: it starts and signals that node's daemon.

The configuration is fetched from the gateway at every start. A node that comes back, even in a new
container, thus has its links as they were last set.
"""

import asyncio
import signal
import sys
from contextlib import closing, suppress
from pathlib import Path

from pnnilab.containers import relay

_GATEWAY = "gateway"
_CONFIG, _API = Path("/run/pnni/pnnid.yaml"), "/run/pnni/api.sock"


class Keeper:
    def __init__(self, host: str) -> None:
        self._host = host
        self._daemon: asyncio.subprocess.Process | None = None
        self._paused = False
        self._starting = asyncio.Lock()

    @property
    def state(self) -> str:
        if self._daemon is None:
            return "waiting"
        if self._daemon.returncode is not None:
            return "stopped"
        return "paused" if self._paused else "running"

    async def run(self) -> None:
        starting = asyncio.create_task(self._start())
        await relay.serve(self._answer)
        starting.cancel()
        await self._signal(signal.SIGCONT)
        await self._signal(signal.SIGTERM)

    async def _answer(self, word: str, stream: relay.Stream) -> None:
        if word == "api":
            await relay.splice(stream, await asyncio.open_unix_connection(_API))
            return
        verb = (await stream[0].readline()).decode().strip()
        signals = {"kill": signal.SIGKILL, "pause": signal.SIGSTOP, "resume": signal.SIGCONT}
        if verb == "start":
            await self._start()
        elif verb in signals:
            await self._signal(signals[verb])
        stream[1].write(f"{self.state}\n".encode())

    async def _signal(self, number: signal.Signals) -> None:
        if self._daemon and self._daemon.returncode is None:
            self._daemon.send_signal(number)
            self._paused = number is signal.SIGSTOP
            if number in (signal.SIGKILL, signal.SIGTERM):
                await self._daemon.wait()

    async def _start(self) -> None:
        async with self._starting:
            if self.state in ("waiting", "stopped"):
                await asyncio.to_thread(_CONFIG.write_bytes, await self._configuration())
                self._daemon = await asyncio.create_subprocess_exec("pnnid", "--config", _CONFIG)

    async def _configuration(self) -> bytes:
        while True:
            with suppress(OSError):
                reader, writer = await relay.call(_GATEWAY, self._host)
                with closing(writer):
                    if config := await reader.read():
                        return config
            await asyncio.sleep(0.2)


if __name__ == "__main__":
    asyncio.run(Keeper(sys.argv[1]).run())
