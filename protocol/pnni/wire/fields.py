"""The `construct` building blocks of the wire format.

Each extends a stock construct with the code that `compile()` emits for it. Stock compiled
fields accept a short read, and `GreedyRange` swallows errors; these do neither, and they yield
frozen records instead of containers. A test holds the compiled forms to the interpreted ones.
"""

import io
import struct
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import construct as c

from pnni.model.errors import ProtocolError
from pnni.model.identifiers import HOST_BITS, Prefix

U8, U16, U24, U32, U64 = c.Int8ub, c.Int16ub, c.Int24ub, c.Int32ub, c.Int64ub
Octets = c.Bytes
Reserved = c.Padding  # zero when sent, ignored when received
# The top bit of an octet says that no further octet extends it.
SEVEN_BITS = c.ExprAdapter(U8, c.obj_ & 0x7F, c.obj_ | 0x80)


def _link(code: Any, value: object) -> str:
    """An expression by which emitted code reaches `value`."""
    key = -id(value)  # construct files its own links under the plain id
    code.linkedinstances[key] = value
    return f"linkedinstances[{key}]"


def _exactly(data: bytes, size: int) -> bytes:
    if len(data) != size:
        raise c.StreamError(f"a field of {size} bytes has {len(data)}")
    return data


class Fixed(c.Const):
    """Bytes that must have one value."""

    def _emitparse(self, code: Any) -> str:
        raise NotImplementedError  # construct then calls the interpreted form, which checks

    def _emitbuild(self, code: Any) -> str:
        return f"io.write({self.value!r})"


class Text(c.Adapter):
    """A length byte, then printable UTF-8."""

    def __init__(self) -> None:
        super().__init__(c.Prefixed(U8, c.GreedyBytes))

    def _decode(self, obj: bytes, context: Any = None, path: str = "") -> str:
        # Names reach terminals and logs, so control characters stop here.
        if not (text := obj.decode()).isprintable():
            raise c.ValidationError("a name holds a control character")
        return text

    def _encode(self, obj: str, context: Any, path: str) -> bytes:
        return obj.encode()

    def _emitparse(self, code: Any) -> str:
        read = f"{_link(code, _exactly)}(io.read(size), size)"
        return f"{_link(code, self)}._decode(reuse({U8._compileparse(code)}, lambda size: {read}))"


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

    def _runs(self, code: Any) -> Iterator[tuple[str | None, int, list[Any]]]:
        """Fields of fixed size that stand together are read and written in one step."""
        for fixed, grouped in groupby(self.subcon.subcons, lambda one: bool(_struct_code(one))):
            run = list(grouped)
            if fixed:
                packer = struct.Struct(">" + "".join(map(_struct_code, run)))
                yield _link(code, packer), packer.size, [field for field in run if field.name]
            else:
                yield None, 0, run

    def _emitparse(self, code: Any) -> str:
        name = f"parse_record_{code.allocateId()}"
        lines = [f"def {name}(io, this):"]
        for packer, size, run in self._runs(code):
            if packer:
                targets = ", ".join(f"_{field.name}" for field in run)
                lines.append(f"    [{targets}] = {packer}.unpack(io.read({size}))")
            else:
                lines += (f"    _{field.name or ''} = {field._compileparse(code)}" for field in run)
        arguments = ", ".join(f"{field}=_{field}" for field in self.names)
        code.append("\n".join([*lines, f"    return {_link(code, self.cls)}({arguments})"]))
        return f"{name}(io, this)"

    def _emitbuild(self, code: Any) -> str:
        name = f"build_record_{code.allocateId()}"
        lines = [f"def {name}(record, io, this):"]
        for packer, _, run in self._runs(code):
            if packer:
                values = ", ".join(f"record.{field.name}" for field in run)
                lines.append(f"    io.write({packer}.pack({values}))")
                continue
            for field in run:
                lines.append(f"    obj = record.{field.name}" if field.name else "    obj = None")
                lines.append(f"    {field._compilebuild(code)}")
        code.append("\n".join([*lines, "    return record"]))
        return f"{name}(obj, io, this)"


