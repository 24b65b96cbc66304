"""Builds the image from this installation, so that it needs neither a checkout nor an index.

The libraries are copied as they are installed. Where the image's Python cannot load their compiled
parts, each falls back to its pure Python ones.
"""

import hashlib
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from importlib import metadata, util
from pathlib import Path, PurePosixPath

from pnni import __version__
from pnnid.cli.command import Failure
from pnnilab.containers.engine import Engine

DEFAULT_BASE = f"python:{sys.version_info.major}.{sys.version_info.minor}-slim"
DOCKERFILE = "labs/pnnilab/containers/Dockerfile"
CONFIGS = PurePosixPath("/etc/pnni")
RUN = PurePosixPath("/run/pnni")
API = RUN / "api.sock"
_OWN = {"pnni": "protocol", "pnnid": "daemon", "pnnilab": "labs"}
_LIBRARIES = ("aiohttp", "argcomplete", "construct", "pyyaml", "structlog")
_LEFT_OUT = shutil.ignore_patterns("__pycache__", "*.pyi", "*.pyx", "*.pxd", "*.c")


def tag(base: str = "") -> str:
    """The image's name. It changes with the code, so that no lab runs an outdated image."""
    content = hashlib.blake2b((base or DEFAULT_BASE).encode(), digest_size=6)
    content.update(Path(__file__).with_name("Dockerfile").read_bytes())
    for package in _OWN:
        for file in sorted(_location(package).rglob("*")):
            if file.suffix in (".py", ".lua", ".yaml"):
                content.update(file.read_bytes())
    for name in sorted(_distributions()):
        content.update(metadata.version(name).encode())
    return f"pnni:{__version__}-{content.hexdigest()}"


def ensure(engine: Engine, base: str, progress: Callable[[str], None]) -> str:
    """Build the image unless the engine has it. Returns its name."""
    name = tag(base)
    base = base or DEFAULT_BASE
    if engine.run("image", "ls", "-q", name).strip():
        return name
    progress(f"building {name} on {base}")
    with tempfile.TemporaryDirectory() as context:
        write_context(Path(context))
        options = "--network", "none", "--force-rm", "--build-arg", f"BASE={base}", "--tag", name
        try:
            engine.run("build", *options, "--file", f"{context}/{DOCKERFILE}", context)
        except Failure as error:
            raise Failure(
                f"the image could not be built on {base} (--base-image names another): {error}"
            ) from None
    return name


def write_context(directory: Path) -> None:
    """Copy our packages and their libraries into a build context.

    Our packages lie as in a checkout, so that one Dockerfile serves both.
    """
    for package, parent in _OWN.items():
        shutil.copytree(
            _location(package), directory / parent / package, ignore=_LEFT_OUT, dirs_exist_ok=True
        )
    libraries = directory / "libraries"
    libraries.mkdir(exist_ok=True)
    wanted = _distributions()
    _copy_modules(wanted, libraries)
    _copy_metadata(wanted, libraries)


def _copy_modules(distributions: set[str], libraries: Path) -> None:
    for module, owners in metadata.packages_distributions().items():
        wanted = any(_canonical(owner) in distributions for owner in owners)
        if not (wanted and module.isidentifier()):
            continue
        source = _location(module)
        if source.is_dir():
            shutil.copytree(source, libraries / module, ignore=_LEFT_OUT, dirs_exist_ok=True)
        else:
            shutil.copy(source, libraries)


def _copy_metadata(distributions: set[str], libraries: Path) -> None:
    """Copy each `.dist-info` directory, so that a library's licence travels with it."""
    for name in distributions:
        for file in metadata.files(name) or ():
            if file.parts[0].endswith(".dist-info") and Path(file.locate()).is_file():
                (libraries / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file.locate(), libraries / file)


def _location(module: str) -> Path:
    """The directory of an installed package, or the file of a plain module."""
    spec = util.find_spec(module)
    if spec is None or spec.origin is None:
        raise Failure(f"cannot find where {module} is installed")
    return Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin)


def _canonical(name: str) -> str:
    return re.sub("[-_.]+", "-", name).lower()


def _distributions() -> set[str]:
    """The daemon's libraries, and all that they need. What is not installed is not needed here."""
    found: set[str] = set()
    waiting = list(_LIBRARIES)
    while waiting:
        name = _canonical(waiting.pop())
        if name in found:
            continue
        try:
            requirements = metadata.requires(name) or ()
        except metadata.PackageNotFoundError:
            continue
        found.add(name)
        for requirement in requirements:
            if "extra" not in requirement:
                needed, *_ = re.split(r"[^\w.-]", requirement)
                waiting.append(needed)
    return found
