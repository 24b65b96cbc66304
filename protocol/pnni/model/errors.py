"""The two ways in which things go wrong: a bad neighbour, or a bad local request."""

from collections.abc import Iterable

_MAX_LISTED_CHOICES = 16


class ProtocolError(Exception):
    """A neighbour sent bytes that break the protocol. Its connection must close."""


class UsageError(ValueError):
    """A local caller gave a value that cannot be used. Nothing has changed."""


def excerpt(text: str) -> str:
    """Quote a user's text for an error message, on one short line."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def unknown(what: str, given: str, choices: Iterable[str]) -> UsageError:
    """The error for a word that is not among `choices`."""
    import difflib  # costs more to import than all else that pnnictl needs from here

    valid = list(choices)
    hint = ""
    if 0 < len(valid) <= _MAX_LISTED_CHOICES:
        hint = f"; choose from {', '.join(valid)}"
    elif close := difflib.get_close_matches(given[:200], valid, n=1):
        hint = f"; did you mean {close[0]!r}?"
    return UsageError(f"unknown {what} {excerpt(given)}{hint}")
