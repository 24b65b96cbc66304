"""What a shell is offered for `pnnilab`: labs, their nodes, and after `ctl`, pnnictl's words."""

from contextlib import suppress

from pnni.model.errors import UsageError
from pnnid.cli import completion
from pnnid.cli.command import Parser
from pnnid.ctl import main as pnnictl
from pnnilab.host.lab_record import Record


def complete(parser: Parser) -> None:
    match completion.words():
        case ["ctl", lab, node, *_]:
            with suppress(UsageError, KeyError):
                pnnictl.complete(skipped=3, api=str(Record.open(lab).api_sockets()[node]))
    choices: dict[str, completion.Choices] = {
        "NAME": lambda _: [record.name for record in Record.all()],
        **dict.fromkeys(("NODE", "A", "B"), lambda options: Record.open(options.name).groups),
    }
    completion.complete(parser, choices)
