"""Opens the files to which each start of the daemon adds: recordings and captures."""

import os
from pathlib import Path
from typing import BinaryIO

from pnnid.configuration.document import FileError


def open_to_append(path: Path, start: bytes, kind: str, buffering: int = -1) -> BinaryIO:
    """A new file is private. One that does not begin with `start` is refused, and left alone."""
    try:
        file = open(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600), "a+b", buffering)  # noqa: SIM115, PTH123
        found = os.pread(file.fileno(), len(start), 0)
    except OSError as error:
        raise FileError(path, None, f"cannot be written: {error.strerror}") from None
    if not start.startswith(found):
        file.close()
        raise FileError(path, None, f"is not {kind}, and is left as it is")
    return file
