"""The `pnnid` command."""

import argparse
import signal
from collections.abc import Sequence
from pathlib import Path

from pnnid.cli import command
from pnnid.configuration.config import LOG_FORMATS, LOG_LEVELS, Source, read
from pnnid.tuning import imports


def _run(options: argparse.Namespace) -> int:
    log_format = options.log_format or ("json" if options.json else None)
    files = options.record, options.capture
    source = Source(options.config, options.no_delay, options.log_level, log_format, *files)
    config = read(source, {})
    if options.check:
        from pnnid.store import CallStore

        switch = config.switch
        CallStore(config.store, switch.name)
        summary = {"name": switch.name, "group": switch.groups[0].name, "links": len(switch.links)}
        command.emit(options, summary, lambda _: f"{options.config} is valid")
        return command.DONE
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until the daemon can answer it
    with imports.imports():
        from pnnid import daemon  # aiohttp takes a while to import, and --check has no use for it

    return daemon.run(config)


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser(
        prog="pnnid",
        description="Run one PNNI switch. SIGHUP reloads its file, and SIGTERM stops it in order.",
        example="pnnid --config configs/a1.yaml",
    )
    parser.add_version()
    parser.add_argument("--config", "-c", type=Path, required=True, metavar="FILE")
    parser.add_argument("--check", action="store_true", help="validate the file and exit")
    parser.add_argument(
        "--no-delay", action="store_true", help="do not emulate the links' delay, jitter and loss"
    )
    parser.add_argument(
        "--record", type=Path, metavar="FILE", help="write down all input, for `pnnilab replay`"
    )
    parser.add_argument(
        "--capture", type=Path, metavar="FILE", help="write all that crosses the links as pcapng"
    )
    parser.add_argument("--log-level", choices=LOG_LEVELS, help="overrides the file")
    parser.add_argument("--log-format", choices=LOG_FORMATS, help="overrides the file")
    if command.completing():
        from pnnid.cli import completion

        completion.complete(parser, {})
    return command.execute(parser, argv, run=_run)
