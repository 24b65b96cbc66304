"""A daemon does not keep what it has finished with. These count objects, and never bytes."""

import gc
import sys
import weakref

import pytest

from pnnid.daemon import running
from pnnid.telemetry import journal
from pnnid.tuning import collector


@pytest.fixture
def no_automatic_collection():
    gc.disable()
    yield
    gc.enable()


class Cycle:
    def __init__(self):
        self.itself = self


def enough_to_grow_the_heap():
    share = 2 * (collector.MAX_GROWTH_RATIO - 1)
    return [object() for _ in range(int(share * sys.getallocatedblocks()))]


def test_long_stories_push_the_oldest_out_of_the_journal(bench):
    log = journal.Journal("a")
    fitting = journal.MAX_TOTAL_STEPS // journal.MAX_STEPS
    calls = [str(number) for number in range(2 * fitting)]
    for call in calls:
        for _ in range(journal.MAX_STEPS + 1):
            log.debug("route chosen", call=call)
    lengths = [len(log.story(call)) for call in calls]
    assert lengths == [0] * fitting + [journal.MAX_STEPS] * fitting
    assert (log.calls, log.steps) == (fitting, sum(lengths))


async def test_the_ends_of_a_released_call_need_no_collector(bench, no_automatic_collection):
    a, b = bench.config("a", ["b"]), bench.config("b", ["a"])
    async with running(a) as source, running(b) as destination:
        await bench.settled(source, destination)
        id = (await bench.call(a, "b"))["id"]
        ends = [weakref.ref(driver.plane.ends[id]) for driver in (source, destination)]
        await bench.ask(a, "DELETE", f"calls/{id}")
        await bench.until(lambda: not (source.plane.ends or destination.plane.ends))
        assert [end() for end in ends] == [None, None]


async def test_a_daemon_collects_old_cycles_when_its_heap_grows(
    bench, monkeypatch, no_automatic_collection
):
    monkeypatch.setattr(collector, "SECONDS_BETWEEN_LOOKS", 0.01)
    cycle = Cycle()
    gc.collect()  # moves it to the oldest generation
    async with running(bench.config("a", [])):
        cycle.ballast = enough_to_grow_the_heap()
        dead = weakref.ref(cycle)
        del cycle
        await bench.until(lambda: dead() is None)


def test_growth_counts_from_the_smallest_heap_since_the_last_collection(no_automatic_collection):
    ballast = enough_to_grow_the_heap()
    watcher = collector.Collector()
    dead = weakref.ref(Cycle())
    watcher.collect_if_grown()
    ballast.clear()
    watcher.collect_if_grown()
    assert dead() is not None
    ballast += enough_to_grow_the_heap()
    watcher.collect_if_grown()
    assert dead() is None
