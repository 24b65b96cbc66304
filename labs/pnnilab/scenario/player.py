"""Plays a scenario on a running lab."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import Any

from pnni.model.errors import UsageError
from pnni.model.units import format_duration
from pnnid.cli.command import Failure
from pnnid.ctl import render
from pnnilab.live.running import RunningLab
from pnnilab.model import steps


def result(step: steps.Step, verdict: str, detail: str = "", seconds: float = 0) -> dict[str, Any]:
    timed = {"verdict": verdict, "detail": detail, "time_us": round(seconds * 1e6)}
    return {"title": step.title, "line": step.line, **timed}


def play(
    running: RunningLab, scenario: Iterable[steps.Step], report: Callable[[dict[str, Any]], None]
) -> None:
    """Each step relies on those before it, so after a failure the rest are skipped."""
    stage, failed = _Stage(running), False
    for step in scenario:
        began = time.monotonic()
        try:
            verdict, detail = ("skipped", "") if failed else ("passed", stage.act(step.action))
        except (Failure, UsageError) as error:
            verdict, detail, failed = "failed", str(error), True
        report(result(step, verdict, detail, time.monotonic() - began))


class _Stage:
    def __init__(self, running: RunningLab) -> None:
        self._running = running
        # By name: each call's source, and the call as it was when a step last looked at it.
        self._calls: dict[str, tuple[str, dict[str, Any]]] = {}
        self._leaders: dict[str, str] = {}

    def act(self, action: steps.Action) -> str:
        """Returns what was seen."""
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
                node = action.node or self._leader(action.leader_of or "", action.verb)
                self._running.change_node(node, action.verb)
                return "" if action.node else node
            case steps.Converge():
                self._running.wait(action.within)
        return ""

    def _request(self, name: str, method: str, route: str = "", body: object = None) -> Any:
        source, call = self._calls[name]
        return self._running.client(source).request(method, f"/v1/calls/{call['id']}{route}", body)

    def _place(self, action: steps.PlaceCall) -> str:
        body = {"destination": action.destination, **asdict(action.request)}
        call = self._running.client(action.source).request("POST", "/v1/calls", body)
        self._calls[action.call] = action.source, call
        if call["state"] != action.outcome:
            raise Failure(f"expected it {action.outcome}, but it is {_described(call)}")
        return _described(call)

    def _expect(self, action: steps.ExpectCall) -> str:
        source, before = self._calls[action.call]
        deadline = time.monotonic() + action.within
        while True:
            call = self._request(action.call, "GET")
            if (wanted := next(_unmet(action, call, before["path"]), None)) is None:
                self._calls[action.call] = source, call
                return _described(call)
            if call["cause"] or time.monotonic() >= deadline:  # a call that has ended stays so
                raise Failure(f"expected {wanted}, but it is {_described(call)}")
            time.sleep(0.01)

    def _probe(self, action: steps.ProbeCall) -> str:
        answer = self._request(action.call, "POST", "/probe", {"count": action.count})
        if not action.at_least <= answer["received"] <= action.at_most:
            wanted = " to ".join(map(str, sorted({action.at_least, action.at_most})))
            raise Failure(f"expected {wanted}, but {render.probe(answer)}")
        return render.probe(answer)

    def _leader(self, group: str, verb: str) -> str:
        """`start` and `resume` mean the leader that was stopped, and not its successor."""
        if verb in ("kill", "pause"):
            nodes = self._running.status()["nodes"]
            leaders = [node["name"] for node in nodes if node["group"] == group and node["leader"]]
            if len(leaders) != 1:
                raise Failure(f"the group has {len(leaders)} leaders; converge first")
            self._leaders[group] = leaders[0]
        if group not in self._leaders:
            raise Failure("no earlier step has stopped this group's leader")
        return self._leaders[group]


def _unmet(action: steps.ExpectCall, call: dict[str, Any], before: list[str]) -> Iterator[str]:
    path, onward = call["path"], iter(call["path"])
    if call["state"] != action.state:
        yield f"it {action.state}"
    if action.path and list(action.path) != path:
        yield f"the path {' > '.join(action.path)}"
    if not all(node in onward for node in action.via):
        yield f"a path by way of {', '.join(action.via)}"
    if set(action.avoids) & set(path):
        yield f"a path that avoids {', '.join(action.avoids)}"
    if action.new_path not in (None, path != before):
        yield "a new path" if action.new_path else "the same path"
    if action.max_delay_us is not None and (call["delay_us"] or 0) > action.max_delay_us:
        yield f"a delay of at most {format_duration(action.max_delay_us)}"
    if action.cause_code not in (None, call["cause_code"]):
        yield f"cause {action.cause_code}"


def _described(call: dict[str, Any]) -> str:
    if call["cause"]:
        return f"{call['state']}: {call['cause']} (cause {call['cause_code']})"
    if call["path"]:
        return f"{call['state']}: {' > '.join(call['path'])}, {format_duration(call['delay_us'])}"
    return str(call["state"])
