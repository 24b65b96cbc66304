"""Fukushima, Harai, Arakawa and Murata: Figures 7 to 10, and Tables 1 and 2.

Start at `_run` below. `runs.py` has its jobs, and `model.py` the routes and lightpaths in them.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from pnnilab.studies.fukushima import runs
from pnnilab.studies.fukushima.runs import FLAT, GROWTH, IN_ONE_PLACE
from pnnilab.studies.interface import (
    Claim,
    Findings,
    Plot,
    Row,
    Setting,
    Study,
    Table,
    averaged,
    mean_where,
)

# The paper's Tables 1 and 2: the lightpaths available between nodes, and the largest load.
_PAPER = {
    FLAT: (309.9, 2.55),
    "min-cut": (243.2, 7.41),
    "0-BI": (334.5, 4.14),
    "5-BI": (353.2, 1.70),
    "10-BI": (358.2, 1.91),
    "20-BI": (353.6, 2.27),
    "30-BI": (309.9, 2.55),
}
_ISLANDS = [method for method in _PAPER if method.endswith("-BI")]
_RATE = "requests_per_second"


def _table_sizes(setting: Setting) -> tuple[Table, Claim]:
    sizes = (25, 36) if setting.quick else (500, 400, 300, 200, 100)
    jobs = [(setting.seed, *case) for case in product(sizes, _PAPER)]
    rows = sorted(setting.sweep("Table sizes", runs.table_size, jobs), key=lambda row: row["nodes"])
    for row in rows:
        flat = mean_where(rows, "table_size", method=FLAT, nodes=row["nodes"])
        row["size_ratio"] = row["table_size"] / flat
    ratios = [row["size_ratio"] for row in rows if row["method"] in ("0-BI", "min-cut")]
    claim = Claim(
        "The tables of 0-BI and min-cut are a small share of those with no clusters",
        "22% to 33%",
        f"{min(ratios):.0%} to {max(ratios):.0%}",
        round(max(ratios), 2) <= 0.33,
    )
    note = (
        "One network of each size. Sizes are the hops of the best routes, and the mapping's rows."
    )
    plot = Plot("nodes", "table_size", "method")
    return Table("figure-7", "The largest table at any node", rows, [plot], note), claim


def _mean_blocking(rows: Sequence[Row], method: str, **where: Any) -> float:
    return mean_where(rows, "blocking_rate", method=method, **where)


def _summary(rows: Sequence[Row], *methods: str) -> str:
    return ", ".join(f"{method} {_mean_blocking(rows, method):.1%}" for method in methods)


class _Comparison(NamedTuple):
    summary: str
    holds: bool


def _blocks_less(rows: Sequence[Row], method: str, other: str) -> _Comparison:
    """Whether `method` blocks less than `other` on four networks in five, over all rates.

    With 12 networks, that happens by chance in 2% of runs.
    """
    seeds = {row["seed"] for row in rows}
    wins = sum(
        _mean_blocking(rows, method, seed=seed) < _mean_blocking(rows, other, seed=seed)
        for seed in seeds
    )
    summary = f"{_summary(rows, method, other)}; less on {wins} of {len(seeds)} networks"
    return _Comparison(summary, holds=5 * wins >= 4 * len(seeds))


def _curves(rows: Sequence[Row], *keys: str) -> list[Row]:
    """The mean over the networks, for each combination of `keys` and each rate."""
    without_seeds = [{key: row[key] for key in row if key != "seed"} for row in rows]
    return averaged(without_seeds, *keys, _RATE)


def _load_claims(rows: Sequence[Row]) -> list[Claim]:
    best = min(_ISLANDS, key=lambda method: _mean_blocking(rows, method))
    ahead = all(
        _mean_blocking(rows, method, **{_RATE: rate})
        <= _mean_blocking(rows, "min-cut", **{_RATE: rate})
        for method, rate in product(_ISLANDS, {row[_RATE] for row in rows})
    )
    return [
        Claim(
            "Every BI blocks less than min-cut, at every rate",
            "-",
            _summary(rows, "min-cut", *_ISLANDS),
            ahead,
        ),
        Claim(
            "5-BI blocks about as little as no clustering: here, at most a quarter more",
            "almost the same",
            _blocks_less(rows, "5-BI", FLAT).summary,
            _mean_blocking(rows, "5-BI") <= 1.25 * _mean_blocking(rows, FLAT),
        ),
        Claim("5-BI blocks the least of the BIs", "5-BI", _summary(rows, best), best == "5-BI"),
        Claim(
            "With no bound on fibres, BI blocks less than min-cut",
            "-",
            *_blocks_less(rows, "0-BI", "min-cut"),
        ),
        Claim(
            "So does the grouping of labs that give none",
            "-",
            *_blocks_less(rows, IN_ONE_PLACE, "min-cut"),
        ),
    ]


def _growth_claims(few: Sequence[Row], many: Sequence[Row]) -> list[Claim]:
    some, more = few[0]["added"], many[0]["added"]
    return [
        Claim(
            f"After {some} additions, merge and give block about as little as scratch",
            "almost the same",
            _summary(few, "merge", "give", "scratch"),
            max(_mean_blocking(few, "merge"), _mean_blocking(few, "give"))
            <= 1.25 * _mean_blocking(few, "scratch"),
        ),
        Claim(
            f"After {more}, give blocks less than merge alone",
            "-",
            *_blocks_less(many, "give", "merge"),
        ),
        Claim(
            f"After {more}, scratch blocks less than give",
            "-",
            *_blocks_less(many, "scratch", "give"),
        ),
        Claim(
            f"After {more}, forming outgrown regions afresh improves on give",
            "-",
            *_blocks_less(many, "give and afresh", "give"),
        ),
    ]


def _run(setting: Setting) -> Findings:
    quick = setting.quick
    nodes = 49 if quick else 100
    additions = (2, 5) if quick else (21, 44)
    count = 1 if quick else 12  # of networks
    rates = (10, 20) if quick else (20, 40, 80, 160)
    seconds = 10 if quick else 90
    # The grown networks are denser as well as larger, and block nothing at the lowest rates.
    grown_rates = tuple(2 * rate for rate in rates[1:])
    seeds = range(setting.seed, setting.seed + count)
    sizes, size_claim = _table_sizes(setting)
    jobs = [
        (seed, nodes, method, rates, seconds)
        for seed in seeds
        for method in (*_PAPER, IN_ONE_PLACE)
    ]
    loaded = setting.sweep("Blocking", runs.under_load, jobs)
    blocking = [row for _, curve in loaded for row in curve]
    supply = averaged((row for row, _ in loaded), "method")
    for row in supply:
        row["paper_lightpaths"], row["paper_largest_load"] = _PAPER.get(row["method"], (None, None))
    cases = [
        (seed, nodes, added, method, grown_rates, seconds)
        for seed in seeds
        for added, method in product(additions, GROWTH)
    ]
    growth = [row for curve in setting.sweep("Growth", runs.grown, cases) for row in curve]
    few, many = ([row for row in growth if row["added"] == added] for added in additions)
    plot = Plot(_RATE, "blocking_rate", "method")
    note = f"The mean of {count} networks."
    tables = [
        sizes,
        Table("figure-8", "Lightpaths blocked", _curves(blocking, "method"), [plot], note),
        Table("tables-1-2", "Lightpaths between nodes, and the largest load", supply, note=note),
        *(
            Table(
                name,
                f"After {rows[0]['added']} additions",
                _curves(rows, "added", "method"),
                [plot],
                note,
            )
            for name, rows in (("figure-9", few), ("figure-10", many))
        ),
    ]
    return Findings(tables, [size_claim, *_load_claims(blocking), *_growth_claims(few, many)])


STUDY = Study(
    "distributed clustering: table sizes, lightpaths blocked, and nodes that join later",
    "Fukushima, Harai, Arakawa and Murata, A Distributed Clustering Method for Hierarchical Routing"
    " in Large-Scaled Wavelength Routed Networks",
    _run,
)
