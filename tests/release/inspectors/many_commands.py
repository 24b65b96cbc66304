"""Runs many command lines in one process, because most of a short command's time is imports.

Reads a list of lines, each beginning with the program. Prints each one's exit status and output.
"""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path


def run(program, *words):
    sys.argv = [str(Path(sys.executable).with_name(program)), *words]
    output = io.StringIO()
    errors = io.StringIO()
    status = 0
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        try:
            runpy.run_path(sys.argv[0], run_name="__main__")
        except SystemExit as stopped:
            status = stopped.code or 0
    return {"status": status, "output": output.getvalue(), "errors": errors.getvalue()}


if __name__ == "__main__":
    print(json.dumps([run(*line) for line in json.load(sys.stdin)]))
