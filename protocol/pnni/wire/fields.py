"""The `construct` building blocks of the wire format. They yield records, not containers."""

import io
from collections.abc import Iterator
from typing import Any

import construct as c

from pnni.model.identifiers import HOST_BITS, Prefix

U8, U16, U24, U32, U64 = c.Int8ub, c.Int16ub, c.Int24ub, c.Int32ub, c.Int64ub
Octets = c.Bytes
Fixed = c.Const
Reserved = c.Padding  # zero when sent, ignored when received
# The top bit of an octet says that no further octet extends it.
SEVEN_BITS = c.ExprAdapter(U8, c.obj_ & 0x7F, c.obj_ | 0x80)


class Text(c.Adapter):
    """A length byte, then printable UTF-8."""

    def __init__(self) -> None:
        super().__init__(c.Prefixed(U8, c.GreedyBytes))

    def _decode(self, obj: bytes, context: Any = None, path: str = "") -> str:
        # Names reach terminals and logs, so control characters stop here.
        text = obj.decode()
        if not text.isprintable():
            raise c.ValidationError("a name holds a control character")
        return text

    def _encode(self, obj: str, context: Any, path: str) -> bytes:
        return obj.encode()


class Record(c.Adapter):
    """A `Struct` whose named fields are the attributes of a dataclass or named tuple."""

    def __init__(self, cls: type, *fields: Any) -> None:
        super().__init__(c.Struct(*fields))
        self.cls = cls
        self.names = [field.name for field in fields if field.name]

    def _decode(self, obj: Any, context: Any, path: str) -> Any:
        return self.cls(**{name: obj[name] for name in self.names})

    def _encode(self, obj: Any, context: Any, path: str) -> dict[str, Any]:
        return {name: getattr(obj, name) for name in self.names}


def _until_end(stream: io.BytesIO) -> Iterator[None]:
    """Yield for as long as the stream has bytes left."""
    here = stream.tell()
    end = stream.seek(0, io.SEEK_END)
    stream.seek(here)
    while stream.tell() < end:
        yield


class Rows(c.Subconstruct):
    """A tuple of `subcon`: as many as a leading `count` says, or else up to the end.

    `GreedyRange` would swallow the error of a row that is malformed.
    """

    def __init__(self, subcon: Any, count: Any = None) -> None:
        super().__init__(subcon)
        self.count = count

    def _parse(self, stream: Any, context: Any, path: str) -> tuple[Any, ...]:
        rows = range(self.count._parse(stream, context, path)) if self.count else _until_end(stream)
        return tuple(self.subcon._parsereport(stream, context, path) for _ in rows)

    def _build(self, obj: Any, stream: Any, context: Any, path: str) -> None:
        if self.count:
            self.count._build(len(obj), stream, context, path)
        for row in obj:
            self.subcon._build(row, stream, context, path)

    def _sizeof(self, context: Any, path: str) -> int:
        raise c.SizeofError(path=path)


class Variant(c.Construct):
    """One of several records, chosen by the byte with which it begins."""

    def __init__(self, cases: dict[int, Record]) -> None:
        super().__init__()
        self.cases = cases
        self._by_class = {case.cls: case for case in cases.values()}

    def _parse(self, stream: Any, context: Any, path: str) -> Any:
        kind = U8._parse(stream, context, path)
        if kind not in self.cases:
            raise c.ValidationError(f"type {kind} is unknown")
        stream.seek(-1, io.SEEK_CUR)
        return self.cases[kind]._parse(stream, context, path)

    def _build(self, obj: Any, stream: Any, context: Any, path: str) -> None:
        self._by_class[type(obj)]._build(obj, stream, context, path)


class Prefixes(c.Adapter):
    """The prefix table of a reachable address group, padded to a multiple of four bytes."""

    def __init__(self) -> None:
        entry = c.Struct("bits" / U8, "value" / c.Bytes(c.this._.entry_length - 1))
        header_fields = ["entry_length" / U8, "count" / U16]
        table = c.Struct(*header_fields, "entries" / c.Array(c.this.count, entry))
        padding = c.Padding(-(c.this.table.entry_length * c.this.table["count"]) % 4)
        super().__init__(c.Struct("table" / table, padding))
        self.header_fields = header_fields

    def _decode(self, obj: Any, context: Any, path: str) -> tuple[Prefix, ...]:
        return self.checked([(entry.bits, entry.value) for entry in obj.table.entries])

    @staticmethod
    def checked(entries: list[tuple[int, bytes]]) -> tuple[Prefix, ...]:
        """The prefixes of a table's entries, each of which is a length in bits and a value."""
        if any(bits > min(HOST_BITS, 8 * len(value)) for bits, value in entries):
            raise c.ValidationError("a prefix is longer than its entry")
        return tuple(Prefix.of(value, bits) for bits, value in entries)

    def _encode(self, obj: tuple[Prefix, ...], context: Any, path: str) -> dict[str, Any]:
        size = max(((prefix.bits + 7) // 8 for prefix in obj), default=0)
        entries = [{"bits": prefix.bits, "value": prefix.value[:size]} for prefix in obj]
        return {"table": {"entry_length": size + 1, "count": len(obj), "entries": entries}}


ADDRESS = Octets(20)
GROUP_ID = Octets(14)
NODE_ID = Octets(22)
