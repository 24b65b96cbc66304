"""The `pnnilab` command's entry point."""

import argparse
import signal
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

from pnnid import command
from pnnid.settings import whole_number
from pnnilab.cli import arguments, lifecycle


def _demo(options: argparse.Namespace) -> int:
    from pnnilab import demo

    stream = sys.stderr if options.json else sys.stdout
    account = demo.run(lambda text: print(text, file=stream, flush=True))
    if options.json:
        command.emit(options, account, str)
    return command.DONE


def _render_bench(result: dict[str, Any]) -> str:
    runs = [{"run": number, **run} for number, run in enumerate(result["runs"], start=1)]
    rows = command.table([*runs, {"run": "median", **result["median"]}], *runs[0])
    return f"{result['lab']}: {result['daemons']} daemons on {result['cores']} cores\n\n{rows}"


def _bench(options: argparse.Namespace) -> int:
    from pnnilab import bench

    result = bench.start(arguments.lab_from(options), options.runs, partial(print, file=sys.stderr))
    command.emit(options, result, _render_bench)
    return command.DONE


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser(
        prog="pnnilab",
        description="Run whole networks of PNNI switches.",
        example="pnnilab up topohub:sndlib/germany50\n"
        "pnnilab ctl germany50 Kiel call setup Ulm --bandwidth 1G\n"
        "pnnilab down germany50",
    )
    parser.add_version()
    verb = parser.verbs()
    summary = "show groups, a call, a crankback and a reroute on 50 daemons"
    verb("demo", summary, "pnnilab demo").set_defaults(run=_demo)
    lifecycle.add_verbs(verb)
    bench = verb(
        "bench", "measure how long a lab takes to start, and its memory", "pnnilab bench start"
    )
    bench.add_argument("benchmark", choices=["start"])
    arguments.add_lab(bench, default="topohub:sndlib/germany50")
    bench.add_argument("--runs", type=command.checked(whole_number(1, 100)), default=5)
    bench.set_defaults(run=_bench)
    for number in (signal.SIGTERM, signal.SIGHUP):  # these clean up as Ctrl-C does
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    return command.execute(parser, argv)
