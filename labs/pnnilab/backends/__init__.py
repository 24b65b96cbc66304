"""The back ends, by name."""

from pnnilab.backends.interface import BackendFactory
from pnnilab.backends.process import ProcessBackend

BACKENDS: dict[str, BackendFactory] = {"process": ProcessBackend}
