"""Imports the daemon without the work that its libraries do for features it has no use for."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def imports() -> Iterator[None]:
    """Only for a process that is to be a daemon: aiohttp's client will trust no certificate.

    That spares reading the system's whole store. structlog would load rich for its tracebacks,
    and the collector would search again and again among objects that all stay.
    """
    environment, hidden = dict(os.environ), "rich" not in sys.modules
    os.environ.update(SSL_CERT_FILE=os.devnull, SSL_CERT_DIR=os.devnull)
    if hidden:
        sys.modules["rich"] = None  # type: ignore[assignment]
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        if hidden:
            del sys.modules["rich"]
        os.environ.clear()
        os.environ.update(environment)
