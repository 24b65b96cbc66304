"""Judges from the switches' own reports whether a network has converged."""

from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

from pnnilab.model.lab import End


def obstacles(
    wiring: Iterable[tuple[End, End]], impaired: Container[int], reports: Mapping[str, Any]
) -> Iterator[str]:
    """What stands in the way; nothing, once converged.

    `reports` has `pnni.show.convergence` for each switch that runs. `impaired` has the indices
    of the links that are meant to be down. Databases are compared across each live link, in
    the scopes that its ends share, so the parts of a partitioned group may differ.
    """
    ports = {
        End(name, link["port"]): link
        for name, report in reports.items()
        for link in report["links"]
    }
    for index, (a, b) in enumerate(wiring):
        link = f"the link between {a.node} and {b.node}"
        if index in impaired or a not in ports or b not in ports:
            if any(ports[end]["state"] != "down" for end in (a, b) if end in ports):
                yield f"{link} is not yet seen to be down"
        elif ports[a]["state"] != "up" or ports[b]["state"] != "up":
            yield f"{link} is not up"
        elif list(ports[a]["hellos"]) != list(reversed(ports[b]["hellos"])):
            yield f"a hello is on its way over {link}"
        elif list(ports[a]["packets"]) != list(reversed(ports[b]["packets"])):
            yield f"a packet is on its way over {link}"
        else:
            ours, theirs = reports[a.node]["digests"], reports[b.node]["digests"]
            if any(ours[group] != theirs[group] for group in ours.keys() & theirs.keys()):
                yield f"the databases of {a.node} and {b.node} differ"
    for name, report in reports.items():
        if not report["settled"]:
            yield f"{name} has not settled"
