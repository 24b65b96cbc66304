"""Reads YAML so that every value remains text and remembers its line.

YAML's own typing would turn a node called `NO` into false and `1:30` into 90. Here nothing has
a type until the code that knows the key asks for one, and any error names file, line and cause.
"""

import codecs
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml

from pnni.model.errors import UsageError, excerpt, unknown

T = TypeVar("T")

MAX_BYTES = 8 << 20
MAX_DEPTH = 20
MAX_VALUES = 1_000_000  # with aliases expanded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NULLS = ("", "~", "null", "Null", "NULL")


class FileError(UsageError):
    """A usage error whose message already says where."""

    def __init__(self, path: Path, line: int | None, cause: str) -> None:
        super().__init__(f"{path}:{line}: {cause}" if line else f"{path}: {cause}")

    @staticmethod
    @contextmanager
    def blamed(path: Path, line: int | None) -> Iterator[None]:
        """Give this place to any usage error that has none yet."""
        try:
            yield
        except FileError:
            raise
        except UsageError as error:
            raise FileError(path, line, str(error)) from None


@dataclass(frozen=True, slots=True)
class Value:
    path: Path
    line: int
    content: "str | list[Value] | dict[str, tuple[Value, Value]]"
    size: int = 1

    def error(self, cause: str) -> FileError:
        return FileError(self.path, self.line, cause)

    def blamed(self) -> AbstractContextManager[None]:
        return FileError.blamed(self.path, self.line)

    def text(self) -> str:
        if not isinstance(self.content, str):
            raise self.error("expected a single value here, not a list or a mapping")
        return self.content

    def read(self, parse: Callable[[str], T]) -> T:
        with self.blamed():
            return parse(self.text())

    def items(self) -> "list[Value]":
        if self.content in _NULLS:
            return []
        if not isinstance(self.content, list):
            raise self.error("expected a list here")
        return self.content

    def entries(self) -> "list[tuple[Value, Value]]":
        if self.content in _NULLS:
            return []
        if not isinstance(self.content, dict):
            raise self.error("expected a mapping here, as in `key: value`")
        return list(self.content.values())

    def section(self, *keys: str) -> "Section":
        """A mapping in which only these keys may appear."""
        for key, _ in self.entries():
            if key.text() not in keys:
                raise key.error(str(unknown("key", key.text(), keys)))
        return Section(self, {key.text(): value for key, value in self.entries()})


@dataclass(frozen=True, slots=True)
class Section:
    whole: Value
    values: dict[str, Value]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Value:
        """An absent key reads as an empty list or mapping."""
        return self.values.get(key) or Value(self.whole.path, self.whole.line, "")

    def require(self, key: str) -> Value:
        if key not in self.values:
            raise self.whole.error(f"{key!r} is missing")
        return self.values[key]

    def get(self, key: str, parse: Callable[[str], T], default: T) -> T:
        if key not in self.values:
            return default
        text = self.values[key].text()
        try:
            return parse(text)
        except UsageError as error:
            raise self.values[key].error(f"{key}: {error}") from None


def read_bytes(path: Path, limit: int, whole: bool = True) -> bytes:
    """Unless `whole`, a longer file is not refused, and its start is given."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + whole)
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise FileError(path, None, f"is larger than the limit of {limit} bytes")
    return data


def encoding_of(data: bytes) -> str:
    """By the byte-order mark, or by the zero that UTF-16 gives a first character that is ASCII."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"


def read_text(
    path: Path, limit: int = MAX_BYTES, encoding: str | None = None, remedy: str = ""
) -> str:
    """`encoding` is for a file that is not Unicode. `remedy` says how a user can name one."""
    data = read_bytes(path, limit)
    try:
        try:
            return data.decode(encoding_of(data))
        except UnicodeDecodeError:
            return data.decode(encoding or encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"byte {error.object[error.start]:#04x} is not {encoding or 'Unicode'} text"
        other = f", or name its code page, as in {remedy}" if remedy else ""
        raise FileError(path, line, f"{cause}; save the file as UTF-8{other}") from None


def load(path: Path, encoding: str | None = None) -> Value:
    text = read_text(path, encoding=encoding)
    if bad := yaml.reader.Reader.NON_PRINTABLE.search(text):
        cause = f"control character {bad[0]!r} is not allowed; save the file as UTF-8 text"
        raise FileError(path, text.count("\n", 0, bad.start()) + 1, cause)
    try:
        events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        return _Composer(path, events).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from None


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> FileError:
    """YAML's own words are of little help with what an editor or a paste has left unseen."""
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    for number, row in enumerate(text.split("\n")[:line], start=1):
        if ":\u00a0" in row.partition("#")[0] or row.lstrip(" ").startswith("\u00a0"):
            return FileError(path, number, "not valid YAML: this line has a no-break space")
        if number == line and row.lstrip(" ").startswith("\t"):
            return FileError(path, number, "not valid YAML: indent with spaces, not tabs")
        if number == line and row.startswith("```"):
            return FileError(path, number, "not valid YAML: remove the Markdown fence")
    cause = f"not valid YAML: {error.problem}"
    if error.context_mark and error.context_mark.line + 1 != line:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    return FileError(path, line, cause)


class _Composer:
    """Builds values from parser events, and stops as soon as a limit is passed."""

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self._path = path
        self._events = events
        self._anchors: dict[str, Value] = {}
        self._count = 0

    def document(self) -> Value:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if value.content != "" and found:
                    raise value.error("a second YAML document begins here; only one is read")
                found = found if value.content == "" else value
        if found is None:
            raise FileError(self._path, 1, "the file is empty")
        return found

    def _value(self, event: Any, depth: int) -> Value:
        line, before = event.start_mark.line + 1, self._count
        if depth > MAX_DEPTH:
            raise FileError(self._path, line, f"nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise FileError(self._path, line, f"alias *{event.anchor} is not defined above")
            self._charge(self._anchors[event.anchor].size, line)
            return self._anchors[event.anchor]
        self._charge(1, line)
        content: Any
        if isinstance(event, yaml.ScalarEvent):
            content = event.value
        else:
            content = []
            while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
                content.append(self._value(inner, depth + 1))
            if isinstance(event, yaml.MappingStartEvent):
                content = _mapping(content)
        value = Value(self._path, line, content, self._count - before)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _charge(self, values: int, line: int) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            raise FileError(self._path, line, f"more values than the limit of {MAX_VALUES}")


def _mapping(flat: list[Value]) -> dict[str, tuple[Value, Value]]:
    own: dict[str, tuple[Value, Value]] = {}
    merged: dict[str, tuple[Value, Value]] = {}
    for key, value in zip(flat[::2], flat[1::2], strict=True):
        if (name := key.text()) == "<<":
            for source in value.content if isinstance(value.content, list) else [value]:
                merged = {inner.text(): (inner, item) for inner, item in source.entries()} | merged
        elif name in own:
            raise key.error(f"{excerpt(name)} was already given on line {own[name][0].line}")
        else:
            own[name] = key, value
    return merged | own
