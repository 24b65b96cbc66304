"""Runs the installed commands as a user would."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


def argv(program, *words):
    return [str(Path(sys.executable).with_name(program)), *map(str, words)]


def run(program, *words, status=0, **options):
    done = subprocess.run(
        argv(program, *words), capture_output=True, text=True, timeout=180, **options
    )
    assert done.returncode == status, done.stderr or done.stdout
    assert "Traceback" not in done.stderr
    return done


def ask(program, *words, status=0):
    return json.loads(run(program, *words, "--json", status=status).stdout)


def eventually(condition, timeout=30):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def held_port(stack):
    """A loopback port that stays ours until `stack` closes, and that a daemon can listen on."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]
