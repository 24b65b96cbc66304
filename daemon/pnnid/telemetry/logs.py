"""Log set-up. Logs go to standard error, as console lines or as one JSON object per line."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import structlog

_ENCODER = json.JSONEncoder(default=repr)


class _Lines:
    """Writes structlog's lines to standard error, or collects them while `held` is a list."""

    def __init__(self) -> None:
        self.held: list[str] | None = None

    def write(self, line: str) -> None:
        if self.held is None:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        else:
            self.held.append(line)

    debug = info = warning = error = exception = critical = write


_LINES = _Lines()


@contextmanager
def together() -> Iterator[None]:
    """Write all that is logged inside the block in one system call, at its end."""
    before = _LINES.held
    held: list[str] = []
    _LINES.held = held
    try:
        yield
    finally:
        _LINES.held = before
        if held:
            _LINES.write("\n".join(held))


def configure(level: str, format: str) -> None:
    renderers: list[structlog.typing.Processor]
    if format == "console":
        plain = structlog.dev.plain_traceback
        renderers = [
            structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), exception_formatter=plain)
        ]
    else:
        renderers = [
            structlog.processors.format_exc_info,
            lambda logger, method, event: _ENCODER.encode(event),
        ]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            *renderers,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: _LINES,
    )


def logger_for(node: str) -> Any:
    return structlog.get_logger().bind(node=node)
