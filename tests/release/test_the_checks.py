"""The checks themselves: they fail when something is lost, and skip without git's history."""

import os
import shutil
import subprocess

import pytest

from tests.release.inspectors import python_names
from tests.support.commands import ROOT, argv
from tests.support.compatibility import losses


def test_the_release_runs_none_of_todays_code(released):
    script = "import pnni, pnnid, pnnilab; print(pnni.__file__, pnnid.__file__, pnnilab.__file__)"
    files = released.run("python", "-c", script).stdout.split()
    assert [file for file in files if not file.startswith(str(released.source))] == []


def test_additions_pass_and_losses_are_named():
    before = {"links": [{"port": 1}], "required": ["a", "b"]}
    assert losses(before, {"links": [{"port": 1, "new": 2}], "required": ["a"], "new": 3}) == []
    assert losses(before, before | {"links": [{}]}) == ["/links/0/port is gone"]
    assert losses(before, before | {"links": [{"port": 2}]}) == ["/links/0/port was 1, and is 2"]
    assert losses(before, before | {"links": []})
    assert losses(before, before | {"required": ["c"]}) == [" now requires c"]


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda port, now=0, force=False: None, True),
        (lambda port=1, now=0: None, True),
        (lambda port: None, False),
        (lambda port, now: None, False),
        (lambda port, now=1: None, False),
        (lambda link, now=0: None, False),
        (lambda port, force=False, now=0: None, False),
        (lambda port, *, now=0: None, False),
        (lambda port, now=0, *, force: None, False),
    ],
)
def test_a_signature_may_only_grow(changed, compatible):
    before = python_names.describe(lambda port, now=0: None)
    assert (losses(before, python_names.describe(changed)) == []) == compatible


def test_a_checkout_without_history_skips_and_ci_allows_that(tmp_path):
    for part in ("tests/release", "tests/support"):
        shutil.copytree(ROOT / part, tmp_path / part)
    for part in ("tests/__init__.py", "tests/conftest.py", "pyproject.toml"):
        shutil.copy(ROOT / part, tmp_path / part)
    command = argv("pytest", "--fail-on-skip", "tests/release/test_interfaces.py")
    no_repository = os.environ | {"GIT_DIR": str(tmp_path / "absent")}
    done = subprocess.run(command, cwd=tmp_path, env=no_repository, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "SKIPPED" in done.stdout
    assert "passed" not in done.stdout
