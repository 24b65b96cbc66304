"""What is known of a running lab. It lives in one directory, and needs no lab file."""

import fcntl
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pnni.model.errors import UsageError, unknown
from pnnid.configuration import locations
from pnnilab.model import addressing
from pnnilab.model.lab import End, Lab

FORMAT = 1
_RECORD = "lab.json"


def labs_directory() -> Path:
    return locations.runtime_directory() / "labs"


def directory_of(name: str) -> Path:
    return labs_directory() / locations.file_name(name)


@dataclass(slots=True)
class LinkRecord:
    """A link, and what commands have done to it since the lab started.

    `changes` has, for each end, the values of its outgoing direction that have been set.
    """

    ends: tuple[End, End]
    state: str = "up"
    changes: list[dict[str, float]] = field(default_factory=lambda: [{}, {}])


def _read_link(data: dict[str, Any]) -> LinkRecord:
    ends = data["ends"]
    return LinkRecord((End(*ends[0]), End(*ends[1])), data["state"], data["changes"])


@dataclass(slots=True, kw_only=True)
class Record:
    """All that later commands need to find and drive a running lab. It is saved as `lab.json`."""

    name: str
    backend: str
    groups: dict[str, str]  # by node
    links: list[LinkRecord]
    sockets: str
    prefix: str  # begins the name of all that the lab makes outside its directory
    settings: dict[str, str]  # the back end's own
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)

    @staticmethod
    def check_unused(name: str) -> None:
        if directory_of(name).exists():
            raise UsageError(
                f"a lab called {name!r} exists; take it down, or choose another with --name"
            )

    @classmethod
    def create(cls, name: str, backend: str, lab: Lab, settings: dict[str, str]) -> "Record":
        """Claim the name. The directory appears with its record in it, or not at all."""
        locations.make_private(locations.runtime_directory())
        parent = locations.make_private(labs_directory())
        draft = Path(tempfile.mkdtemp(prefix=".", dir=parent))
        sockets = directory_of(name) / "run"
        if len(os.fsencode(sockets / "supervisor.sock")) > locations.MAX_SOCKET_PATH:
            sockets = Path("/tmp", f"pnni-{os.getuid()}-{os.urandom(6).hex()}")
        record = cls(
            name=name,
            backend=backend,
            groups={node: one.group for node, one in lab.nodes.items()},
            links=[LinkRecord(ends) for ends in lab.wiring],
            sockets=str(sockets),
            prefix=f"pnni-{addressing.slug(name, 12)}-{os.urandom(4).hex()}",
            settings=settings,
            positions={node: one.position for node, one in lab.nodes.items() if one.position},
        )
        try:
            record._write(draft)
            draft.rename(record.directory)
        except OSError as error:
            cls.check_unused(name)
            raise UsageError(f"cannot create {record.directory}: {error.strerror}") from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return record

    @classmethod
    def read(cls, directory: Path) -> "Record":
        path = directory / _RECORD
        try:
            data = json.loads(path.read_text(encoding="utf-8"))
            version = data.pop("format")
            if version != FORMAT:
                raise ValueError(f"its format is {version}, and this release reads {FORMAT}")
            data["links"] = [_read_link(link) for link in data["links"]]
            return cls(**data)
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise UsageError(f"{path}: cannot be read: {error}") from None

    @classmethod
    def all(cls) -> "list[Record]":
        if not labs_directory().is_dir():
            return []
        locations.make_private(locations.runtime_directory())
        found = sorted(labs_directory().glob(f"[!.]*/{_RECORD}"))
        return [cls.read(path.parent) for path in found]

    @classmethod
    def open(cls, name: str) -> "Record":
        if not directory_of(name).is_dir():
            raise unknown("lab", name, (record.name for record in cls.all()))
        locations.make_private(locations.runtime_directory())
        return cls.read(directory_of(name))

    @property
    def directory(self) -> Path:
        return directory_of(self.name)

    @property
    def nodes_directory(self) -> Path:
        return self.directory / "nodes"

    @property
    def busy(self) -> Path:
        """The file that a program keeps locked while it is still making parts of the lab."""
        return self.directory / "busy"

    def check_node(self, node: str) -> str:
        if node not in self.groups:
            raise unknown("node", node, self.groups)
        return node

    def file(self, node: str, suffix: str) -> Path:
        return self.nodes_directory / f"{locations.file_name(node)}.{suffix}"

    def api_sockets(self) -> dict[str, Path]:
        """Each node's API socket. They are numbered, since a socket's path must be short."""
        return {node: Path(self.sockets, f"{n}.sock") for n, node in enumerate(self.groups)}

    def links_between(self, a: str, b: str) -> list[LinkRecord]:
        pair = {self.check_node(a), self.check_node(b)}
        found = [link for link in self.links if {end.node for end in link.ends} == pair]
        if not found:
            raise UsageError(f"no link joins {a} and {b}")
        return found

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Reload, let the caller change the links, and save, with other commands locked out."""
        with (self.directory / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.links = self.read(self.directory).links
            yield
            self._write(self.directory)

    def remove(self) -> None:
        shutil.rmtree(self.sockets, ignore_errors=True)
        shutil.rmtree(self.directory, ignore_errors=True)

    def _write(self, directory: Path) -> None:
        draft = directory / f"{_RECORD}.new"
        draft.write_text(json.dumps({"format": FORMAT, **asdict(self)}), encoding="utf-8")
        draft.replace(directory / _RECORD)
