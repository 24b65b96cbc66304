"""The `pnnid` command."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pnnid import command
from pnnid.config import LOG_FORMATS, LOG_LEVELS, load_config


def _run(options: argparse.Namespace) -> int:
    config = load_config(options.config, options.no_delay)
    if options.check:
        switch = config.switch
        summary = {"name": switch.name, "group": switch.groups[0].name, "links": len(switch.links)}
        command.emit(options, summary, lambda _: f"{options.config} is valid")
        return command.DONE
    from pnnid import daemon  # aiohttp takes a while to import, and --check has no use for it

    log_format = options.log_format or ("json" if options.json else config.log_format)
    log_level = options.log_level or config.log_level
    return daemon.run(replace(config, log_level=log_level, log_format=log_format))


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser(
        prog="pnnid",
        description="Run one PNNI switch. SIGTERM releases its calls and flushes its PTSEs.",
        example="pnnid --config configs/a1.yaml",
    )
    parser.add_version()
    parser.add_argument("--config", "-c", type=Path, required=True, metavar="FILE")
    parser.add_argument("--check", action="store_true", help="validate the file and exit")
    parser.add_argument(
        "--no-delay", action="store_true", help="do not emulate the links' delay, jitter and loss"
    )
    parser.add_argument("--log-level", choices=LOG_LEVELS, help="overrides the file")
    parser.add_argument("--log-format", choices=LOG_FORMATS, help="overrides the file")
    return command.execute(parser, argv, run=_run)
