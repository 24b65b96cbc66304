"""The back ends, by name."""

from pnnilab.backends.docker import DockerBackend
from pnnilab.backends.interface import Backend
from pnnilab.backends.netns import NamespaceBackend
from pnnilab.backends.process import ProcessBackend
from pnnilab.backends.swarm import SwarmBackend

BACKENDS: dict[str, type[Backend]] = {
    "process": ProcessBackend,
    "netns": NamespaceBackend,
    "docker": DockerBackend,
    "swarm": SwarmBackend,
}
