"""Opens the files to which each start of the daemon adds: recordings and captures."""

import os
from pathlib import Path
from typing import BinaryIO

from pnnid.configuration.document import FileError


def open_to_append(path: Path, start: bytes, kind: str, buffering: int = -1) -> BinaryIO:
    """Open a file to append to it, or create it for this user alone.

    A file that does not begin with `start` is of another kind. Refuse it, and leave it as it is.
    """
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
        file = open(descriptor, "a+b", buffering)  # noqa: SIM115, PTH123
        found = os.pread(descriptor, len(start), 0)
    except OSError as error:
        raise FileError(path, None, f"cannot be written: {error.strerror}") from None
    if not start.startswith(found):
        file.close()
        raise FileError(path, None, f"is not {kind}, and is left as it is")
    return file
