"""Fukushima, Harai, Arakawa and Murata: Figures 7 to 10, and Tables 1 and 2."""

from collections.abc import Sequence
from itertools import product
from typing import Any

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


def _mean(rows: Sequence[Row], method: str, **where: Any) -> float:
    return mean_where(rows, "blocking_rate", method=method, **where)


def _told(rows: Sequence[Row], *methods: str) -> str:
    return ", ".join(f"{method} {_mean(rows, method):.1%}" for method in methods)


def _beats(rows: Sequence[Row], method: str, other: str) -> tuple[str, bool]:
    """By the mean over all rates, on four networks in five. By chance, 2% of runs of 12 do."""
    seeds = {row["seed"] for row in rows}
    wins = sum(_mean(rows, method, seed=seed) < _mean(rows, other, seed=seed) for seed in seeds)
    told = f"{_told(rows, method, other)}; less on {wins} of {len(seeds)} networks"
    return told, 5 * wins >= 4 * len(seeds)


def _curves(rows: Sequence[Row], *keys: str) -> list[Row]:
    return averaged(({k: v for k, v in row.items() if k != "seed"} for row in rows), *keys, _RATE)


def _load_claims(rows: Sequence[Row]) -> list[Claim]:
    best = min(_ISLANDS, key=lambda method: _mean(rows, method))
    ahead = all(
        _mean(rows, method, **{_RATE: rate}) <= _mean(rows, "min-cut", **{_RATE: rate})
        for method, rate in product(_ISLANDS, {row[_RATE] for row in rows})
    )
    return [
        Claim(
            "Every BI blocks less than min-cut, at every rate",
            "-",
            _told(rows, "min-cut", *_ISLANDS),
            ahead,
        ),
        Claim(
            "5-BI blocks about as little as no clustering: here, at most a quarter more",
            "almost the same",
            _beats(rows, "5-BI", FLAT)[0],
            _mean(rows, "5-BI") <= 1.25 * _mean(rows, FLAT),
        ),
        Claim("5-BI blocks the least of the BIs", "5-BI", _told(rows, best), best == "5-BI"),
        Claim(
            "With no bound on fibres, BI blocks less than min-cut",
            "-",
            *_beats(rows, "0-BI", "min-cut"),
        ),
        Claim(
            "So does the grouping of labs that give none",
            "-",
            *_beats(rows, IN_ONE_PLACE, "min-cut"),
        ),
    ]


def _growth_claims(few: Sequence[Row], many: Sequence[Row]) -> list[Claim]:
    some, more = few[0]["added"], many[0]["added"]
    return [
        Claim(
            f"After {some} additions, merge and give block about as little as scratch",
            "almost the same",
            _told(few, "merge", "give", "scratch"),
            max(_mean(few, "merge"), _mean(few, "give")) <= 1.25 * _mean(few, "scratch"),
        ),
        Claim(
            f"After {more}, give blocks less than merge alone", "-", *_beats(many, "give", "merge")
        ),
        Claim(
            f"After {more}, scratch blocks less than give", "-", *_beats(many, "scratch", "give")
        ),
        Claim(
            f"After {more}, forming outgrown regions afresh improves on give",
            "-",
            *_beats(many, "give and afresh", "give"),
        ),
    ]


def _run(setting: Setting) -> Findings:
    nodes, additions, count = (49, (2, 5), 1) if setting.quick else (100, (21, 44), 12)
    rates, seconds = ((10, 20), 10) if setting.quick else ((20, 40, 80, 160), 90)
    # The grown networks are denser as well as larger, and block nothing at the lowest rates.
    load, more_load = (rates, seconds), (tuple(2 * rate for rate in rates[1:]), seconds)
    seeds = range(setting.seed, setting.seed + count)
    sizes, size_claim = _table_sizes(setting)
    jobs = [(seed, nodes, method, *load) for seed in seeds for method in (*_PAPER, IN_ONE_PLACE)]
    loaded = setting.sweep("Blocking", runs.under_load, jobs)
    blocking = [row for _, curve in loaded for row in curve]
    supply = averaged((row for row, _ in loaded), "method")
    for row in supply:
        row["paper_lightpaths"], row["paper_largest_load"] = _PAPER.get(row["method"], (None, None))
    cases = [
        (seed, nodes, *case, *more_load) for seed in seeds for case in product(additions, GROWTH)
    ]
    growth = [row for curve in setting.sweep("Growth", runs.grown, cases) for row in curve]
    few, many = ([row for row in growth if row["added"] == added] for added in additions)
    plot, note = Plot(_RATE, "blocking_rate", "method"), f"The mean of {count} networks."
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
