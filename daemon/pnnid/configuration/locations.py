"""Where sockets and running labs are kept."""

import os
import stat
from pathlib import Path
from urllib.parse import quote

from pnni.model.errors import UsageError
from pnni.model.identifiers import digest

MAX_SOCKET_PATH = 100  # sun_path holds 104 to 108 bytes, depending on the system


def runtime_directory() -> Path:
    if chosen := os.environ.get("PNNI_RUNTIME_DIR"):
        return Path(chosen).absolute()
    if base := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(base, "pnni")
    return Path(f"/tmp/pnni-{os.getuid()}")


def make_private(directory: Path) -> Path:
    """Create the directory if need be. Under /tmp, someone else could have got there first."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except OSError as error:
        raise UsageError(f"cannot create {directory}: {error.strerror}") from None
    owners = {status.st_uid, directory.lstat().st_uid}
    if owners != {os.getuid()} or status.st_mode & stat.S_IWOTH:
        raise UsageError(
            f"{directory} is not private to this user; set PNNI_RUNTIME_DIR to a directory that is"
        )
    return directory


def file_name(name: str) -> str:
    """A short, safe file name for any text. Different texts get different names."""
    safe = quote(name, safe="")
    if safe == name and len(name) <= 32 and not name.startswith((".", "-")):
        return name
    return f"{safe.replace('%', '').lstrip('.-')[:19]}+{digest(os.fsencode(name), 6):012x}"


def default_socket(node: str) -> Path:
    return runtime_directory() / f"{file_name(node)}.sock"


def default_store(config: Path, node: str) -> Path:
    """Beside the configuration, unless systemd has made a directory for the service's state."""
    state = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(state or config.parent, f"{file_name(node)}.calls.json").absolute()
