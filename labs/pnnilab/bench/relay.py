"""One process of the bare chain that calls are compared with. It needs only asyncio.

Its arguments are the descriptors of its upstream and downstream connections, or 0 for none, and
the sizes of a call's five messages. A message is its length, its kind, and padding. The first of
the chain also takes how many calls to keep under way. For each line of input, it runs for that
many seconds and prints how many calls were set up and released.
"""

import asyncio
import socket
import sys
from typing import Any

SETUP, PROCEEDING, CONNECT, RELEASE, COMPLETE = range(5)
_ANSWERS = {SETUP: PROCEEDING, RELEASE: COMPLETE}


class Relay:
    """Answers and passes on messages as a switch would, but looks only at their kind."""

    def __init__(self, sizes: list[int]) -> None:
        self.messages = [
            (size.to_bytes(2) + bytes([kind])).ljust(size) for kind, size in enumerate(sizes)
        ]
        self.upstream: Any = None
        self.downstream: Any = None
        self.calling = False
        self.calls = 0

    def take(self, message: bytes) -> None:
        kind = message[2]
        if kind in _ANSWERS:
            self.upstream.write(self.messages[_ANSWERS[kind]])
            if self.downstream:
                self.downstream.write(message)
            elif kind == SETUP:
                self.upstream.write(self.messages[CONNECT])
        elif kind == CONNECT and self.upstream:
            self.upstream.write(message)
        elif kind == CONNECT:  # at the first of the chain
            self.calls += 1
            self.downstream.write(self.messages[RELEASE])
            if self.calling:
                self.downstream.write(self.messages[SETUP])


class Side(asyncio.BufferedProtocol):
    """One of a relay's connections. It cuts the stream into messages."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._buffer = memoryview(bytearray(1 << 16))
        self._rest = b""

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        data = self._rest + self._buffer[:nbytes]
        at = 0
        while at + 2 <= len(data):
            end = at + int.from_bytes(data[at : at + 2])
            if end > len(data):
                break
            self._relay.take(data[at:end])
            at = end
        self._rest = data[at:]


async def _attach(relay: Relay, descriptor: int) -> asyncio.Transport:
    loop = asyncio.get_running_loop()
    connection = socket.socket(fileno=descriptor)
    transport, _ = await loop.create_connection(lambda: Side(relay), sock=connection)
    return transport


async def serve(upstream: int, downstream: int, window: int, *sizes: int) -> None:
    relay = Relay(list(sizes))
    if upstream:
        relay.upstream = await _attach(relay, upstream)
    if downstream:
        relay.downstream = await _attach(relay, downstream)
    print(flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        relay.calls = 0
        relay.calling = True
        for _ in range(window):
            relay.downstream.write(relay.messages[SETUP])
        await asyncio.sleep(float(line))
        relay.calling = False
        print(relay.calls, flush=True)


if __name__ == "__main__":
    asyncio.run(serve(*map(int, sys.argv[1:])))
