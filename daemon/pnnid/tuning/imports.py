"""Imports the daemon without the work that its libraries do for features it has no use for."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def fast_imports() -> Iterator[None]:
    """Make the imports inside the block skip three kinds of work.

    aiohttp does not read the system's certificates, structlog does not load rich for its
    tracebacks, and the garbage collector does not search objects that all stay. Use this only in
    a process that is to be a daemon, because aiohttp's client will then trust no certificate.
    """
    environment = dict(os.environ)
    hide_rich = "rich" not in sys.modules
    os.environ.update(SSL_CERT_FILE=os.devnull, SSL_CERT_DIR=os.devnull)
    if hide_rich:
        sys.modules["rich"] = None  # type: ignore[assignment]
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        if hide_rich:
            del sys.modules["rich"]
        os.environ.clear()
        os.environ.update(environment)
