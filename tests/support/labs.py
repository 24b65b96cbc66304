"""What the tests of running labs share."""

import json
from itertools import pairwise

import psutil

from tests.support.commands import ROOT

METRO, RING = ROOT / "labs/metro.yaml", ROOT / "labs/ring.yaml"


def processes_under(directory):
    return [
        process
        for process in psutil.process_iter(["cmdline"])
        if any(word.startswith(str(directory)) for word in process.info["cmdline"] or ())
    ]


def nothing_remains(directory):
    return not processes_under(directory) and not list(directory.glob("labs/*"))


def awkward_lab(directory):
    """A line of nodes in a lab called `../my lab`."""
    names = ["lo", "host", "../up", "a b; $(x)", "NO", "7", "n" * 99 + "1", "n" * 99 + "2"]
    names += ["K\u00f6ln", "gateway"]
    lab = directory / "odd.yaml"
    links = [{"ends": ends} for ends in pairwise(names)]
    lab.write_text(json.dumps({"name": "../my lab", "links": links}))
    return lab, names
