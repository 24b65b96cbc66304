"""The accuracy, size and speed of the aggregation schemes, on the papers' random groups."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from pnni.aggregation import SCHEMES, GroupGraph, aggregate
from pnni.aggregation.interface import Problem
from pnni.model.config import Aggregation
from pnni.model.qos import Step
from pnnilab.analysis.group_report import measure
from pnnilab.model import random_groups

CONTENDERS = {
    **{f"budget {n}": Aggregation(scheme="budget", options=(("budget", n),)) for n in ("2N", "3N")},
    **{name: Aggregation(scheme=name) for name in SCHEMES},
}
HORIZON_US = 200_000  # the loosest delay bound in Korkmaz and Krunz's dense network
SETTINGS = {"yoo": random_groups.yoo, "korkmaz": random_groups.korkmaz}


def run(groups: int, progress: Callable[[str], None]) -> dict[str, Any]:
    result: dict[str, Any] = {"groups": groups}
    for setting, draw in SETTINGS.items():
        progress(f"{groups} groups in the setting of {setting.title()}")
        samples = [draw(Random(seed)) for seed in range(groups)]
        result[setting] = [_accuracy(name, samples) for name in CONTENDERS]
    progress("timing")
    return result | {"speed": _speed(), "optimal_growth": _optimal_growth()}


def _accuracy(name: str, samples: list[GroupGraph]) -> dict[str, Any]:
    """One scheme's figures, as means over these groups."""
    figures = [measure(aggregate(group, CONTENDERS[name]), group, HORIZON_US) for group in samples]
    means = {key: statistics.mean(one[key] for one in figures) for key in figures[0]}
    return {"scheme": name, **means, "links": round(means["links"]), "bytes": round(means["bytes"])}


def _seconds(action: Callable[[], object]) -> float:
    began = time.process_time()
    action()
    return time.process_time() - began


def _speed() -> list[dict[str, Any]]:
    """Time each scheme on five groups of 100 switches with 20 borders, path search included."""
    draw = partial(random_groups.korkmaz, nodes=100, borders=20)
    times = {}
    for name, choice in CONTENDERS.items():
        samples = [_seconds(partial(aggregate, draw(Random(seed)), choice)) for seed in range(5)]
        times[name] = statistics.median(samples)
    return [
        {
            "scheme": name,
            "time_us": round(seconds * 1e6),
            "times_full_mesh": round(seconds / times["full-mesh"], 1),
        }
        for name, seconds in times.items()
    ]


def _optimal_growth() -> list[dict[str, Any]]:
    """Time the optimal scheme from its transition matrix on, for ever more borders.

    The last column stays level if time grows as N^2 log N.
    """
    rows: list[dict[str, Any]] = []
    unit = 0.0
    for count in (32, 64, 128, 256, 512):
        problem = _transition_matrix(Random(count), count)
        seconds = min(_seconds(partial(SCHEMES["optimal"].reduce, problem)) for _ in range(5))
        per_step = seconds / (count * count * math.log2(count))
        if not unit:
            unit = per_step
        relative = round(per_step / unit, 2)
        rows.append({"borders": count, "time_us": round(seconds * 1e6), "per_n2_log_n": relative})
    return rows


def _transition_matrix(rng: Random, count: int) -> Problem:
    """The transition matrix of a line with random bandwidths. Every such matrix is some line's."""
    widths = [rng.randint(1, 10**6) for _ in range(count + 1)]
    mesh = {}
    for a in range(1, count + 1):
        narrowest = 10**6
        for b in range(a + 1, count + 1):
            narrowest = min(narrowest, widths[b])
            mesh[a, b] = mesh[b, a] = (Step(narrowest, b - a),)
    return Problem(GroupGraph(tuple(range(1, count + 1)), {}), mesh)
