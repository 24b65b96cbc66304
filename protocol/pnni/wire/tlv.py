"""Type, length and value: information groups in routing, information elements in signalling."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, TypeVar, dataclass_transform

import construct as c

from pnni.model.errors import ProtocolError
from pnni.wire.fields import U16, Record
from pnni.wire.layout import Layout, Reader, Writer, packer


class Item:
    """Anything that a type code names: a packet, an information group or an element."""

    __slots__ = ()
    CODE: ClassVar[int]
    LAYOUT: ClassVar[Layout]


T = TypeVar("T", bound=Item)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def item(code: int, *fields: Any) -> Callable[[type[T]], type[T]]:
    """Make a class a `record`, with this type code and these fields after its header."""

    def define(cls: type[T]) -> type[T]:
        cls = dataclass(slots=True, unsafe_hash=True, kw_only=True)(cls)
        cls.CODE = code
        cls.LAYOUT = Layout(cls.__name__, Record(cls, *fields))
        return cls

    return define


@dataclass(frozen=True, slots=True)
class Unknown(Item):
    """An item of a type that has no meaning where it stands. It is kept whole."""

    code: int
    data: bytes


def first(items: Iterable[Item], cls: type[T]) -> T | None:
    for candidate in items:
        if isinstance(candidate, cls):
            return candidate
    return None


def every(items: Iterable[Item], cls: type[T]) -> list[T]:
    return [candidate for candidate in items if isinstance(candidate, cls)]


_HEADER = packer(["code" / U16, "length" / U16])


class _Items(c.Construct):
    """Items up to the end of the enclosing one.

    Each place names the types that it knows, so the grammar has no recursion, and a sender
    cannot nest items deeper than the definitions do.
    """

    KIND: ClassVar[str]
    COUNTED_HEADER_BYTES: ClassVar[int]
    TYPE_MASK: ClassVar[int]

    def __init__(self, *members: type[Item], recurring: Iterable[type[Item]] = ()) -> None:
        """The `recurring` members tend to come with the same bytes, and are then not read anew."""
        super().__init__()
        self.members = {member.CODE & self.TYPE_MASK: member for member in members}
        self._decoders = {code: member.LAYOUT.decode for code, member in self.members.items()}
        for member in recurring:
            self._decoders[member.CODE & self.TYPE_MASK] = lru_cache(32)(member.LAYOUT.decode)

    def short_form(self) -> tuple[Reader, Writer]:
        return self._read, self._write

    def _read(self, data: bytes, at: int) -> tuple[tuple[Item, ...], int]:
        items: list[Item] = []
        while at < len(data):
            if (start := at + _HEADER.size) > len(data):
                raise ProtocolError(f"an {self.KIND}'s header is cut short")
            code, length = _HEADER.unpack_from(data, at)
            if not start <= (at := start + length - self.COUNTED_HEADER_BYTES) <= len(data):
                raise ProtocolError(f"{self.KIND} {code:#06x} has an impossible length, {length}")
            decode, body = self._decoders.get(code & self.TYPE_MASK), data[start:at]
            items.append(decode(body) if decode else Unknown(code, body))
        return tuple(items), at

    def _write(self, items: Iterable[Item]) -> bytes:
        parts: list[bytes] = []
        for one in items:
            if isinstance(one, Unknown):
                code, data = one.code, one.data
            else:
                code, data = one.CODE, one.LAYOUT.encode(one)
            parts += _HEADER.pack(code, len(data) + self.COUNTED_HEADER_BYTES), data
        return b"".join(parts)

    def _parse(self, stream: Any, context: Any, path: str) -> tuple[Item, ...]:
        return self._read(stream.read(), 0)[0]

    def _build(self, obj: Iterable[Item], stream: Any, context: Any, path: str) -> None:
        stream.write(self._write(obj))


class Groups(_Items):
    """The top four bits of a group's type are tags, and its length counts its header."""

    KIND = "information group"
    COUNTED_HEADER_BYTES = 4
    TYPE_MASK = 0x0FFF


class Elements(_Items):
    """An element's code is its identifier byte, then its instruction byte."""

    KIND = "information element"
    COUNTED_HEADER_BYTES = 0
    TYPE_MASK = 0xFF00
