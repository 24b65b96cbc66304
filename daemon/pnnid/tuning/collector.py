"""When the garbage collector runs.

Python leaves reference cycles to the collector, which the daemon runs seldom for the sake of call
setup. Its oldest generation is then searched only after the heap has grown by about a million
objects. What lives long and dies in a cycle, as an adjacency does, would pile up until then. So
the daemon looks at its heap now and then, and collects in full if that has grown.
"""

import asyncio
import gc
import sys

# At Python's own 700, the collector takes a tenth of the time of a switch that sets calls up.
ALLOCATIONS_PER_COLLECTION = 10_000
SECONDS_BETWEEN_LOOKS = 30.0
MAX_GROWTH_RATIO = 1.05


class Collector:
    """Runs a full collection when the heap has grown. A steady switch so pays nothing."""

    def __init__(self) -> None:
        self._least_blocks = sys.getallocatedblocks()  # since the last full collection

    def collect_if_grown(self) -> None:
        blocks = sys.getallocatedblocks()
        if blocks > self._least_blocks * MAX_GROWTH_RATIO:
            gc.collect()
            self._least_blocks = sys.getallocatedblocks()
        else:
            self._least_blocks = min(self._least_blocks, blocks)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(SECONDS_BETWEEN_LOOKS)
            self.collect_if_grown()
