"""Where a daemon's memory levels: `python -m tests.support.memory [ROUNDS]`.

    a1 --- a2
    |       |
    b1 --- b2

In each round a1 sets up 50 calls, loses and regains each of its links, has its tables read, and
releases the calls. It is never restarted.
"""

import os
import re
import sys
from pathlib import Path

from pnni.model.timers import Timers
from pnnid.configuration.settings import Direction
from pnnilab.live.running import RunningLab
from pnnilab.model.lab import Lab, Link, Node

CALLS_PER_ROUND = 50
NODES = {name: Node(group=name[0]) for name in ("a1", "a2", "b1", "b2")}
WIRING = [("a1", "a2"), ("a2", "b2"), ("b2", "b1"), ("b1", "a1")]
BRISK = Timers(hold_down=0.01, settle=0.05, ghost=0.1, election_delay=0.02, override_delay=0.1)
GAUGES = ("journal_calls", "journal_steps", "heap_blocks")


def play_round(lab):
    source = lab.client("a1")
    body = {"destination": "b2", "bandwidth_bps": 1000}
    calls = [source.request("POST", "/v1/calls", body) for _ in range(CALLS_PER_ROUND)]
    for port in (1, 2):
        for state in ("down", "up"):
            source.request("PATCH", f"/v1/links/{port}", {"admin_state": state})
        lab.wait(60)
    for table in ("links", "database", "cross-connects", "calls"):
        source.get(f"/v1/{table}")
    for call in calls:
        source.request("DELETE", f"/v1/calls/{call['id']}")


def measure(lab):
    """Resident memory in MB, anonymous and file-backed, and the gauges that explain it."""
    status = Path(f"/proc/{lab.backend.node_statuses()['a1'].pid}/status").read_text()
    kibibytes = dict(re.findall(r"Rss(Anon|File):\s+(\d+)", status))
    sizes = {kind.lower(): round(int(size) * 1024 / 1e6, 1) for kind, size in kibibytes.items()}
    metrics = re.findall(r"^pnni_(\w+) (\d+)$", lab.client("a1").text("/metrics"), re.MULTILINE)
    return sizes | {name: int(value) for name, value in metrics if name in GAUGES}


def main(rounds):
    links = tuple(Link(ends, Direction(), Direction()) for ends in WIRING)
    square = Lab(name="square", nodes=NODES, links=links, timers=BRISK)
    with RunningLab.launch(square, f"memory-{os.getpid()}") as lab:
        print("round 0", measure(lab), flush=True)
        for number in range(1, rounds + 1):
            play_round(lab)
            if number % 10 == 0:
                print(f"round {number}", measure(lab), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 120)
