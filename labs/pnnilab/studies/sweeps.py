"""Where a study's jobs run: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from pnni import __version__
from pnni.model.errors import UsageError
from pnnid.cli.command import Failure
from pnnilab.reports.progress import Progress
from pnnilab.studies.interface import Sweep

_CONNECT_TIMEOUT = 10
_WORKER_TIMEOUT = 60


def _sweep(submit: Callable[..., Any], completed: Callable[[list[Any]], Iterable[Any]]) -> Sweep:
    """A `Sweep` made from an executor's `submit` and `as_completed`."""

    def sweep(
        what: str, job: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
    ) -> list[Any]:
        futures = [submit(job, *some) for some in arguments]
        progress = Progress(what, len(futures))
        results = {}
        # Each is fetched at once, so that it is not lost with the worker that holds it.
        for future in completed(futures):
            results[future] = future.result()
            progress(len(results))
        progress.finish(always=True)
        return [results[future] for future in futures]

    return sweep


def pool(scheduler: str | None, jobs: int) -> AbstractContextManager[Sweep]:
    """The Dask cluster at `scheduler`, or else this many processes here."""
    return cluster(scheduler) if scheduler else local(jobs)


@contextmanager
def local(jobs: int) -> Iterator[Sweep]:
    """A sweep on `jobs` processes of this machine, which are killed afterwards."""
    ignoring = signal.SIGINT, signal.SIG_IGN  # Ctrl-C is ours to act on
    workers = ProcessPoolExecutor(jobs, initializer=signal.signal, initargs=ignoring)
    try:
        yield _sweep(workers.submit, as_completed)
    except BrokenProcessPool:
        raise Failure("a worker process has died; is the machine out of memory?") from None
    finally:
        for worker in multiprocessing.active_children():
            worker.kill()
        workers.shutdown(cancel_futures=True)


def _installed_version() -> Callable[[], str]:
    def ask() -> str:  # a closure, so that it travels whole to a worker that lacks this package
        try:
            import pnni
        except ImportError:
            return "none"
        return pnni.__version__

    return ask


@contextmanager
def cluster(address: str) -> Iterator[Sweep]:
    """A sweep on the Dask cluster at `address`, whose workers must have this version of pnni."""
    try:
        import distributed
    except ImportError:
        raise Failure(
            "--scheduler needs Dask: install this package with its extra `dask`"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT)
    except ValueError as error:
        raise UsageError(f"{address!r} is not a scheduler's address: {error}") from None
    except OSError:
        raise Failure(f"no Dask scheduler answers at {address}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except TimeoutError:
            raise Failure(f"the scheduler at {address} has no workers") from None
        for worker, version in client.run(_installed_version()).items():
            if version != __version__:
                raise Failure(f"worker {worker} needs pnni {__version__}, and has {version}")
        try:
            yield _sweep(
                lambda job, *some: client.submit(job, *some, pure=False), distributed.as_completed
            )
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise Failure(f"the cluster could not finish a job: {error}") from None