def _struct_code(field: Any) -> str:
    """How the `struct` module writes a field, or nothing if it cannot."""
    inner = field.subcon if isinstance(field, c.Renamed) else field
    if isinstance(inner, c.FormatField):
        return str(inner.fmtstr[1:])
    if isinstance(inner, c.Bytes):
        return f"{inner.length}s"
    return f"{inner.length}x" if isinstance(inner, c.Padded) else ""


def _until_end(stream: io.BytesIO) -> Iterator[None]:
    here = stream.tell()
    end = stream.seek(0, io.SEEK_END)
    stream.seek(here)
    while stream.tell() < end:
        yield


class Rows(c.Subconstruct):
    """A tuple of `subcon`: as many as a leading `count` says, or else up to the end."""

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

    def _emitparse(self, code: Any) -> str:
        rows = f"{_link(code, _until_end)}(io)"
        if self.count:
            rows = f"range({self.count._compileparse(code)})"
        return f"tuple([{self.subcon._compileparse(code)} for _ in {rows}])"

    def _emitbuild(self, code: Any) -> str:
        rows = f"[{self.subcon._compilebuild(code)} for obj in obj]"
        if self.count:
            return f"(reuse(len(obj), lambda obj: {self.count._compilebuild(code)}), {rows})"
        return rows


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
        table = c.Struct(
            "entry_length" / U8, "count" / U16, "entries" / c.Array(c.this.count, entry)
        )
        padding = c.Padding(-(c.this.table.entry_length * c.this.table["count"]) % 4)
        super().__init__(c.Struct("table" / table, padding))

    def _decode(self, obj: Any, context: Any, path: str) -> tuple[Prefix, ...]:
        entries = obj.table.entries
        if any(entry.bits > min(HOST_BITS, 8 * len(entry.value)) for entry in entries):
            raise c.ValidationError("a prefix is longer than its entry")
        return tuple(Prefix.of(entry.value, entry.bits) for entry in entries)

    def _encode(self, obj: tuple[Prefix, ...], context: Any, path: str) -> dict[str, Any]:
        size = max(((prefix.bits + 7) // 8 for prefix in obj), default=0)
        entries = [{"bits": prefix.bits, "value": prefix.value[:size]} for prefix in obj]
        return {"table": {"entry_length": size + 1, "count": len(obj), "entries": entries}}


class Layout:
    """A definition with its compiled form, which must account for every byte it is given."""

    def __init__(self, name: str, definition: Any) -> None:
        self.name = name
        self.definition = definition
        compiled = definition.compile()
        self._parse, self._build = compiled.parsefunc, compiled.buildfunc

    def decode(self, data: bytes) -> Any:
        stream = io.BytesIO(data)
        try:
            value = self._parse(stream, _PARSING)
        except (struct.error, c.StreamError):
            raise ProtocolError(f"{self.name} is cut short") from None
        except (c.ConstructError, ValueError) as error:
            raise ProtocolError(f"{self.name}: {str(error).splitlines()[-1]}") from None
        if spare := len(data) - stream.tell():
            raise ProtocolError(f"{self.name} has {spare} bytes too many")
        return value

    def encode(self, value: Any) -> bytes:
        stream = io.BytesIO()
        self._build(value, stream, _BUILDING)
        return stream.getvalue()


# `parse()` and `build()` make a context for each call, which costs more than most records do.
# No definition here writes to the outermost context, so one of each kind serves all.
_PARSING = c.Container(_parsing=True, _building=False, _sizing=False, _params=c.Container())
_BUILDING = c.Container(_parsing=False, _building=True, _sizing=False, _params=c.Container())

ADDRESS = Octets(20)
GROUP_ID = Octets(14)
NODE_ID = Octets(22)
