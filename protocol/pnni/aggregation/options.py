"""Readers for the options of schemes and weights."""

import re
from typing import NamedTuple

from pnni.model.errors import UsageError, excerpt


class LinkCount(NamedTuple):
    """A number of links: fixed, or so many for each border."""

    number: int
    per_border: bool = False

    @classmethod
    def parse(cls, text: str) -> "LinkCount":
        if not (match := re.fullmatch("([0-9]{1,7})([nN]?)", text.strip())):
            raise UsageError(
                f"{excerpt(text)} is not a number of links; write 24, or 3N for three per border"
            )
        return cls(int(match[1]), bool(match[2]))

    def of(self, borders: int) -> int:
        return self.number * borders if self.per_border else self.number
