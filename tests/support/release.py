"""Release 0.1.0, installed from git's history beside today's code. See docs/testing.md.

The release gets a virtual environment of its own, which borrows the libraries of the one that
runs the tests. So nothing is downloaded.
"""

import compileall
import fcntl
import hashlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.commands import ROOT

VERSION = "0.1.0"
COMMIT = "07397364b30648abfebcbd6452953864577623d3"
CACHE = ROOT / ".release_cache"


@dataclass(frozen=True)
class Installation:
    """The commands of one version, and the checkout that they come from."""

    name: str
    programs: Path
    source: Path

    def argv(self, program, *words):
        return [str(self.programs / program), *map(str, words)]

    def run(self, program, *words, status=0, **options):
        """Run a command to its end. With a `status` of `None`, any exit status will do."""
        done = subprocess.run(
            self.argv(program, *words),
            env=environment(),
            capture_output=True,
            text=True,
            timeout=180,
            **options,
        )
        said = f"{self.name} {program} {' '.join(map(str, words))}:\n{done.stderr}{done.stdout}"
        assert status in (None, done.returncode), said
        assert "Traceback" not in done.stderr, said
        return done

    def ask(self, program, *words, status=0):
        return json.loads(self.run(program, *words, "--json", status=status).stdout)

    def run_all(self, lines, statuses=(0,)):
        """Run command lines in one process, which is much cheaper, and give their outputs."""
        lines = [[str(word) for word in line] for line in lines]
        results = self.inspect("many_commands.py", given=lines)
        for line, result in zip(lines, results, strict=True):
            assert result["status"] in statuses, (self.name, line, result)
        return [result["output"] for result in results]

    def inspect(self, script, *words, given=None):
        """Run a script of tests/release/inspectors in this version's Python. Both talk JSON."""
        path = ROOT / "tests/release/inspectors" / script
        done = self.run("python", "-P", path, *words, input=json.dumps(given))
        return json.loads(done.stdout)


CURRENT = Installation("current", Path(sys.executable).parent, ROOT)


def environment():
    """Leave out `PYTHONPATH`, which could give both versions the same code."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def require_history(checkout=ROOT):
    """Skip the test unless git has the release. tests/conftest.py knows this skip by its words."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    command = ["git", "-C", checkout, "cat-file", "-e", COMMIT]
    if subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"needs git history back to release {VERSION}, commit {COMMIT[:7]}")


def install():
    """Install the release, unless an earlier run or another worker has done so."""
    require_history()
    recipe = Path(__file__).read_text() + sys.version + sys.prefix + str(ROOT)
    home = CACHE / hashlib.sha256(recipe.encode()).hexdigest()[:12]
    released = Installation("released", home / "venv/bin", home / "source")
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (home / "complete").exists():
            shutil.rmtree(home, ignore_errors=True)
            _extract(released.source)
            _make_environment(home / "venv", released.source)
            (home / "complete").touch()
    return released


def _extract(source):
    source.mkdir(parents=True)
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT])
    subprocess.run(["tar", "-x", "--exclude=tests", "-C", source], input=archive, check=True)
    compileall.compile_dir(source, quiet=1)


def _make_environment(directory, source):
    """Put the release's packages on the path, and the borrowed libraries after them.

    Python reads no `.pth` file in a directory that is added in this way, so the editable
    install of today's code stays out of sight.
    """
    venv.create(directory, symlinks=True)
    project = tomllib.loads((source / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    paths = [str((source / package).parent) for package in packages]
    paths += [sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    site_packages = next(directory.glob("lib/python*/site-packages"))
    (site_packages / "release.pth").write_text("\n".join(paths) + "\n")
    for program, entry_point in project["project"]["scripts"].items():
        module, function = entry_point.split(":")
        script = directory / "bin" / program
        script.write_text(
            f"#!{directory}/bin/python\n"
            f"from {module} import {function}\n"
            f"raise SystemExit({function}())\n"
        )
        script.chmod(0o755)
