"""The topology database: the newest known copy of every PTSE in this switch's scopes."""

import math
from collections.abc import Callable, Iterator, Mapping
from hashlib import blake2b
from typing import NamedTuple

from pnni.model.identifiers import GroupId, NodeId
from pnni.model.records import record
from pnni.model.runtime import Runtime
from pnni.wire.ptse import HEADER_BYTES, Instance, Ptse, contents
from pnni.wire.tlv import Item
from pnni.wire.topology import SourceView


class Key(NamedTuple):
    """Names a PTSE, whichever instance of it is meant."""

    originator: NodeId
    id: int


@record
class Entry:
    """One instance of a PTSE. Its scope is `group`: every switch inside that group holds it."""

    key: Key
    group: GroupId
    ptse: Ptse
    instance: Instance
    contents: tuple[Item, ...]
    installed: float

    @classmethod
    def of(cls, originator: NodeId, group: GroupId, ptse: Ptse, now: float) -> "Entry":
        """Decode a PTSE. A malformed body raises `ProtocolError`, so that it spreads no further."""
        instance = Instance(ptse.sequence, ptse.lifetime == 0, ptse.checksum)
        groups = () if instance.expired else contents(ptse.body)
        return cls(Key(originator, ptse.id), group, ptse, instance, groups, now)

    @property
    def size(self) -> int:
        return HEADER_BYTES + len(self.ptse.body)

    @property
    def expires(self) -> float:
        return self.installed + self.ptse.lifetime

    def lifetime(self, now: float) -> int:
        """The lifetime to send. Each hop takes a second off, so a copy cannot circle for ever."""
        if self.instance.expired:
            return 0
        seconds_left = math.ceil(self.expires - now)
        return max(seconds_left - 1, 1)

    def aged(self, now: float) -> Ptse:
        """The PTSE as it is sent on, with the lifetime that it has left."""
        return self.ptse.with_header(self.ptse.checksum, self.lifetime(now))

    def flushed(self, now: float) -> "Entry":
        """The same instance with a lifetime of zero, which tells every switch to remove it."""
        expired = self.ptse.with_header(self.ptse.checksum, 0)
        return Entry.of(self.key.originator, self.group, expired, now)


class Database:
    """Holds one entry for each PTSE, by key and also in `scopes` by group, originator and ID.

    Each of the `listeners` is called with the old entry and the new whenever one is installed.
    """

    def __init__(self, runtime: Runtime) -> None:
        self._entries: dict[Key, Entry] = {}
        self.scopes: dict[GroupId, dict[NodeId, dict[int, Entry]]] = {
            group.id: {} for group in runtime.config.groups
        }
        self.listeners: list[Callable[[Entry | None, Entry], None]] = []
        self.generation = 0  # goes up with every change
        self.bytes = 0

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: Key) -> Entry | None:
        return self._entries.get(key)

    def entries_of(self, group: GroupId, originator: NodeId) -> Mapping[int, Entry]:
        """One node's entries in a scope, by PTSE ID."""
        return self.scopes[group].get(originator, {})

    def install(self, entry: Entry) -> None:
        old = self._entries.get(entry.key)
        self._entries[entry.key] = entry
        self.bytes += entry.size
        if old:
            self.bytes -= old.size
        held = self.scopes[entry.group].setdefault(entry.key.originator, {})
        held[entry.key.id] = entry
        self.generation += 1
        for listener in self.listeners:
            listener(old, entry)

    def remove(self, key: Key) -> None:
        """Forget an expired entry. Listeners were told when it expired."""
        entry = self._entries.pop(key)
        self.bytes -= entry.size
        scope = self.scopes[entry.group]
        del scope[key.originator][key.id]
        if not scope[key.originator]:
            del scope[key.originator]
        self.generation += 1

    def digest(self, group: GroupId) -> str:
        """A hash that is equal on two switches when they hold the same instances in this scope.

        Source views are left out: they are meant to differ.
        """
        digest = blake2b(digest_size=8)
        for originator, entries in sorted(self.scopes[group].items()):
            instances = sorted(
                (id, *entry.instance)
                for id, entry in entries.items()
                if entry.ptse.type != SourceView.CODE
            )
            digest.update(originator + repr(instances).encode())
        return digest.hexdigest()
