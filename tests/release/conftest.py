import shutil
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.support import release
from tests.support.labs import processes_under


@pytest.fixture(scope="session")
def released():
    """The installed release. Were both sides the same code, every comparison would pass."""
    installation = release.install()
    expected = f"pnnid {release.VERSION}\n"
    assert installation.run("pnnid", "--version").stdout == expected
    assert release.CURRENT.run("pnnid", "--version").stdout != expected
    return installation


@pytest.fixture
def stack(runtime_dir):
    """Holds a test's daemons and ports."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def released_lab(released, runtime_dir):
    """Start a lab with the released `pnnilab up`, and give its status.

    What is left of it is ended here, since a test may fail just because `down` no longer works.
    """
    yield lambda *words: released.ask("pnnilab", "up", *words)
    for process in processes_under(runtime_dir):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    shutil.rmtree(runtime_dir / "labs", ignore_errors=True)
