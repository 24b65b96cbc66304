"""Asks the release which words its files can hold. It uses private names, so only that runs it."""

import contextlib
import json
import sys
from collections import defaultdict
from pathlib import Path
from unittest import mock

from pnni.aggregation import SCHEMES, WEIGHTS
from pnni.model.errors import UsageError
from pnnid.config import load_config
from pnnid.document import Value
from pnnilab import replay
from pnnilab.sources import assumptions, load_lab

OPTION_SAMPLES = ("2", "III", "average", "true", "0.5,0.3,0.2")


def unused_keys(kind, *files):
    """Read files of one kind, and list the keys that their sections allow but none of them uses."""
    used = defaultdict(set)
    read_section = Value.section

    def noting(value, *allowed):
        section = read_section(value, *allowed)
        used[allowed].update(section.values)
        return section

    with mock.patch.object(Value, "section", noting):
        for file in files:
            if kind == "lab":
                load_lab(file, assumptions.NONE)
            else:
                load_config(Path(file))
    return [key for allowed, seen in used.items() for key in allowed if key not in seen]


def sample_options(readers):
    options = {}
    for name, read in readers.items():
        for text in OPTION_SAMPLES:
            with contextlib.suppress(UsageError):
                read(text)
                options.setdefault(name, text)
        assert name in options, f"no sample suits {name}"
    return options


def aggregations():
    """An `aggregation` section for each scheme and for each kind of weights, with its options."""
    sections = []
    for key, registry in (("scheme", SCHEMES), ("weights", WEIGHTS)):
        for name, entry in registry.items():
            plain = {"scheme": "full-mesh", key: name}
            sections.append(plain)
            for option, text in sample_options(entry.options).items():
                sections.append(plain | {option: text})
    return sections


def recorded_inputs():
    return [*replay._INPUTS, "computed"]


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (unused_keys, aggregations, recorded_inputs)}
    print(json.dumps(tasks[sys.argv[1]](*sys.argv[2:])))
