"""Cases I to IV: success and crankback rates, which count the first route only."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from random import Random

from pnni.model.config import Aggregation, PathSelection
from pnni.model.qos import Request
from pnni.model.timers import Timers
from pnnid.configuration.settings import Direction
from pnnilab.model.lab import Demand, Lab
from pnnilab.sim import messages
from pnnilab.sim.traffic import Offer, Poisson, Span
from pnnilab.sources import load_lab
from pnnilab.studies.choices import choice
from pnnilab.studies.interface import (
    Claim,
    Findings,
    Plot,
    Row,
    Setting,
    Table,
    grouped,
    mean_where,
)

_AGGRESSIVE, _CONSERVATIVE = "modified, aggressive", "modified, conservative"
_WEIGHTS = {
    "best case": choice("full-mesh", "best-case"),
    _AGGRESSIVE: choice("full-mesh", "modified-best-case"),
    _CONSERVATIVE: choice("full-mesh", "modified-best-case"),
    "cspa": choice("full-mesh", "cspa"),
    "worst case": choice("full-mesh", "worst-case"),
}
_SIMPLE = {
    "simple node": choice("simple-node", "cspa"),
    "source simple node": choice("source-simple-node"),
}
_STARS = {"star": choice("star", "cspa", case="average"), "source star": choice("source-star")}
_OURS = {"budget": Aggregation()}
_CONTENDERS = _WEIGHTS | _SIMPLE | _STARS | _OURS
_CASES = {"I": ["cspa", *_SIMPLE, *_STARS, *_OURS], "II": [*_CONTENDERS], "III": [*_CONTENDERS]}
_BANDWIDTH = Span(100_000, 10**7)
_DELAY = {"dense": Span(150_000, 200_000), "sparse": Span(150_000, 350_000)}
_JITTER = {"dense": Span(100_000, 200_000), "sparse": Span(150_000, 400_000)}
_PLACERS = {"dense": ("1", "2", "3"), "sparse": ("123", "456", "789")}
_NEVER = 3600.0
_APART = 5.0  # seconds, so that a call is over before the next one comes


def _lab(seed: int, topology: str, case: str, contender: str, period: float) -> Lab:
    def way(drawn: Direction) -> Direction:
        jitter = drawn.jitter_us if case == "III" else 0
        return Direction(10**7 if case == "I" else drawn.bandwidth_bps, drawn.delay_us, jitter)

    lab = load_lab(f"random:korkmaz-{topology},seed={seed}")
    return replace(
        lab,
        links=tuple(replace(k, forward=way(k.forward), reverse=way(k.reverse)) for k in lab.links),
        aggregations={"": _CONTENDERS[contender]},
        timers=Timers(hello=60, update_period=period, route_wait=0),
        path_selection=PathSelection(
            search="jaffe" if case == "III" and contender not in _OURS else "exact",
            stretch="conservative" if contender == _CONSERVATIVE else "aggressive",
        ),
    )


def _counts(lab: Lab, offers: list[Offer], warm_up: int = 0) -> Row:
    calls = messages.simulate(lab, offers, warm_up=warm_up)["calls"]
    realised = [c for c in calls if c["state"] == "connected" and not c["crankbacks"]]
    return {
        "feasible": sum(call["feasible"] for call in calls),
        "successes": sum(call["feasible"] for call in realised),
        "routed": len(realised) + sum(call["crankbacks"] > 0 for call in calls),
        "cranked": sum(call["crankbacks"] > 0 for call in calls),
        "connected": sum(call["feasible"] and call["state"] == "connected" for call in calls),
    }


def _static(seed: int, topology: str, case: str, contender: str, rounds: int) -> Row:
    """Every contender gets the same link values and the same calls, for the six pairs in turn."""
    rng, offers = Random(seed), list[Offer]()
    delay = (
        _DELAY[topology]._replace(low=100_000)
        if (case, topology) == ("I", "dense")
        else _DELAY[topology]
    )
    for sources, destinations in [*permutations(_PLACERS[topology], 2)] * rounds:
        request = Request(
            0 if case == "I" else round(_BANDWIDTH.draw(rng)),
            max_delay_us=round(delay.draw(rng)),
            max_jitter_us=round(_JITTER[topology].draw(rng)) if case == "III" else None,
        )
        ends = rng.choice(sources), rng.choice(destinations)
        offers.append(Offer(_APART * len(offers), *ends, request, hold=0))
    counts = _counts(_lab(seed, topology, case, contender, _NEVER), offers)
    return {"case": case, "topology": topology, "scheme": contender, **counts}


def _dynamic(seed: int, topology: str, contender: str, period: int, calls: int) -> Row:
    lab = _lab(seed, topology, "IV", contender, period)
    pairs = permutations(_PLACERS[topology], 2)
    demands = [Demand(a, b, 1) for some, others in pairs for a in some for b in others]
    traffic = Poisson(
        rate=1, hold=300, bandwidth=_BANDWIDTH, max_delay=_DELAY[topology], demands=demands
    )
    counts = _counts(lab, traffic.offers(lab, calls + calls // 4, Random(seed)), calls // 4)
    return {"topology": topology, "update_period_s": period, "scheme": contender, **counts}


def _rates(counted: list[Row], *keys: str) -> list[Row]:
    def ratio(some: list[Row], part: str, whole: str) -> float | None:
        total = sum(row[whole] for row in some)
        return float(sum(row[part] for row in some) / total) if total else None

    return [
        dict(zip(keys, values, strict=True))
        | {
            "success_rate": ratio(some, "successes", "feasible"),
            "crankback_rate": ratio(some, "cranked", "routed"),
            "acceptance_rate": ratio(some, "connected", "feasible"),
            "feasible_calls": sum(row["feasible"] for row in some),
        }
        for values, some in grouped(counted, *keys).items()
    ]


def run(setting: Setting) -> Findings:
    quick, first = setting.quick, 1000 * setting.seed
    topologies = ["dense"] if quick else list(_PLACERS)
    jobs = [
        (first + draw, topology, case, contender, 2 if quick else 15)
        for case, contenders in _CASES.items()
        for topology in topologies
        for contender in contenders
        for draw in range(1 if quick else 12)
    ]
    static = _rates(setting.sweep("Cases I to III", _static, jobs), "case", "topology", "scheme")
    periods = (10, 100) if quick else (10, 100, 300, 1000)
    runs = [
        (first + draw, topology, contender, period, 40 if quick else 1600)
        for topology in topologies
        for contender in (
            ["cspa", *_SIMPLE, "worst case"] if quick else [*_WEIGHTS, *_SIMPLE, *_OURS]
        )
        for period in periods
        for draw in range(1 if quick else 3)
    ]
    dynamic = _rates(
        setting.sweep("Case IV", _dynamic, runs), "topology", "update_period_s", "scheme"
    )
    titles = {"I": "delay alone", "II": "bandwidth and delay", "III": "bandwidth, delay and jitter"}
    note = (
        "The paper's values are only in its drawings. Names without `node` or `star` are weights on"
        " a full mesh. Acceptance, which the paper does not count, is success after crankback."
    )
    tables = [
        Table(
            f"case-{case.lower()}",
            f"Case {case}: {title}, in a network that does not change",
            [row for row in static if row["case"] == case],
            [Plot("crankback_rate", "success_rate", "scheme", "topology")],
            note if case == "I" else "",
        )
        for case, title in titles.items()
    ]
    plots = [
        Plot("update_period_s", y, "scheme", "topology", log="x")
        for y in ("success_rate", "crankback_rate")
    ]
    tables.append(
        Table("case-iv", "Case IV: calls that stay, and periodic updates", dynamic, plots)
    )
    return Findings(tables, [*_static_claims(static), *_dynamic_claims(dynamic, periods)])


def _static_claims(static: list[Row]) -> Iterator[Claim]:
    """Rates are means over the cases and topologies that a claim is about."""
    several = [row for row in static if row["case"] != "I"]

    def rates(rows: list[Row], scheme: str, **more: str) -> tuple[float, float]:
        columns = "success_rate", "crankback_rate"
        success, crankback = (mean_where(rows, one, scheme=scheme, **more) for one in columns)
        return success, crankback

    def told(*pairs: tuple[float, float]) -> str:
        return " against ".join("SR {:.1%}, CR {:.1%}".format(*pair) for pair in pairs)

    mesh = rates(static, "cspa", case="I")
    yield Claim(
        "With one measure, the full mesh loses nothing", "SR 100%, CR 0", told(mesh), mesh == (1, 0)
    )
    new, old = rates(static, "source simple node"), rates(static, "simple node")
    text = "The source-oriented simple node succeeds more often than the plain one"
    yield Claim(text, "significantly", told(new, old), new[0] > old[0])
    new, old = rates(static, "source star"), rates(static, "star")
    text = "The source-oriented star succeeds more often than the plain one"
    yield Claim(text, "close to the full mesh", told(new, old), new[0] > old[0])
    yield Claim("It also cranks back less", "significantly", told(new, old), new[1] < old[1])
    best, bold, careful, cspa, worst = (rates(several, name) for name in _WEIGHTS)
    yield Claim(
        "The aggressive modified best case succeeds as the best case does, and cranks back less",
        "almost the same SR",
        told(bold, best),
        bold[0] > best[0] - 0.02 and bold[1] < best[1],
    )
    text = "The conservative one cranks back less still"
    yield Claim(text, "at a slightly lower SR", told(careful, bold), careful[1] < bold[1])
    yield Claim(
        "CSPA comes close to the best case, and never cranks back",
        "CR 0",
        told(cspa, best),
        cspa[0] > best[0] - 0.1 and cspa[1] == 0,
    )
    text = "The worst case succeeds far less often, and never cranks back"
    yield Claim(text, "CR 0", told(worst), worst[0] < cspa[0] - 0.1 and worst[1] == 0)
    ours = rates(several, "budget")
    others = max(rates(several, name) for name in _CONTENDERS if name not in _OURS)
    text = "Ours: budget succeeds at least as often as the best of these"
    yield Claim(text, "-", told(ours, others), ours[0] >= others[0])


def _dynamic_claims(dynamic: list[Row], periods: tuple[int, ...]) -> Iterator[Claim]:
    """The paper reports only the dense topology."""
    dense = [row for row in dynamic if row["topology"] == "dense"]

    def ends(scheme: str, column: str) -> tuple[float, float]:
        fresh, stale = (
            mean_where(dense, column, scheme=scheme, update_period_s=periods[n]) for n in (0, -1)
        )
        return fresh, stale

    success, crankback = ends("cspa", "success_rate"), ends("cspa", "crankback_rate")
    yield Claim(
        "Rarer updates lower success and raise crankback",
        "for all weights",
        "CSPA: SR {:.0%} to {:.0%}, CR {:.0%} to {:.0%}".format(*success, *crankback),
        success[1] < success[0] and crankback[1] > crankback[0],
    )
    lossy = ends("simple node", "success_rate")
    yield Claim(
        "They hurt the full mesh more than the simple node",
        "almost no effect on its SR",
        "simple node: SR {:.0%} to {:.0%}".format(*lossy),
        lossy[0] - lossy[1] < success[0] - success[1],
    )
    old, new = (mean_where(dense, "success_rate", scheme=name) for name in _SIMPLE)
    yield Claim(
        "Under load, the source-oriented simple node succeeds far more often than the plain one",
        "about 3 times",
        f"SR {new:.0%} against {old:.0%}",
        new >= 2.5 * old > 0,
    )
