"""Other people's topology files, which are no part of the project. See docs/testing.md."""

import os
from pathlib import Path

import pytest


def sample_file(name):
    """A directory that is named must be complete, so only an unset variable skips."""
    if not (directory := os.environ.get("PNNI_TEST_SAMPLES")):
        pytest.skip("needs sample files; set PNNI_TEST_SAMPLES")
    return Path(directory, name)
