"""Judges from the switches' own reports whether a network has converged."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

from pnnilab.model.lab import End


def obstacles(
    wiring: Iterable[tuple[End, End]], impaired: Container[int], reports: Mapping[str, Any]
) -> Iterator[str]:
    """Yield each reason why the network has not converged; nothing, once it has.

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
        should_be_down = index in impaired or a not in ports or b not in ports
        if should_be_down:
            if any(ports[end]["state"] != "down" for end in (a, b) if end in ports):
                yield f"{link} is not yet seen to be down"
        elif ports[a]["state"] != "up" or ports[b]["state"] != "up":
            yield f"{link} is not up"
        elif _in_flight(ports[a]["hellos"], ports[b]["hellos"]):
            yield f"a hello is on its way over {link}"
        elif _in_flight(ports[a]["packets"], ports[b]["packets"]):
            yield f"a packet is on its way over {link}"
        elif _digests_differ(reports[a.node]["digests"], reports[b.node]["digests"]):
            yield f"the databases of {a.node} and {b.node} differ"
    for name, report in reports.items():
        if not report["settled"]:
            yield f"{name} has not settled"


def _in_flight(ours: Sequence[Any], theirs: Sequence[Any]) -> bool:
    """Whether, in either direction, one end has sent what the other has not received."""
    return list(ours) != list(reversed(theirs))


def _digests_differ(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> bool:
    return any(ours[group] != theirs[group] for group in ours.keys() & theirs.keys())
