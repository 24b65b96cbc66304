"""`pnnilab conformance`."""

import argparse
import asyncio
import math
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from pnni.model.errors import UsageError, unknown
from pnni.model.parsing import whole_number
from pnnid.cli.command import DONE, REFUSED, Failure, Parser, checked, emit, table
from pnnid.configuration.endpoint import Endpoint
from pnnilab.cli import arguments
from pnnilab.conformance import runner, vectors
from pnnilab.conformance.cases import all_cases
from pnnilab.conformance.registry import Case
from pnnilab.conformance.target import LINK_STATE, ROLES, Target, configuration
from pnnilab.model.configs import write_yaml
from pnnilab.reports import junit
from pnnilab.reports.progress import Progress

_TESTER = Endpoint("127.0.0.1", 7200)
_CASES_PER_DAEMON = 50
_ARROWS = {"switch": "<-", "tester": "->"}
_SHOWN = 40  # messages from the end of a failed case
_WIDTH = 400  # characters of each


def _target(text: str) -> tuple[str, Endpoint]:
    role, _, address = text.rpartition("=")
    if role and role not in ROLES:
        raise unknown("role", role, ROLES)
    return role or LINK_STATE, Endpoint.parse(address)


def _chosen(patterns: list[str]) -> list[Case]:
    """The cases that match any pattern, or all. A pattern names a case, a rule or an area."""
    cases = all_cases()
    if not patterns:
        return list(cases)
    for pattern in patterns:
        if not any(_matches(case, pattern) for case in cases):
            raise unknown("case", pattern, (case.id for case in cases))
    return [case for case in cases if any(_matches(case, pattern) for pattern in patterns)]


def _matches(case: Case, pattern: str) -> bool:
    id = case.id.lower()
    rule, _, _ = id.partition(".")
    area, _, _ = id.partition("-")
    return pattern.lower() in (id, rule, area)


def _switches(
    options: argparse.Namespace, cases: list[Case]
) -> AbstractContextManager[list[Target]]:
    """The switches to test: those on the command line, or else daemons of our own.

    Several of ours run at once, since most of a case's time is spent waiting.
    """
    given = [Target(role, address, options.listen) for role, address in options.targets]
    if len({one.role for one in given}) < len(given):
        raise UsageError("give one switch for each role")
    for switch in given:
        if not runner.answers(switch):
            raise Failure(f"nothing answers at {switch.listen}")
    if given:
        return nullcontext(given)
    counts = Counter(case.role for case in cases)
    roles = []
    for role, count in counts.items():
        roles += [role] * math.ceil(count / _CASES_PER_DAEMON)
    return runner.own_daemons(roles)


def _exchange(result: dict[str, Any]) -> list[str]:
    """A line for each message of a case."""
    return [
        f"{one['time_us'] / 1e6:7.3f} port {one['port']} {_ARROWS[one['from']]} {one['kind']}"
        f" {one['summary']}"
        for one in result["messages"]
    ]


def _render(done: dict[str, Any]) -> str:
    parts = [table(done["cases"], "id", "verdict", "title")]
    for result in done["cases"]:
        if result["verdict"] == "failed":
            ending = "\n".join(line[:_WIDTH] for line in _exchange(result)[-_SHOWN:])
            parts.append(f"{result['id']}: {result['detail']}\n{ending}")
    excused = [one for one in done["cases"] if one["verdict"] == "skipped" and one["messages"]]
    if excused:
        parts.append("\n".join(f"{one['id']}: {one['detail']}" for one in excused))
    counts = ", ".join(f"{done[word]} {word}" for word in ("passed", "failed", "skipped"))
    return "\n\n".join([*parts, f"{counts}, in {done['time_us'] / 1e6:.1f} s"])


def _write_configs(options: argparse.Namespace) -> int:
    arguments.claim_directory(options.configs, force=False)
    given = dict(options.targets)
    files = []
    for number, role in enumerate(ROLES, start=1):
        listen = given.get(role, _TESTER._replace(port=_TESTER.port + number))
        config = configuration(Target(role, listen, options.listen))
        files.append(str(write_yaml(options.configs / f"{role}.yaml", config)))
    emit(options, files, "\n".join)
    return DONE


def _conformance(options: argparse.Namespace) -> int:
    if options.configs:
        return _write_configs(options)
    if options.vectors:
        sys.stdout.write(vectors.document())
        return DONE
    cases = _chosen(options.case)
    if options.list:
        rows = [
            {"id": case.id, "role": case.role, "optional": case.optional, "title": case.title}
            for case in cases
        ]
        emit(options, rows, lambda rows: table(rows, "id", "role", "optional", "title"))
        return DONE
    unfinished = {"title": "the suite", "verdict": "error", "detail": "interrupted", "time_us": 0}
    junit.save(options.junit, "conformance", [unfinished])
    began = time.monotonic()
    progress = Progress("cases", len(cases))
    with _switches(options, cases) as switches:
        results = asyncio.run(runner.run(cases, switches, options.slowness, progress))
    progress.finish()
    if options.targets:
        results = list(map(runner.excuse_optional, cases, results))
    reports = [one | {"name": one["id"], "output": "\n".join(_exchange(one))} for one in results]
    junit.save(options.junit, "conformance", reports)
    count = Counter(one["verdict"] for one in results)
    done = {word: count[word] for word in ("passed", "failed", "skipped")}
    seconds = time.monotonic() - began
    emit(options, done | {"time_us": round(seconds * 1e6), "cases": results}, _render)
    return REFUSED if count["failed"] else DONE


def add_verb(verb: Callable[[str, str, str], Parser]) -> None:
    parser = verb(
        "conformance",
        "test a switch against the protocol manual, through its links alone",
        "pnnilab conformance                       # our own daemon\n"
        "pnnilab conformance --configs dut         # how to configure yours\n"
        "pnnilab conformance 127.0.0.1:7201 --case HELLO --junit results.xml",
    )
    add = parser.add_argument
    hint = f"a switch to test; the roles are {', '.join(ROLES)}, and the default is the first"
    add("targets", nargs="*", type=checked(_target), metavar="[ROLE=]HOST:PORT", help=hint)
    hint = "only this case, rule or area, such as SYNC-6 or SYNC"
    add("--case", action="append", default=[], metavar="ID", help=hint)
    add("--junit", type=Path, metavar="FILE", help="also write JUnit XML")
    hint = f"where the switch can dial the tester; default {_TESTER}"
    add("--listen", type=checked(Endpoint.parse), default=_TESTER, metavar="HOST:PORT", help=hint)
    hint = "wait this many times as long for answers and silences"
    add("--slowness", type=checked(whole_number(1, 100)), default=1, metavar="N", help=hint)
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--list", action="store_true", help="print the cases, and run none")
    instead("--configs", type=Path, metavar="DIR", help="write the switches' files, and run none")
    instead("--vectors", action="store_true", help="print every message in hex and JSON")
    parser.set_defaults(run=_conformance)
