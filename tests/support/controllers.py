"""A real GoBGP on loopback, behind a relay that keeps what passes."""

import asyncio
import json
import re
import shutil
import struct
import subprocess
from contextlib import asynccontextmanager, closing, suppress

import pytest

from pnnid.telemetry import pcapng

needs_gobgp = pytest.mark.skipif(not shutil.which("gobgpd"), reason="gobgpd is not installed")


def as_float(rate_bps):
    """A rate as BGP-LS carries it: bytes per second, in single precision."""
    return struct.unpack("f", struct.pack("f", rate_bps / 8))[0]


class GoBgp:
    def __init__(self, directory, port, own_as, peer_as):
        self._api = f"unix://{directory}/gobgp.sock"
        self._file = directory / "gobgp.json"
        own = {"as": own_as, "router-id": "192.0.2.9", "port": port}
        neighbor = {
            "config": {"neighbor-address": "127.0.0.1", "peer-as": peer_as},
            "transport": {"config": {"passive-mode": True}},
            "afi-safis": [{"config": {"afi-safi-name": "ls"}}],
        }
        listening = {"config": own | {"local-address-list": ["127.0.0.1"]}}
        self._file.write_text(json.dumps({"global": listening, "neighbors": [neighbor]}))

    def start(self):
        self._file.with_suffix(".sock").unlink(missing_ok=True)
        command = [
            "gobgpd",
            "-f",
            self._file,
            "-t",
            "json",
            "--api-hosts",
            self._api,
            "--pprof-disable",
            "-l",
            "debug",
        ]
        with self._file.with_suffix(".log").open("w") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def close(self):
        self._process.kill()
        self._process.wait()

    async def table(self):
        """Its nodes' attributes by name, and its links as (from, to, attributes).

        The client of GoBGP 3.10 lists the table's keys but cannot print link-state attributes.
        Those are taken from the daemon's log, which has them as it decoded them.
        """
        words = "--target", self._api, "-j", "global", "rib", "-a", "ls"
        asking = await asyncio.create_subprocess_exec("gobgp", *words, stdout=subprocess.PIPE)
        answer, told = (await asking.communicate())[0], {}
        for line in self._file.with_suffix(".log").read_text().split("\n")[:-1]:
            attributes = {one["type"]: one for one in json.loads(line).get("attributes", ())}
            if 29 in attributes:
                told[attributes[14]["value"][0]["nlri"]] = attributes[29]
        keys = () if asking.returncode else json.loads(answer)
        ends = {key: re.findall(r"\w{4}\.\w{4}\.\w{4}", key) for key in keys}
        nodes = {ids[0]: told[key]["node"] for key, ids in ends.items() if len(ids) == 1}
        links = [
            (*(nodes.get(id, {}).get("name") for id in ids), told[key]["link"])
            for key, ids in ends.items()
            if len(ids) == 2
        ]
        return {node["name"]: node for node in nodes.values()}, links


@asynccontextmanager
async def relay(port, capture):
    """Gives its own port. The capture has the controller on port 179."""
    section, blocks, relaying = pcapng.Section(), [pcapng.START], set()

    async def accept(*near):
        relaying.add(asyncio.current_task())
        ends, counts = (near[1].get_extra_info("peername"), ("127.0.0.1", 179)), [0, 0]

        async def copy(side, reader, writer):
            with closing(writer), suppress(OSError):
                while data := await reader.read(8192):
                    way = slice(None, None, -1 if side else 1)
                    packet = pcapng.tcp_packet(*ends[way], counts[way], pcapng.ACK, data)
                    blocks.append(
                        section.encode(pcapng.Packet(len(blocks) * 10**5, "bgp", True, packet))
                    )
                    counts[side] += len(data)
                    writer.write(data)

        with closing(near[1]), suppress(OSError):
            far = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(copy(0, near[0], far[1]), copy(1, far[0], near[1]))

    with closing(await asyncio.start_server(accept, "127.0.0.1", 0)) as server:
        yield server.sockets[0].getsockname()[1]
    await asyncio.wait_for(asyncio.gather(*relaying), 20)
    capture.write_bytes(b"".join(blocks))
