"""Shell completion, by argcomplete. Only a command that is completing loads this."""

import argparse
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, cast

import argcomplete
from argcomplete.completers import FilesCompleter

from pnni.model.errors import UsageError
from pnnid.cli.command import Failure

Choices = Callable[[argparse.Namespace], Iterable[str]]
_FILES = ("FILE", "LAB", "SOCKET", "DIR")


def words() -> list[str]:
    """The finished words of the line, after the command's own name."""
    line = os.environ.get("COMP_LINE", "")[: int(os.environ.get("COMP_POINT", "0"))]
    return list(argcomplete.split_line(line)[3][1:])


def complete(
    parser: argparse.ArgumentParser, choices: Mapping[str, Choices], skipped: int = 0
) -> None:
    """Answers the shell, and exits. `choices` goes by the arguments' metavars."""

    def offer(action: argparse.Action, parsed_args: argparse.Namespace, **rest: Any) -> list[str]:
        if find := choices.get(str(action.metavar)):
            with suppress(UsageError, Failure):
                return list(find(parsed_args))
        elif str(action.metavar).startswith(_FILES):
            return list(FilesCompleter()(**rest))
        return []

    os.environ["_ARGCOMPLETE"] = str(int(os.environ["_ARGCOMPLETE"]) + skipped)
    argcomplete.autocomplete(
        parser, always_complete_options=False, default_completer=cast(Any, offer)
    )
