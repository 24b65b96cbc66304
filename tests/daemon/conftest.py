import asyncio
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import aiohttp
import pytest
import yaml

from pnni import show
from pnnid.cli.command import Failure
from pnnid.configuration.config import load_config
from pnnid.ctl.client import Client
from pnnid.telemetry import logs
from tests.support.commands import argv, eventually, held_port


def _answers(config, daemon):
    assert daemon.poll() is None
    with suppress(Failure):
        return Client(str(config.api.socket)).get("/v1/node")


class Bench:
    """Configurations for daemons that run in the test's own event loop."""

    def __init__(self, directory, stack):
        self._directory = directory
        self._stack = stack
        self._ports = {}

    def port(self, name):
        if name not in self._ports:
            self._ports[name] = held_port(self._stack)
        return self._ports[name]

    def file(self, name, neighbors, clustering=False, **more):
        links = [{"neighbor": far, "connect": f"127.0.0.1:{self.port(far)}"} for far in neighbors]
        config = {"name": name, "listen": f"127.0.0.1:{self.port(name)}", "links": links, **more}
        path = self._directory / f"{name}.yaml"
        path.write_text(yaml.safe_dump(config if clustering else {"group": ""} | config))
        return path

    def config(self, name, neighbors, **more):
        return load_config(self.file(name, neighbors, **more))

    @staticmethod
    async def ask(config, method, path, **body):
        """Returns the status and the document."""
        connector = aiohttp.UnixConnector(str(config.api.socket))
        async with aiohttp.ClientSession("http://localhost", connector=connector) as session:
            response = await session.request(method, f"/v1/{path}", json=body)
            return response.status, await response.json()

    async def call(self, config, destination, **more):
        body = {"destination": destination, "bandwidth_bps": 1000, **more}
        status, call = await self.ask(config, "POST", "calls", **body)
        assert status == 201, call
        return call

    async def carries(self, config, call):
        _, probed = await self.ask(config, "POST", f"calls/{call['id']}/probe", count=3)
        return probed.get("received") == 3

    @contextmanager
    def process(self, config, *flags):
        """The daemon as a process of its own, once its API answers."""
        command = argv("pnnid", "--config", config.source.path, "--log-format", "json", *flags)
        with (
            config.source.path.with_suffix(".log").open("a") as log,
            subprocess.Popen(command, stderr=log) as daemon,
        ):
            try:
                eventually(lambda: _answers(config, daemon))
                yield daemon
            finally:
                daemon.kill()

    @staticmethod
    async def until(condition):
        async with asyncio.timeout(20):
            while not condition():  # noqa: ASYNC110 - there is no event to wait for
                await asyncio.sleep(0.002)

    async def linked(self, *drivers):
        await self.until(
            lambda: all(row["state"] == "up" for one in drivers for row in show.links(one.switch))
        )

    async def settled(self, *drivers):
        await self.linked(*drivers)
        await self.until(lambda: all(one.switch.settled for one in drivers))


@pytest.fixture
def bench(runtime_dir):
    logs.configure("warning", "console")
    with ExitStack() as stack:
        yield Bench(runtime_dir, stack)
