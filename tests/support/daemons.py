"""Daemons of either version as separate processes, reached only through their API."""

import http.client
import json
import re
import socket
import subprocess
import time
from collections import defaultdict
from contextlib import closing

import yaml

from tests.support.commands import eventually, held_port
from tests.support.release import environment


class Api:
    """A client that shares no code with either version."""

    def __init__(self, path):
        self.path = path

    def request(self, method, route, body=None):
        with closing(http.client.HTTPConnection("localhost")) as connection:
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.settimeout(60)
            connection.sock.connect(str(self.path))
            text = None if body is None else json.dumps(body)
            connection.request(method, route, text, {"Content-Type": "application/json"})
            document = json.loads(connection.getresponse().read())
        assert "error" not in document, (method, route, document)
        return document

    def show(self, what):
        return self.request("GET", f"/v1/{what}")

    def connect(self, destination, **request):
        """Place a call, which must connect."""
        call = self.request("POST", "/v1/calls", {"destination": destination, **request})
        assert call["state"] == "connected", call
        return call

    def carries_frames(self, call):
        """Whether probes all reach the call's far end and return."""
        if self.show(f"calls/{call['id']}")["state"] != "connected":
            return False
        probe = self.request("POST", f"/v1/calls/{call['id']}/probe", {"count": 2})
        return probe["received"] == 2


class Daemon(Api):
    """One `pnnid`, which is killed when `stack` closes. Its log lies beside its configuration."""

    def __init__(self, stack, installation, config, runtime_dir, *flags):
        settings = yaml.safe_load(config.read_text())
        self.name = settings["name"]
        self.installation = installation
        self.log = config.with_suffix(".stderr")
        if own_socket := settings.get("api", {}).get("socket"):
            super().__init__(config.parent / own_socket)
        else:
            super().__init__(runtime_dir / f"{self.name}.sock")
        with self.log.open("w") as log:
            command = installation.argv("pnnid", "--config", config, *flags)
            self.process = subprocess.Popen(command, env=environment(), stderr=log)
        stack.callback(self.kill)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def await_answer(self):
        eventually(self._answers, timeout=60, pause=0.1)

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.show("node")
        except (FileNotFoundError, ConnectionError):
            return False


def move_to_free_ports(stack, configs):
    """Replace the loopback ports in these files with ones that are ours until `stack` closes.

    The release writes fixed ports, on which another program may be listening.
    """
    ports = defaultdict(lambda: held_port(stack))
    for config in configs:
        text = re.sub(
            r"127\.0\.0\.1:(\d+)", lambda old: f"127.0.0.1:{ports[old[1]]}", config.read_text()
        )
        config.write_text(text)


def await_convergence(daemons, cut=()):
    """Wait until nothing stands in the way of convergence, or fail with what does.

    `cut` has the ends of a link that is meant to be down.
    """
    for daemon in daemons:
        daemon.await_answer()
    deadline = time.monotonic() + 60
    while obstacle := next(_obstacles(daemons, set(cut)), None):
        assert time.monotonic() < deadline, f"not converged: {obstacle}"
        time.sleep(0.1)


def _obstacles(daemons, cut):
    running = {daemon.name for daemon in daemons}
    leaders = defaultdict(set)
    databases = defaultdict(set)
    for daemon in daemons:
        node = daemon.show("node")
        if not node["settled"]:
            yield f"{daemon.name} has not settled"
        for link in daemon.show("links"):
            alive = link["neighbor"] in running and {daemon.name, link["neighbor"]} != cut
            if link["state"] != ("up" if alive else "down"):
                yield f"the link from {daemon.name} to {link['neighbor']} is {link['state']}"
        known = {row["node"] for row in daemon.show("cluster-map")}
        if known != running:
            yield f"{daemon.name} knows of {sorted(known)}"
        leaders[node["group"]].add(daemon.show("hierarchy")[0]["leader"])
        databases[node["group"]].add(_instances(daemon))
    for group, named in leaders.items():
        if len(named) != 1 or not named <= running:
            yield f"the members of {group!r} name these leaders: {named}"
        if len(databases[group]) != 1:
            yield f"the databases of {group!r} differ"


def _instances(daemon):
    rows = daemon.show("database")
    return frozenset((row["originator_id"], row["id"], row["sequence"]) for row in rows)
