"""Chaos on a running lab. A seed gives the same faults, though not the same timing."""

import statistics
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import psutil

from pnnid.command import Failure
from pnnilab.chaos.subject import Document, Order, Subject
from pnnilab.running import RunningLab

_CALLERS = 16
_RECHECKS, _RECHECK_PAUSE = 3, 1.0
_DRAINS = {
    "drain": ("POST", {"timeout_us": 0}),
    "force": ("POST", {"timeout_us": 0, "force": True}),
    "undrain": ("DELETE", None),
}


class Live(Subject):
    def __init__(self, lab: RunningLab, timeout: float) -> None:
        self._lab = lab
        self._timeout = timeout
        self.nodes = list(lab.record.groups)
        self.wiring = [link.ends for link in lab.record.links]
        self.promised = {}
        self._began = time.monotonic()
        self._callers = ThreadPoolExecutor(_CALLERS)
        self._offers: list[Future[Document]] = []

    def set_link(self, a: str, b: str, state: str) -> None:
        self._lab.set_link(a, b, state)

    def change_node(self, node: str, verb: str) -> None:
        if verb in _DRAINS:
            method, body = _DRAINS[verb]
            self._lab.client(node).request(method, "/v1/drain", body)
        else:
            self._lab.change_node(node, "kill" if verb == "stop" else verb)

    def offer(self, order: Order) -> None:
        self._offers.append(self._callers.submit(self.call, order))

    def call(self, order: Order) -> Document:
        body = {key: value for key, value in order._asdict().items() if key != "source"}
        call: Document = self._lab.client(order.source).request("POST", "/v1/calls", body)
        if order.permanent and call["state"] in ("connected", "connecting"):
            self.promised[call["id"]] = order
        return call

    def release(self, source: str, id: str) -> None:
        self.promised.pop(id, None)
        self._lab.client(source).request("DELETE", f"/v1/calls/{id}")

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def converge(self) -> str | None:
        while self._offers:
            with suppress(Failure):  # its source was killed
                self._offers.pop().result()
        try:
            self._lab.wait(self._timeout)
        except Failure as error:
            return str(error)
        return None

    def read(self, node: str, table: str) -> Any:
        return self._lab.client(node).get(f"/v1/{table}")

    def recheck(self, check: Callable[[], list[str]]) -> list[str]:
        for _ in range(_RECHECKS):
            if not check():
                return []
            time.sleep(_RECHECK_PAUSE)
            self.converge()
        return check()

    def measure(self) -> Document:
        """Resident memory, which unlike the proportional kind does not move when others exit."""
        sizes = []
        for presence in self._lab.backend.presences().values():
            with suppress(psutil.Error):
                sizes += [psutil.Process(presence.pid).memory_info().rss] if presence.pid else []
        return {
            "time_us": round((time.monotonic() - self._began) * 1e6),
            "median_memory_bytes": round(statistics.median(sizes)) if sizes else None,
            "max_memory_bytes": max(sizes, default=None),
        }
