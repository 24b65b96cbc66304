"""`pnnilab study`."""

import argparse
from collections.abc import Callable
from importlib import import_module, util
from pathlib import Path
from typing import Any

from pnni.model.errors import UsageError
from pnni.model.parsing import whole_number
from pnnid.cli.command import DONE, Parser, checked, emit, table
from pnnilab.cli import arguments
from pnnilab.studies import STUDIES, report, sweeps
from pnnilab.studies.interface import Setting


def _render(done: dict[str, Any]) -> str:
    lines = []
    for claim in done["claims"]:
        verdict = "holds" if claim["holds"] else "differs"
        lines.append(f"{verdict:7}  {claim['claim']}")
        for key in ("paper", "ours"):
            if claim[key] != "-":
                lines.append(f"           {key:5}  {claim[key]}")
    return "\n".join([*lines, f"\nThe report is {Path(done['directory'], report.REPORT)}"])


def _run(options: argparse.Namespace) -> int:
    if options.name == "list":
        rows = [{"name": name, "summary": study.summary} for name, study in STUDIES.items()]
        emit(options, rows, lambda rows: table(rows, "name", "summary"))
        return DONE
    study = STUDIES[options.name]
    suffix = "-quick" if options.quick else ""
    directory = options.output or Path(f"study-{options.name}{suffix}")
    arguments.claim_directory(directory, options.force)
    caveats = []
    if options.quick:
        caveats.append("This was a quick run, with too few samples to judge a claim by.")
    draw = import_module("pnnilab.studies.plots").svg if util.find_spec("matplotlib") else None
    if draw is None:
        caveats.append("There are no plots, which need this package's extra `plot`.")
    arguments.warn(caveats)
    remarks = [f"{study.source}. Seed {options.seed}.", *caveats]
    with sweeps.pool(options.scheduler, options.jobs) as sweep:
        findings = study.run(Setting(sweep, options.quick, options.seed))
    try:
        title = study.summary[0].upper() + study.summary[1:]
        files = report.write(directory, title, remarks, findings, draw)
    except OSError as error:
        raise UsageError(f"cannot write {error.filename or directory}: {error.strerror}") from None
    claims = [claim._asdict() for claim in findings.claims]
    done = {"study": options.name, "directory": str(directory), "files": files, "claims": claims}
    emit(options, done, _render)
    return DONE


def add_verb(verb: Callable[[str, str, str], Parser]) -> None:
    parser = verb(
        "study",
        "rerun a paper's experiments, and write tables, plots and a report",
        "pnnilab study list\npnnilab study yoo --quick",
    )
    add = parser.add_argument
    add("name", choices=("list", *STUDIES))
    add("--quick", action="store_true", help="a few samples only, as for CI")
    add("--seed", type=checked(whole_number(0, 10**9)), default=0, help="default 0")
    arguments.add_directory(parser, "study-NAME")
    arguments.add_workers(parser)
    parser.set_defaults(run=_run)
