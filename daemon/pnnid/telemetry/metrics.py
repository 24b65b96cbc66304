"""The daemon's metrics, in Prometheus's text format.

prometheus-client would cost each daemon of a lab megabytes, to write these few lines.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)
_OUTCOMES = ("connected", "rejected", "released", "interrupted", "rerouted", "moved")
_OWN_FAMILY = {
    "flooded_bytes": "Bytes sent to synchronise and flood, and as route updates.",
    "ptses_sent": "PTSEs sent to neighbours.",
    "ptses_received": "PTSEs received from neighbours.",
    "ptses_originated": "PTSE instances that this switch has made.",
    "calls_blocked": "SETUPs that this switch could not pass on.",
    "crankbacks": "Crankbacks after which this switch had to choose again.",
}

Sample = tuple[str, Mapping[str, object], float]  # what follows the name, the labels, the value


class Histogram:
    """Of times in seconds."""

    def __init__(self) -> None:
        self._counts = [0] * (len(_BUCKETS) + 1)
        self._sum = 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_BUCKETS, seconds)] += 1
        self._sum += seconds

    def samples(self) -> Iterator[Sample]:
        for bound, count in zip((*_BUCKETS, "+Inf"), accumulate(self._counts), strict=True):
            yield "_bucket", {"le": bound}, count
        yield "_sum", {}, self._sum
        yield "_count", {}, sum(self._counts)


class Family(NamedTuple):
    name: str
    type: str
    help: str
    samples: Iterable[Sample]


def labels(values: Mapping[str, object]) -> str:
    """Without the braces. No name has a line break."""
    escaped = (str(one).replace("\\", "\\\\").replace('"', '\\"') for one in values.values())
    return ",".join(f'{key}="{value}"' for key, value in zip(values, escaped, strict=True))


def exposition(families: Iterable[Family]) -> str:
    lines = []
    for name, type, help, samples in families:
        lines += [f"# HELP pnni_{name} {help}\n", f"# TYPE pnni_{name} {type}\n"]
        for suffix, keys, value in samples:
            braced = f"{{{labels(keys)}}}" if keys else ""
            lines.append(f"pnni_{name}{suffix}{braced} {value + 0}\n")
    return "".join(lines)


def gauge(name: str, help: str, value: float, /, **keys: object) -> Family:
    return Family(name, "gauge", help, [("", keys, value)])


def tally(name: str, help: str, label: str, values: Iterable[str], *kinds: str) -> Family:
    """A gauge of how often each value occurs. The `kinds` are listed even if they do not."""
    counts = Counter(dict.fromkeys(kinds, 0))
    counts.update(values)
    return Family(name, "gauge", help, [("", {label: key}, n) for key, n in counts.items()])


def of_links(rows: Sequence[Mapping[str, Any]]) -> Iterator[Family]:
    def each(values: Iterable[float]) -> list[Sample]:
        keys = ({"port": row["port"], "neighbor": row["neighbor"]} for row in rows)
        return [("", one, value) for one, value in zip(keys, values, strict=True)]

    states = (row["state"] for row in rows)
    yield tally("adjacencies", "Links by state.", "state", states, "up", "connecting", "down")
    up = each(row["state"] == "up" for row in rows)
    yield Family("link_up", "gauge", "Whether the link's databases are in step.", up)
    for name, key in (("capacity", "bandwidth_bps"), ("reserved", "reserved_bps")):
        help = f"{name.capitalize()} bandwidth of the outgoing direction."
        yield Family(f"link_{name}_bytes_per_second", "gauge", help, each(r[key] / 8 for r in rows))


def of_counters(counters: Mapping[str, int]) -> Iterator[Family]:
    rest = dict(counters)
    ended = [("", {"outcome": one}, rest.pop(f"calls_{one}", 0)) for one in _OUTCOMES]
    yield Family("calls_total", "counter", "What became of the calls from this switch.", ended)
    for name, help in _OWN_FAMILY.items():
        yield Family(f"{name}_total", "counter", help, [("", {}, rest.pop(name, 0))])
    others = [("", {"kind": name}, count) for name, count in rest.items()]
    yield Family("events_total", "counter", "The other counters of `show node`.", others)
