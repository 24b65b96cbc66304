"""`pnnilab chaos`."""

import argparse
import os
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from pnni.model.errors import UsageError
from pnni.model.parsing import whole_number
from pnnid import command
from pnnid.command import DONE, REFUSED, Failure, Parser, checked, emit, table
from pnnilab import pace, store
from pnnilab.backends import BACKENDS
from pnnilab.chaos.campaign import FAULTS_PER_ROUND, Campaign
from pnnilab.chaos.live import Live
from pnnilab.chaos.subject import Document
from pnnilab.chaos.virtual import Virtual
from pnnilab.cli import arguments
from pnnilab.lab import Lab
from pnnilab.running import RunningLab
from pnnilab.studies import sweeps

_MAX_NODES = 1000
_ROUNDS, _TIMEOUT = 3, 120.0
_SHOWN = 10


def _teller(verbose: bool, measure: Callable[[], Document]) -> Callable[[str], None]:
    def tell(fault: str) -> None:
        if verbose:
            print(f"{measure()['time_us'] / 1e6:10.3f}  {fault}", file=sys.stderr)

    return tell


def play(lab: Lab, rounds: int, verbose: bool, seed: int) -> Document:
    subject = Virtual(lab, seed)
    try:
        campaign = Campaign(subject, seed, _teller(verbose, subject.measure))
        return campaign.run(lambda played: len(played) < rounds)
    except Exception as error:  # as a daemon would have crashed, and the seed must be told
        if verbose:
            traceback.print_exc()
        found = [f"internal error at {subject.network.now:.3f} s: {error!r}"]
        return {"seed": seed, "faults": {}, "calls": 0, "violations": found, "rounds": []}


def _virtual(options: argparse.Namespace) -> list[Document]:
    if options.duration is not None:
        raise UsageError("--duration is for real daemons; in virtual time, give --rounds")
    lab = arguments.lab_to_run(options)
    if len(lab.nodes) > _MAX_NODES:
        raise UsageError(f"the lab has {len(lab.nodes)} nodes, and the limit is {_MAX_NODES}")
    seeds = range(options.seed, options.seed + options.seeds)
    runs = ((lab, options.rounds or _ROUNDS, options.verbose, seed) for seed in seeds)
    with sweeps.local(min(options.jobs or pace.cores(), len(seeds))) as sweep:
        return sweep("seeds", play, runs)


def _on(running: RunningLab, options: argparse.Namespace) -> Document:
    states = [one.state for one in running.backend.presences().values()]
    if set(states) != {"running"} or any(link.state != "up" for link in running.record.links):
        raise Failure("chaos starts from a whole lab: bring its nodes and links up first")
    subject = Live(running, options.timeout or _TIMEOUT)
    campaign = Campaign(subject, options.seed, _teller(options.verbose, subject.measure))
    deadline = time.monotonic() + (options.duration or float("inf"))
    rounds = options.rounds or (float("inf") if options.duration else _ROUNDS)

    def more(played: list[Document]) -> bool:
        if played:
            print(f"round {len(played)}: all is in order", file=sys.stderr)
        return len(played) < rounds and time.monotonic() < deadline

    try:
        return campaign.run(more)
    except KeyboardInterrupt:
        if not options.backend:
            print("repairing the lab", file=sys.stderr)
            campaign.tidy()
        raise


def _live(options: argparse.Namespace) -> Document:
    if options.seeds > 1:
        raise UsageError("--seeds is for virtual time; with real daemons, give --duration")
    if not options.backend:
        if options.scheme or options.weights or options.method or options.routing:
            raise UsageError(f"lab {options.lab} is up, and keeps the settings that it has")
        return _on(RunningLab.open(options.lab), options)
    lab, name = arguments.lab_to_launch(options), f"chaos-{os.getpid()}"
    choices = arguments.choices(options)
    with RunningLab.launch(lab, name, options.backend, options.timeout, choices) as running:
        return _on(running, options)


def _render(done: Document) -> str:
    lines = []
    if len(runs := done["runs"]) == 1 and runs[0]["rounds"]:
        lines += [table(runs[0]["rounds"], *runs[0]["rounds"][0]), ""]
    for run in [run for run in runs if run["violations"]][:_SHOWN]:
        lines += (f"seed {run['seed']}: {one}" for one in run["violations"][:_SHOWN])
    faults = ", ".join(f"{count} {kind}" for kind, count in done["faults"].items())
    lines.append(f"faults: {faults or 'none'}; calls: {done['calls']}")
    lines.append(f"{done['passed']} of {len(runs)} seeds passed")
    if done["failed"] and done["virtual"]:
        again = f"--seed {done['failed_seeds'][0]} --seeds 1 --verbose"
        lines.append(f"To see the first failure again, add {again}")
    return "\n".join(lines)


def _chaos(options: argparse.Namespace) -> int:
    is_up = store.directory_of(options.lab).is_dir() and not Path(options.lab).is_file()
    virtual = not (is_up or options.backend)
    runs = _virtual(options) if virtual else [_live(options)]
    failed = [run["seed"] for run in runs if run["violations"]]
    done = {
        "virtual": virtual,
        "passed": len(runs) - len(failed),
        "failed": len(failed),
        "failed_seeds": failed,
        "violations": [one for run in runs for one in run["violations"]],
        "faults": dict(sum((Counter(run["faults"]) for run in runs), Counter[str]())),
        "calls": sum(run["calls"] for run in runs),
        "runs": runs,
    }
    emit(options, done, _render)
    return REFUSED if failed else DONE


def add_verb(verb: Callable[[str, str, str], Parser]) -> None:
    parser = verb(
        "chaos",
        "break a network at random under call load, and check it after each calm",
        "pnnilab chaos labs/metro.yaml --seed 1 --seeds 100    # in virtual time\n"
        "pnnilab chaos metro --seed 1 --duration 60            # on a lab that is up",
    )
    arguments.add_lab(parser)
    add, seconds = parser.add_argument, checked(command.seconds)
    count = checked(whole_number(1, 10**6))
    add("--seed", type=checked(whole_number(0, 2**63)), default=0, metavar="N", help="default 0")
    add("--seeds", type=count, default=1, metavar="COUNT", help="play this many, from --seed on")
    add("--rounds", type=count, help=f"of {FAULTS_PER_ROUND} faults or repairs; default {_ROUNDS}")
    add("--jobs", type=checked(whole_number(1, 1024)), help="seeds at once; default: one per core")
    add("--verbose", action="store_true", help="print each fault with its time")
    add("--backend", choices=BACKENDS, help="start real daemons, and take them down afterwards")
    add("--duration", type=seconds, metavar="SECONDS", help="for real daemons, in place of rounds")
    add("--timeout", type=seconds, metavar="SECONDS", help=f"to converge; default {_TIMEOUT:g}")
    arguments.add_operation(parser)
    arguments.add_image(parser)
    parser.set_defaults(run=_chaos)
