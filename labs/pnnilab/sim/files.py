"""The simulator's tables: calls, demands and failures. Warnings are added to the list given."""

import math
import re
from pathlib import Path

from pnni.model.errors import UsageError, excerpt
from pnni.model.parsing import one_of
from pnni.model.qos import Request
from pnni.model.units import parse_duration, parse_rate
from pnnid.configuration.document import FileError
from pnnilab.model.lab import Demand, Lab, parse_demand
from pnnilab.sim.traffic import LINK_ACTIONS, MAX_CALLS, NODE_ACTIONS, Fault, Offer
from pnnilab.sources import tables
from pnnilab.sources.assumptions import Assumptions, rate_unit
from pnnilab.sources.formats import repetita
from pnnilab.sources.sketch import number

MAX_SECONDS = 10_000_000
_AT = ("at", "time", "start", "arrival")
_SCALES = {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "min": 60, "h": 3600}


def seconds(text: str) -> float:
    """A time in seconds, from `1.5`, `20ms` or `2 min`."""
    match = re.fullmatch(r"(?P<number>[0-9.eE+-]{1,30})\s*(?P<unit>ms|us|s|min|h|)", text.strip())
    value = number(match["number"]) * _SCALES[match["unit"]] if match else None
    if value is None or not 0 <= value <= MAX_SECONDS:
        raise UsageError(f"{excerpt(text)} is not a number of seconds from 0 to {MAX_SECONDS}")
    return value


def _hold(text: str) -> float:
    return math.inf if text.lower() in ("inf", "infinity", "forever") else seconds(text)


def read_calls(path: Path, lab: Lab, assumed: Assumptions, warnings: list[str]) -> list[Offer]:
    columns = {
        "source": tables.SOURCE,
        "destination": tables.DESTINATION,
        "bandwidth": tables.BANDWIDTH,
        "at": _AT,
        "max_delay": ("max_delay", "maxdelay", "delay"),
        "hold": ("hold", "duration", "holding_time"),
        "reverse_bandwidth": ("reverse_bandwidth",),
        "max_jitter": ("max_jitter", "maxjitter", "jitter"),
    }
    numeric = [name for name in columns if name not in ("source", "destination")]
    table = tables.Table(path, assumed, columns, required=4, numeric=numeric)
    warnings += table.warnings
    if not 0 < len(table.rows) <= MAX_CALLS:
        raise FileError(path, None, f"must have from 1 to {MAX_CALLS} calls")
    node = one_of("node", lab.nodes)
    offers = []
    for row in table.rows:
        at = row.quantity("at", seconds)
        source = row.text("source", node)
        destination = row.text("destination", node)
        request = Request(
            row.quantity("bandwidth", parse_rate),
            row.optional("reverse_bandwidth", parse_rate) or 0,
            row.optional("max_delay", parse_duration),
            row.optional("max_jitter", parse_duration),
        )
        hold = row.optional("hold", _hold)
        offers.append(Offer(at, source, destination, request, math.inf if hold is None else hold))
    return offers


def read_demands(path: Path, lab: Lab, assumed: Assumptions, warnings: list[str]) -> list[Demand]:
    """The demands in a REPETITA `.demands` file, or in a table."""
    if path.suffix == ".demands":
        names = list(lab.nodes)
        unit = assumed.demand_unit or rate_unit("kbps")
        demands = [
            Demand(names[int(source)], names[int(destination)], round(rate * unit))
            for source, destination, rate, _ in repetita.read_demands(path, assumed, len(names))
        ]
    else:
        columns = {
            "source": tables.SOURCE,
            "destination": tables.DESTINATION,
            "bandwidth": (*tables.BANDWIDTH, "demand", "traffic"),
        }
        table = tables.Table(path, assumed, columns, required=3, numeric=["bandwidth"])
        warnings += table.warnings
        node = one_of("node", lab.nodes)
        demands = [
            Demand(
                row.text("source", node),
                row.text("destination", node),
                row.quantity("bandwidth", parse_demand),
            )
            for row in table.rows
        ]
    useful = [one for one in demands if one.source != one.destination and one.bandwidth_bps >= 0]
    if left_out := len(demands) - len(useful):
        warnings.append(f"{left_out} demands are negative or lead nowhere, and are left out")
    return useful


def read_faults(path: Path, lab: Lab, assumed: Assumptions, warnings: list[str]) -> list[Fault]:
    columns = {
        "at": _AT,
        "action": ("action", "event"),
        "a": ("a", "node", *tables.SOURCE),
        "b": ("b", *tables.DESTINATION),
    }
    table = tables.Table(path, assumed, columns, required=3, numeric=["at"])
    warnings += table.warnings
    faults = []
    node = one_of("node", lab.nodes)
    known = one_of("action", (*LINK_ACTIONS, *NODE_ACTIONS))
    joined = {frozenset(link.ends) for link in lab.links}
    for row in table.rows:
        action = row.text("action", lambda text: known(text.lower()))
        a = row.text("a", node)
        b = row.text("b", node) if action in LINK_ACTIONS else ""
        if b and frozenset((a, b)) not in joined:
            raise row.error(f"no link joins {a} and {b}")
        if not b and row.cells.get("b"):
            raise row.error(f"{action} takes one node, so b must be empty")
        faults.append(Fault(row.quantity("at", seconds), action, a, b))
    return faults
