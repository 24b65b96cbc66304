"""Plays a scenario on a running lab."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

from pnni.model.errors import UsageError
from pnni.model.units import format_duration
from pnnid.cli.command import Failure
from pnnid.ctl import render
from pnnilab.live.running import RunningLab
from pnnilab.model import steps


def result(step: steps.Step, verdict: str, detail: str = "", seconds: float = 0) -> dict[str, Any]:
    """One step's row of the report."""
    return {
        "title": step.title,
        "line": step.line,
        "verdict": verdict,
        "detail": detail,
        "time_us": round(seconds * 1e6),
    }


def play(
    running: RunningLab, scenario: Iterable[steps.Step], report: Callable[[dict[str, Any]], None]
) -> None:
    """Play the steps, and report each.

    After a failure the rest are skipped, since each step relies on those before it.
    """
    player = _Player(running)
    failed = False
    for step in scenario:
        began = time.monotonic()
        if failed:
            verdict, detail = "skipped", ""
        else:
            try:
                verdict, detail = "passed", player.act(step.action)
            except (Failure, UsageError) as error:
                verdict, detail = "failed", str(error)
                failed = True
        report(result(step, verdict, detail, time.monotonic() - began))


class _PlacedCall(NamedTuple):
    source: str
    last_seen: dict[str, Any]  # the API's document, when a step last looked at it


class _Player:
    """Carries out steps, and remembers the calls and leaders that later steps refer to."""

    def __init__(self, running: RunningLab) -> None:
        self._running = running
        self._calls: dict[str, _PlacedCall] = {}  # by name
        self._stopped_leaders: dict[str, str] = {}  # by group

    def act(self, action: steps.Action) -> str:
        """Carry out one action. Returns what was seen, or raises `Failure`."""
        match action:
            case steps.PlaceCall():
                return self._place(action)
            case steps.ExpectCall():
                return self._expect(action)
            case steps.ProbeCall():
                return self._probe(action)
            case steps.ReleaseCall():
                self._request(action.call, "DELETE")
            case steps.ChangeLink():
                self._running.set_link(*action.ends, action.state, action.forward, action.reverse)
            case steps.ChangeNode():
                return self._change_node(action)
            case steps.Converge():
                self._running.wait(action.within)
        return ""

    def _request(self, name: str, method: str, route: str = "", body: object = None) -> Any:
        source, call = self._calls[name]
        return self._running.client(source).request(method, f"/v1/calls/{call['id']}{route}", body)

    def _place(self, action: steps.PlaceCall) -> str:
        body = {"destination": action.destination, **asdict(action.request)}
        call = self._running.client(action.source).request("POST", "/v1/calls", body)
        self._calls[action.call] = _PlacedCall(action.source, call)
        if call["state"] != action.outcome:
            raise Failure(f"expected it {action.outcome}, but it is {_describe(call)}")
        return _describe(call)

    def _expect(self, action: steps.ExpectCall) -> str:
        source, before = self._calls[action.call]
        deadline = time.monotonic() + action.within
        while True:
            call = self._request(action.call, "GET")
            wanted = next(_unmet(action, call, before["path"]), None)
            if wanted is None:
                self._calls[action.call] = _PlacedCall(source, call)
                return _describe(call)
            ended = bool(call["cause"])  # for good, so waiting cannot help
            if ended or time.monotonic() >= deadline:
                raise Failure(f"expected {wanted}, but it is {_describe(call)}")
            time.sleep(0.01)

    def _probe(self, action: steps.ProbeCall) -> str:
        answer = self._request(action.call, "POST", "/probe", {"count": action.count})
        if not action.at_least <= answer["received"] <= action.at_most:
            wanted = str(action.at_least)
            if action.at_most != action.at_least:
                wanted += f" to {action.at_most}"
            raise Failure(f"expected {wanted}, but {render.probe(answer)}")
        return render.probe(answer)

    def _change_node(self, action: steps.ChangeNode) -> str:
        """Returns the node's name, if the step does not give it."""
        if action.node:
            self._running.change_node(action.node, action.verb)
            return ""
        leader = self._leader(action.leader_of or "", action.verb)
        self._running.change_node(leader, action.verb)
        return leader

    def _leader(self, group: str, verb: str) -> str:
        """The node that `leader_of` means.

        For `start` and `resume` that is the leader that was stopped, and not its successor.
        """
        if verb in ("kill", "pause"):
            nodes = self._running.status()["nodes"]
            leaders = [node["name"] for node in nodes if node["group"] == group and node["leader"]]
            if len(leaders) != 1:
                raise Failure(f"the group has {len(leaders)} leaders; converge first")
            self._stopped_leaders[group] = leaders[0]
        if group not in self._stopped_leaders:
            raise Failure("no earlier step has stopped this group's leader")
        return self._stopped_leaders[group]


def _unmet(action: steps.ExpectCall, call: dict[str, Any], before: list[str]) -> Iterator[str]:
    """Yield each expectation that the call does not meet. `before` is its earlier path."""
    path = call["path"]
    if call["state"] != action.state:
        yield f"it {action.state}"
    if action.path and list(action.path) != path:
        yield f"the path {' > '.join(action.path)}"
    if not _passes_in_order(path, action.via):
        yield f"a path by way of {', '.join(action.via)}"
    if set(action.avoids) & set(path):
        yield f"a path that avoids {', '.join(action.avoids)}"
    path_is_new = path != before
    if action.new_path is not None and action.new_path != path_is_new:
        yield "a new path" if action.new_path else "the same path"
    if action.max_delay_us is not None and (call["delay_us"] or 0) > action.max_delay_us:
        yield f"a delay of at most {format_duration(action.max_delay_us)}"
    if action.cause_code is not None and action.cause_code != call["cause_code"]:
        yield f"cause {action.cause_code}"


def _passes_in_order(path: list[str], nodes: Iterable[str]) -> bool:
    rest = iter(path)  # each `in` consumes it up to the node that it finds
    return all(node in rest for node in nodes)


def _describe(call: dict[str, Any]) -> str:
    if call["cause"]:
        return f"{call['state']}: {call['cause']} (cause {call['cause_code']})"
    if call["path"]:
        return f"{call['state']}: {' > '.join(call['path'])}, {format_duration(call['delay_us'])}"
    return str(call["state"])
