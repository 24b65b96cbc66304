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
from typing import NamedTuple, TypeVar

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
_NUMBER = re.compile(
    r"(?P<digits>[0-9.,'\u2019\s]*[0-9][.,]?)(?P<exponent>[eE][+-]?[0-9]+)?\s*(?P<unit>\S*)"
)
_GROUPED = r"[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+"  # in thousands, by the separator {0}
_ABSENT = ("", "-", "n/a", "na", "none", "null")


class _Heading(NamedTuple):
    column: str  # empty if the column is not read
    unit: str


class _Header(NamedTuple):
    line: int
    separator: str
    columns: list[str]


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of one line, by column. Its errors name the file and the line."""

    table: "Table"
    line: int
    cells: Mapping[str, str]

    def error(self, cause: str) -> FileError:
        return FileError(self.table.path, self.line, cause)

    def text(self, column: str, parse: Callable[[str], T]) -> T:
        """Parse a cell, which must not be empty."""
        text = self.cells.get(column)
        if not text:
            raise self.error(f"{column} is empty")
        try:
            return parse(text)
        except UsageError as error:
            raise self.error(f"{column}: {error}") from None

    def quantity(self, column: str, parse: Callable[[str], T]) -> T:
        """Parse a number. `parse` gets it in plain form, with the cell's unit or the column's."""
        return self.text(column, lambda text: parse(self.table.plain(column, text)))

    def optional(self, column: str, parse: Callable[[str], T]) -> T | None:
        """Parse a number, or give `None` if the cell is empty or says that there is none."""
        absent = self.cells.get(column, "").casefold() in _ABSENT
        return None if absent else self.quantity(column, parse)


class Table:
    """The rows of a CSV file.

    `columns` gives the words that may head each column. The first `required` of them must be
    there. The `numeric` ones show which decimal mark the file uses.
    """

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
        self._header = self._find_header(lines, list(columns)[:required])
        self.rows = list(self._rows(lines))
        self._mark = self._mark_of_file(assumed, numeric)

    def _mark_of_file(self, assumed: Assumptions, numeric: Sequence[str]) -> str:
        """The decimal mark: as assumed, or the only one that the numbers prove, or else none."""
        if assumed.decimal:
            return {"point": ".", "comma": ","}[assumed.decimal]
        proven = {_decimal_mark(row.cells.get(name, "")) for row in self.rows for name in numeric}
        proven.discard("")
        return proven.pop() if len(proven) == 1 else ""

    def plain(self, column: str, text: str) -> str:
        """Rewrite a number with a decimal point, no thousands separators, and its unit."""
        match = _NUMBER.fullmatch(text.removeprefix("+"))
        if not match:
            return text
        digits = re.sub(r"(?<=[0-9])['\u2019\s](?=[0-9]{3}(?![0-9]))", "", match["digits"])
        # Where commas separate cells, a point is a point; elsewhere it may group thousands.
        usual = "." if self._header.separator == "," and "," not in digits else ""
        mark = _decimal_mark(digits) or self._mark or usual
        if not mark and re.search("[.,]", digits):
            raise UsageError(
                f"{excerpt(text)} may have a decimal mark or a thousands separator;"
                " say which with --assume decimal=point or decimal=comma"
            )
        whole, _, fraction = digits.partition(mark or ".")
        thousands = "." if mark == "," else ","
        if re.fullmatch(_GROUPED.format(re.escape(thousands)), whole):
            whole = whole.replace(thousands, "")
        mantissa = f"{whole}.{fraction}" if fraction else whole
        exponent = match["exponent"] or ""
        unit = match["unit"] or self._units.get(column, "")
        return f"{mantissa}{exponent}{unit}"

    def _find_header(self, lines: list[str], required: list[str]) -> _Header:
        """Find the first line that has all the required columns, with any separator.

        If there is none, the error names the line that came closest.
        """
        closest_line = None
        fewest_missing = required
        for number, line in enumerate(islice(lines, _HEADER_WITHIN), start=1):
            for separator in _SEPARATORS:
                try:
                    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                except csv.Error:
                    continue
                headings = [self._heading(cell) for cell in cells]
                columns = [heading.column for heading in headings]
                missing = [name for name in required if name not in columns]
                if not missing:
                    self._accept_header(cells, headings, number)
                    return _Header(number, separator, columns)
                if len(missing) < len(fewest_missing):
                    closest_line, fewest_missing = number, missing
        cause = "has no header"
        if closest_line:
            cause = f"the header has no column {', '.join(fewest_missing)}"
        raise FileError(
            self.path, closest_line, f"{cause}; the columns are {', '.join(self._columns)}"
        )

    def _heading(self, cell: str) -> _Heading:
        """The column that a cell heads, if any, and the unit that it names."""
        words = re.sub(r"[\s_-]+", "_", cell.strip().lstrip("#").strip().casefold())[:100]
        match = re.fullmatch(rf"(.*?)(?:_(?:in_)?({_UNIT})|_?[(\[]_?({_UNIT})_?[)\]])?", words)
        assert match
        title, unit_as_suffix, unit_in_brackets = match.groups()
        column = next((name for name, titles in self._columns.items() if title in titles), "")
        unit = (unit_as_suffix or unit_in_brackets or "").replace("_", "/")
        if re.search(r"[KkMGT]B(?:ps|/s)", cell) and not cell.isupper():
            unit = "B/s"  # bytes, which no parser takes
        return _Heading(column, "s" if unit.startswith("sec") else unit)

    def _accept_header(self, cells: list[str], headings: list[_Heading], line: int) -> None:
        """Note each column's unit, and warn of the columns that are not read."""
        for name, unit in headings:
            if name in self._units:
                raise FileError(self.path, line, f"two columns both give the {name}")
            if name:
                self._units[name] = unit
        pairs = zip(cells, headings, strict=True)
        unread = [excerpt(cell) for cell, heading in pairs if cell.strip() and not heading.column]
        if unread:
            self.warnings.append(f"{self.path} has columns that are not read: {', '.join(unread)}")

    def _rows(self, lines: list[str]) -> Iterator[Row]:
        header_line, separator, names = self._header
        header_text = lines[header_line - 1]
        reader = csv.reader(
            lines[header_line:], delimiter=separator, skipinitialspace=True, strict=False
        )
        line = header_line + 1
        try:
            for raw in reader:
                cells = [_trimmed(cell) for cell in raw]
                if any(cells[len(names) :]):
                    cause = "more cells than the header has; is a decimal comma not in quotes?"
                    raise FileError(self.path, line, cause)
                if any("\n" in cell for name, cell in zip(names, cells, strict=False) if name):
                    raise FileError(self.path, line, "a quotation mark is not closed on its line")
                if any(cells) and not self._is_remark(cells, lines[line - 1], header_text):
                    yield Row(self, line, dict(zip(names, cells, strict=False)))
                line = header_line + reader.line_num + 1
        except csv.Error as error:
            raise FileError(self.path, line, f"not valid CSV: {error}") from None

    @staticmethod
    def _is_remark(cells: list[str], line: str, header: str) -> bool:
        """Whether a line is a comment, or the header again, as after joining two files."""
        is_comment = line.startswith("#") and not any(cells[1:])
        return is_comment or line.strip() == header.strip()


def _trimmed(cell: str) -> str:
    """Strip spaces, invisible marks, and the `="007"` that makes a spreadsheet keep text as is."""
    cell = cell.strip().strip("\u200b\ufeff\x1a\0")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _decimal_mark(text: str) -> str:
    """The decimal mark that this number alone proves, if it proves one."""
    match = _NUMBER.fullmatch(text)
    if not match:
        return ""
    digits = match["digits"]
    marks: list[str] = re.findall("[.,]", digits)
    if not marks:
        return ""
    last = marks[-1]
    if len(set(marks)) == 2:
        return last
    if len(marks) > 1:  # only a thousands separator can come twice
        return "." if last == "," else ","
    could_be_thousands = re.fullmatch(_GROUPED.format("[.,]"), digits)
    return "" if could_be_thousands else last
