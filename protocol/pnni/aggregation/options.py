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
        match = re.fullmatch("([0-9]{1,7})([nN]?)", text.strip())
        if match is None:
            raise UsageError(
                f"{excerpt(text)} is not a number of links; write 24, or 3N for three per border"
            )
        digits, suffix = match.groups()
        return cls(int(digits), per_border=bool(suffix))

    def of(self, borders: int) -> int:
        """The number of links for a group with this many borders."""
        return self.number * borders if self.per_border else self.number
