"""Readers of plain values that people write."""

import re
from collections.abc import Callable, Iterable

from pnni.model.errors import UsageError, excerpt, unknown


def whole_number(low: int, high: int) -> Callable[[str], int]:
    """A parser of whole numbers from `low` to `high`."""

    def parse(text: str) -> int:
        if not re.fullmatch("[0-9]{1,20}", text.strip()) or not low <= int(text) <= high:
            raise UsageError(f"{excerpt(text)} is not a whole number from {low} to {high}")
        return int(text)

    return parse


def one_of(what: str, choices: Iterable[str]) -> Callable[[str], str]:
    """A parser that accepts only `choices`. Its error calls the value a `what`."""

    def parse(text: str) -> str:
        if text not in choices:
            raise unknown(what, text, choices)
        return text

    return parse


def boolean(text: str) -> bool:
    return one_of("truth value", ("true", "false"))(text.lower()) == "true"
