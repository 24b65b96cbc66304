import asyncio
from contextlib import ExitStack

import pytest
import yaml

from pnni import show
from pnnid import logs
from pnnid.config import load_config
from tests.support.commands import held_port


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
