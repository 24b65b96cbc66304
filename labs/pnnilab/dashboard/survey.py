"""The state of a whole lab, as the page draws it."""

import threading
import time
from typing import Any

from pnnid.cli.command import Failure
from pnnid.ctl.client import Client
from pnnilab.host.lab_record import LinkRecord, Record
from pnnilab.live import observer
from pnnilab.live.running import RunningLab

Document = dict[str, Any]

MAX_CALLS = 200
_FRESH = 0.4
_CALL_KEYS = (
    *("id", "destination", "state", "path", "bandwidth_bps", "delay_us", "cause"),
    *("crankbacks", "reroutes", "moves", "retries"),
)
_ENDED = ("rejected", "released")


def _report(client: Client) -> Document:
    node: Document = client.get("/v1/node")
    node["links"] = {row["port"]: row for row in client.get("/v1/links")}
    levels = client.get("/v1/hierarchy") if node["leader"] else ()
    node["leads"] = [row["group"] for row in levels if row["election"] == "leader"]
    return node


class Survey:
    """Asks only while a page is open, and then for at most a third of the time."""

    def __init__(self, lab: RunningLab) -> None:
        self._lab = lab
        self._lock = threading.Lock()
        self._state: Document = {}
        self._stale_at = 0.0
        self._groups = dict(lab.record.groups)  # a stopped node stays where it was last seen
        self._calls: dict[str, tuple[object, list[Document]]] = {}

    def state(self) -> Document:
        with self._lock:
            if (began := time.monotonic()) >= self._stale_at:
                self._state = self._take()
                self._stale_at = began + max(_FRESH, 3 * (time.monotonic() - began))
            return self._state

    def expire(self) -> None:
        with self._lock:
            self._stale_at = 0.0

    def _take(self) -> Document:
        record = self._lab.record
        if not record.directory.is_dir():
            raise Failure(f"lab {record.name} is down")
        if (now := Record.read(record.directory)).prefix != record.prefix:
            raise Failure(f"lab {record.name} has been started again; restart the dashboard")
        states = {name: one.state for name, one in self._lab.backend.node_statuses().items()}
        running = (name for name in states if states[name] == "running")
        reports = observer.ask_each(self._lab, running, _report)
        self._groups |= {name: report["group"] for name, report in reports.items()}
        calls = self._recent_calls(reports)
        return {
            "name": record.name,
            "settled": all(report["settled"] for report in reports.values()),
            "nodes": [self._node(name, states[name], reports.get(name)) for name in states],
            "links": _bundled([_link(link, reports) for link in now.links]),
            "calls": calls[:MAX_CALLS],
            "more_calls": len(calls[MAX_CALLS:]),
        }

    def _node(self, name: str, state: str, report: Document | None) -> Document:
        told = {"leads": [], "border": False, "draining": False, "ptses": None}
        return {
            "name": name,
            "group": self._groups[name],
            "position": self._lab.record.positions.get(name),
            "state": "silent" if state == "running" and report is None else state,
            **{key: (report or told)[key] for key in told},
        }

    def _recent_calls(self, reports: dict[str, Document]) -> list[Document]:
        """A list of calls can be long, so it is fetched only when its counters have moved."""
        marks = {
            name: (report["pid"], counts)
            for name, report in reports.items()
            if (
                counts := [one for one in report["counters"].items() if one[0].startswith("calls_")]
            )
        }
        self._calls = {name: one for name, one in self._calls.items() if marks.get(name) == one[0]}
        outdated = [name for name in marks if name not in self._calls]
        for name, calls in observer.ask_each(self._lab, outdated, _calls).items():
            self._calls[name] = marks[name], [call | {"source": name} for call in reversed(calls)]
        known = (call for name in sorted(self._calls) for call in self._calls[name][1])
        return sorted(known, key=lambda call: call["state"] in _ENDED)


def _calls(client: Client) -> list[Document]:
    return [{key: call[key] for key in _CALL_KEYS} for call in client.get("/v1/calls")]


def _link(link: LinkRecord, reports: dict[str, Document]) -> Document:
    ends = sorted(link.ends)
    rows = [reports.get(end.node, {}).get("links", {}).get(end.port, {}) for end in ends]
    return {
        "ends": [end.node for end in ends],
        "count": 1,
        "admin_state": link.state,
        "up": all(row.get("state") == "up" for row in rows),
        **{key: [row.get(key, 0) for row in rows] for key in ("bandwidth_bps", "reserved_bps")},
        "delay_us": [row.get("delay_us") for row in rows],
    }


def _bundled(links: list[Document]) -> list[Document]:
    """Parallel links are drawn, and cut, as one."""
    bundles: dict[tuple[str, ...], Document] = {}
    for link in links:
        if (bundle := bundles.setdefault(tuple(link["ends"]), link)) is not link:
            bundle["count"] += 1
            bundle["up"] |= link["up"]
            for key in ("bandwidth_bps", "reserved_bps"):
                bundle[key] = [a + b for a, b in zip(bundle[key], link[key], strict=True)]
    return list(bundles.values())
