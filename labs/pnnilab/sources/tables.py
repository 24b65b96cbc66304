"""CSV files as people and spreadsheets save them.

The header is found by its words, below any title, and that settles the separator too. A number
that could be read in two ways is refused, unless the rest of the file shows which is meant.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from pnni.model.errors import UsageError, excerpt
from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import read_text

T = TypeVar("T")

SOURCE = ("source", "from", "src", "node_a", "node1", "origin")
DESTINATION = ("destination", "target", "to", "dst", "dest", "node_b", "node2")
BANDWIDTH = ("bandwidth", "capacity", "bw", "rate", "speed")

_HEADER_WITHIN = 50  # lines
_SEPARATORS = ",;\t|"
_UNIT = r"[kmgt]?(?:bps|bit/s|b/s|bit_s)|[u\u00b5\u03bcm]?s|sec|seconds|km"
_NUMBER = re.compile(r"([0-9.,'\u2019\s]*[0-9][.,]?)([eE][+-]?[0-9]+)?\s*(\S*)")
_GROUPED = r"[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+"


@dataclass(frozen=True, slots=True)
class Row:
    table: "Table"
    line: int
    cells: Mapping[str, str]

    def error(self, cause: str) -> FileError:
        return FileError(self.table.path, self.line, cause)

    def text(self, column: str, parse: Callable[[str], T]) -> T:
        if not (text := self.cells.get(column)):
            raise self.error(f"{column} is empty")
        try:
            return parse(text)
        except UsageError as error:
            raise self.error(f"{column}: {error}") from None

    def quantity(self, column: str, parse: Callable[[str], T]) -> T:
        """`parse` gets a plain number, and the cell's unit or else the column's."""
        return self.text(column, lambda text: parse(self.table.plain(column, text)))

    def optional(self, column: str, parse: Callable[[str], T]) -> T | None:
        absent = self.cells.get(column, "").casefold() in ("", "-", "n/a", "na", "none", "null")
        return None if absent else self.quantity(column, parse)


class Table:
    """`columns` gives the words that may head each column. The first `required` must be there."""

    def __init__(
        self,
        path: Path,
        assumed: Assumptions,
        columns: Mapping[str, Sequence[str]],
        required: int,
        numeric: Sequence[str],
    ) -> None:
        self.path = path
        self.warnings: list[str] = []
        self._columns = columns
        self._units: dict[str, str] = {}
        lines = io.StringIO(read_text(path, assumed), newline=None).readlines()
        above, self._separator, names = self._find_header(lines, list(columns)[:required])
        self.rows = list(self._rows(lines, above, names))
        shown = {_decimal_mark(row.cells.get(name, "")) for row in self.rows for name in numeric}
        self._mark = {"point": ".", "comma": ",", None: ""}[assumed.decimal]
        if not self._mark and len(shown - {""}) == 1:
            self._mark = max(shown)

    def plain(self, column: str, text: str) -> str:
        if not (match := _NUMBER.fullmatch(text.removeprefix("+"))):
            return text
        digits = re.sub(r"(?<=[0-9])['\u2019\s](?=[0-9]{3}(?![0-9]))", "", match[1])
        # Where commas separate cells, a point is a point; elsewhere it may group thousands.
        usual = "." if self._separator == "," and "," not in digits else ""
        mark = _decimal_mark(digits) or self._mark or usual
        if not mark and re.search("[.,]", digits):
            raise UsageError(
                f"{excerpt(text)} may have a decimal mark or a thousands separator;"
                " say which with --assume decimal=point or decimal=comma"
            )
        whole, _, fraction = digits.partition(mark or ".")
        other = "." if mark == "," else ","
        if re.fullmatch(_GROUPED.format(re.escape(other)), whole):
            whole = whole.replace(other, "")
        unit = match[3] or self._units.get(column, "")
        return f"{whole}{'.' * bool(fraction)}{fraction}{match[2] or ''}{unit}"

    def _find_header(self, lines: list[str], required: list[str]) -> tuple[int, str, list[str]]:
        best: tuple[list[str], int | None] = required, None
        for index, line in enumerate(islice(lines, _HEADER_WITHIN)):
            for separator in _SEPARATORS:
                try:
                    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                except csv.Error:
                    continue
                headings = [self._heading(cell) for cell in cells]
                names = [name for name, _ in headings]
                if not (missing := [name for name in required if name not in names]):
                    self._accept(cells, headings, index + 1)
                    return index + 1, separator, names
                if len(missing) < len(best[0]):
                    best = missing, index + 1
        cause = f"the header has no column {', '.join(best[0])}" if best[1] else "has no header"
        raise FileError(self.path, best[1], f"{cause}; the columns are {', '.join(self._columns)}")

    def _heading(self, cell: str) -> tuple[str, str]:
        """The column that a cell heads, if any, and the unit that it names."""
        words = re.sub(r"[\s_-]+", "_", cell.strip().lstrip("#").strip().casefold())[:100]
        match = re.fullmatch(rf"(.*?)(?:_(?:in_)?({_UNIT})|_?[(\[]_?({_UNIT})_?[)\]])?", words)
        assert match
        name = next((name for name, given in self._columns.items() if match[1] in given), "")
        unit = (match[2] or match[3] or "").replace("_", "/")
        if re.search(r"[KkMGT]B(?:ps|/s)", cell) and not cell.isupper():
            unit = "B/s"  # bytes, which no parser takes
        return name, "s" if unit.startswith("sec") else unit

    def _accept(self, cells: list[str], headings: list[tuple[str, str]], line: int) -> None:
        for name, unit in headings:
            if name in self._units:
                raise FileError(self.path, line, f"two columns both give the {name}")
            if name:
                self._units[name] = unit
        pairs = zip(cells, headings, strict=True)
        if unread := [excerpt(cell) for cell, (name, _) in pairs if cell.strip() and not name]:
            self.warnings.append(f"{self.path} has columns that are not read: {', '.join(unread)}")

    def _rows(self, lines: list[str], above: int, names: list[str]) -> Iterator[Row]:
        reader = csv.reader(
            lines[above:], delimiter=self._separator, skipinitialspace=True, strict=False
        )
        line = above + 1
        try:
            for raw in reader:
                cells = [_trimmed(cell) for cell in raw]
                if any(cells[len(names) :]):
                    cause = "more cells than the header has; is a decimal comma not in quotes?"
                    raise FileError(self.path, line, cause)
                if any("\n" in cell for name, cell in zip(names, cells, strict=False) if name):
                    raise FileError(self.path, line, "a quotation mark is not closed on its line")
                if any(cells) and not self._is_remark(cells, lines[line - 1], lines[above - 1]):
                    yield Row(self, line, dict(zip(names, cells, strict=False)))
                line = above + reader.line_num + 1
        except csv.Error as error:
            raise FileError(self.path, line, f"not valid CSV: {error}") from None

    @staticmethod
    def _is_remark(cells: list[str], line: str, header: str) -> bool:
        """A comment, or the header again, as after joining two files."""
        return line.strip() == header.strip() or (line.startswith("#") and not any(cells[1:]))


def _trimmed(cell: str) -> str:
    """`="007"` is how a spreadsheet is made to keep text as it is."""
    cell = cell.strip().strip("\u200b\ufeff\x1a\0")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _decimal_mark(text: str) -> str:
    """The decimal mark that this number alone proves, if it proves one."""
    match = _NUMBER.fullmatch(text)
    if not (marks := re.findall("[.,]", match[1]) if match else []) or not match:
        return ""
    if len(set(marks)) == 2:
        return str(marks[-1])
    if len(marks) > 1:
        return "." if marks[0] == "," else ","
    return "" if re.fullmatch(_GROUPED.format("[.,]"), match[1]) else str(marks[0])
