"""Turns a `construct` definition into plain functions over bytes.

construct's own compiler reads through a stream, accepts a short read, and builds a container for
every record. These functions do none of that. A field that has no short form here is left to
construct's interpreter, and a test holds all the short forms to that.
"""

import io
import struct
from collections.abc import Callable
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import construct as c

from pnni.model.errors import ProtocolError
from pnni.wire.fields import SEVEN_BITS, Prefixes, Record, Rows, Text, Variant

# From the bytes of the enclosing item and an offset, to a value and the next offset.
Reader: TypeAlias = Callable[[bytes, int], tuple[Any, int]]
Writer: TypeAlias = Callable[[Any], bytes]


class Codec(NamedTuple):
    read: Reader
    write: Writer


class Layout:
    """A definition with its compiled form, which must account for every byte it is given."""

    def __init__(self, name: str, definition: Any) -> None:
        self.name = name
        self.definition = definition
        self.read, self.encode = codec(definition)

    def decode(self, data: bytes) -> Any:
        try:
            value, end = self.read(data, 0)
        except (struct.error, IndexError, c.StreamError):
            raise ProtocolError(f"{self.name} is cut short") from None
        except (c.ConstructError, ValueError) as error:
            raise ProtocolError(f"{self.name}: {str(error).splitlines()[-1]}") from None
        if end != len(data):
            raise ProtocolError(f"{self.name} has {len(data) - end} bytes too many")
        return value


@cache
def codec(field: Any) -> Codec:
    if isinstance(field, c.Renamed):
        return codec(field.subcon)
    if hasattr(field, "short_form"):
        return Codec(*field.short_form())
    if field is c.GreedyBytes:
        return Codec(lambda data, at: (data[at:], len(data)), bytes)
    if field is SEVEN_BITS:
        return Codec(lambda data, at: (data[at] & 0x7F, at + 1), lambda n: (n | 0x80).to_bytes())
    for kind, make in _SHORT_FORMS.items():
        if isinstance(field, kind):
            return make(field)
    return _interpreted(field)


def packer(fields: list[Any]) -> struct.Struct:
    """For fields of fixed size, which are read and written in one step."""
    return struct.Struct(">" + "".join(map(_struct_code, fields)))


def _struct_code(field: Any) -> str:
    """How the `struct` module writes a field, or nothing if it cannot."""
    inner = field.subcon if isinstance(field, c.Renamed) else field
    if isinstance(inner, c.FormatField):
        return str(inner.fmtstr[1:])
    if isinstance(inner, c.Bytes):
        return f"{inner.length}s"
    return f"{inner.length}x" if isinstance(inner, c.Padded) else ""


def _record(record: Record) -> Codec:
    scope: dict[str, Any] = {"cls": record.cls, "new": tuple.__new__}
    reads: list[str] = []
    writes: list[str] = []
    for fixed, grouped in groupby(record.subcon.subcons, lambda one: bool(_struct_code(one))):
        run = list(grouped)
        for fields in [run] if fixed else ([one] for one in run):
            step, names = len(reads), [field.name for field in fields if field.name]
            targets = ", ".join(f"_{name}" for name in names)
            values = ", ".join(f"record.{name}" for name in names)
            if fixed:
                both = packer(fields)
                scope[f"read{step}"], scope[f"write{step}"] = both.unpack_from, both.pack
                reads.append(f"[{targets}] = read{step}(data, at); at += {both.size}")
            else:
                scope[f"read{step}"], scope[f"write{step}"] = codec(fields[0])
                reads.append(f"{targets or '_'}, at = read{step}(data, at)")
            writes.append(f"write{step}({values or ('' if fixed else None)})")
    made = f"cls({', '.join(f'{name}=_{name}' for name in record.names)})"
    if sorted(order := getattr(record.cls, "_fields", [""])) == sorted(record.names):
        made = f"new(cls, ({''.join(f'_{name}, ' for name in order)}))"
    body = "\n    ".join([*reads, f"return {made}, at"])
    written = " + ".join(writes) or "b''"
    exec(f"def read(data, at):\n    {body}\ndef write(record):\n    return {written}", scope)
    return Codec(scope["read"], scope["write"])


def _number(field: Any) -> Codec:
    both = packer([field])
    return Codec(lambda data, at: (both.unpack_from(data, at)[0], at + both.size), both.pack)


def _exactly(data: bytes, at: int, size: int) -> bytes:
    if at + size > len(data):
        raise c.StreamError
    return data[at : at + size]


def _wide_number(field: Any) -> Codec:
    size = field.length
    return Codec(
        lambda data, at: (int.from_bytes(_exactly(data, at, size)), at + size),
        lambda number: number.to_bytes(size),
    )


def _constant(field: Any) -> Codec:
    value, slowly = field.value, _interpreted(field).read  # which has the words for a wrong one

    def read(data: bytes, at: int) -> tuple[Any, int]:
        return (value, at + len(value)) if data.startswith(value, at) else slowly(data, at)

    return Codec(read, lambda _: value)


def _text(field: Text) -> Codec:
    def read(data: bytes, at: int) -> tuple[str, int]:
        return field._decode(_exactly(data, at + 1, data[at])), at + 1 + data[at]

    def write(text: str) -> bytes:
        encoded = text.encode()
        return len(encoded).to_bytes() + encoded

    return Codec(read, write)


def _rows(field: Rows) -> Codec:
    read_row, write_row = codec(field.subcon)
    count = codec(field.count) if field.count else None

    def read(data: bytes, at: int) -> tuple[tuple[Any, ...], int]:
        rows = []
        if count:
            number, at = count.read(data, at)
            for _ in range(number):
                row, at = read_row(data, at)
                rows.append(row)
        else:
            while at < len(data):
                row, at = read_row(data, at)
                rows.append(row)
        return tuple(rows), at

    def write(rows: tuple[Any, ...]) -> bytes:
        written = b"".join(map(write_row, rows))
        return count.write(len(rows)) + written if count else written

    return Codec(read, write)


def _variant(field: Variant) -> Codec:
    readers = {kind: codec(case).read for kind, case in field.cases.items()}
    writers = {case.cls: codec(case).write for case in field.cases.values()}
    slowly = _interpreted(field).read
    return Codec(
        lambda data, at: readers.get(data[at], slowly)(data, at),
        lambda value: writers[type(value)](value),
    )


def _prefixes(field: Prefixes) -> Codec:
    """Every switch reads a few dozen of these at its start, and writes one."""
    slowly, head = _interpreted(field), packer(field.subcon.table.subcon.subcons[:2])

    def read(data: bytes, at: int) -> tuple[Any, int]:
        length, count = head.unpack_from(data, at)
        if not length:
            return slowly.read(data, at)
        start, size = at + head.size, length * count
        table = _exactly(data, start, size + -size % 4)
        entries = [(table[n], table[n + 1 : n + length]) for n in range(0, size, length)]
        return field.checked(entries), start + len(table)

    return Codec(read, slowly.write)


def _interpreted(field: Any) -> Codec:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        stream = io.BytesIO(data)
        stream.seek(at)
        return field.parse_stream(stream), stream.tell()

    return Codec(read, field.build)


_SHORT_FORMS: dict[type, Callable[[Any], Codec]] = {
    Prefixes: _prefixes,
    Record: _record,
    Rows: _rows,
    Text: _text,
    Variant: _variant,
    c.FormatField: _number,
    c.BytesInteger: _wide_number,
    c.Const: _constant,
}
