"""Plays cases against switches: one at a time on each, and all the switches at once."""

import asyncio
import socket
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pnni.model.identifiers import NO_NODE
from pnni.wire.routing import Hello
from pnni.wire.tlv import first
from pnni.wire.topology import HierarchyList
from pnnid.cli.command import Failure
from pnnid.configuration.endpoint import Endpoint
from pnnilab.backends.process import hold_port
from pnnilab.conformance.target import CLUSTERING, FOREIGN, Target, configuration
from pnnilab.conformance.testbed import Case, Stage
from pnnilab.conformance.transcript import Failed
from pnnilab.host.programs import until
from pnnilab.model.configs import write_yaml

Result = dict[str, Any]
_LOOKS = 25


def _result(case: Case, verdict: str, detail: str = "", seconds: float = 0) -> Result:
    return {
        "id": case.id,
        "verdict": verdict,
        "title": case.title,
        "detail": detail,
        "time_us": round(seconds * 1e6),
        "messages": [],
    }


async def play(case: Case, switch: Target, slowness: float = 1) -> Result:
    stage = Stage(switch, slowness)
    try:
        await case.script(stage)
        if stage.log.fault:
            raise Failed(stage.log.fault)
        return _result(case, "passed", seconds=stage.log.now)
    except Failed as error:
        failure = _result(case, "failed", str(error), stage.log.now)
        return failure | {"messages": stage.log.messages()}
    finally:
        await stage.clear()


async def _until_it_leads(switch: Target, slowness: float) -> None:
    """Left alone, the switch leads all its groups. Most cases start from there.

    It is only looked at in passing, because a link that is forming delays its first vote.
    """
    for _ in range(_LOOKS if switch.role != CLUSTERING else 0):
        stage = Stage(switch, slowness)
        try:
            visitor = await stage.open(1, FOREIGN)
            visitor.say(visitor.hello(False))
            echo = await visitor.expect(Hello, lambda hello: hello.remote_port)
            listed = first(echo.groups, HierarchyList)
            if not listed or all(level.node != NO_NODE for level in listed.levels):
                return
        except Failed:
            return  # the cases will say what is wrong
        finally:
            await stage.clear()
        await stage.log.lull()


async def run(
    cases: Sequence[Case], switches: Sequence[Target], slowness: float, tell: Callable[[int], None]
) -> list[Result]:
    """A case is skipped if no switch has its role."""
    results: dict[str, Result] = {}
    waiting = {one.role: deque(case for case in cases if case.role == one.role) for one in switches}

    async def work(switch: Target) -> None:
        await _until_it_leads(switch, slowness)
        while waiting[switch.role]:
            case = waiting[switch.role].popleft()
            results[case.id] = await play(case, switch, slowness)
            if case.id.startswith("ELECT"):
                await _until_it_leads(switch, slowness)
            tell(len(results))

    await asyncio.gather(*map(work, switches))
    return [
        results.get(case.id) or _result(case, "skipped", f"no {case.role} switch was given")
        for case in cases
    ]


def excuse_optional(case: Case, result: Result) -> Result:
    """Count a failed optional case as skipped. An outside switch need not follow its rule."""
    if not case.optional or result["verdict"] != "failed":
        return result
    reason = f"the switch does not follow this optional rule: {result['detail']}"
    return result | {"verdict": "skipped", "detail": reason}


def answers(switch: Target) -> bool:
    try:
        socket.create_connection(switch.listen, timeout=5).close()
    except (OSError, UnicodeError):
        return False
    return True


def on_loopback(role: str, stack: ExitStack) -> Target:
    return Target(role, *(Endpoint(*stack.enter_context(hold_port()).getsockname()) for _ in "ab"))


@contextmanager
def own_daemons(roles: Sequence[str]) -> Iterator[list[Target]]:
    with ExitStack() as stack:
        switches, logs = [on_loopback(role, stack) for role in roles], []
        for switch in switches:
            # Under /tmp, because a socket's path must be short.
            home = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="pnni-", dir="/tmp"))
            )
            config = write_yaml(home / "switch.yaml", configuration(switch) | {"store": "calls"})
            command = [
                sys.executable,
                "-P",
                "-m",
                "pnnid",
                "-c",
                str(config),
                "--log-level",
                "error",
            ]
            logs.append(stack.enter_context((home / "log").open("w+")))
            daemon = stack.enter_context(subprocess.Popen(command, stderr=logs[-1]))
            stack.callback(daemon.kill)
        started = until(lambda: all(map(answers, switches)), timeout=30, pause=0.05)
        if started:
            yield switches
        for log in logs:
            log.seek(0)
            sys.stderr.write(log.read())
        if not started:
            raise Failure("the daemon under test did not start")
