"""Random networks, named as `random:waxman,nodes=100,seed=2`. A seed always gives the same one."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from pathlib import Path
from random import Random

from pnni.aggregation import GroupGraph
from pnni.model.errors import UsageError, excerpt, unknown
from pnni.model.parsing import whole_number
from pnni.model.units import to_bps
from pnnid.configuration.settings import Optics
from pnnilab.model import random_groups
from pnnilab.sources import shapes
from pnnilab.sources.sketch import MAX_NODES, Edge, Sketch, Vertex, number

SCHEME = "random:"
_STUB_SIZE, _STUBS_PER_ROUTER, _ROUTERS_PER_DOMAIN = 8, 3, 8


def waxman(rng: Random, nodes: int = 100, degree: int = 4, reach: float = 0.15) -> Sketch:
    """Points in a square of 1,000 km, joined with a weight that decays with their distance.

    Each new point links to earlier ones, which keeps the graph connected and its degree fixed.
    """
    sketch, points = _sketch(), [(rng.uniform(0, 1000), rng.uniform(0, 1000)) for _ in range(nodes)]
    scale = reach * 1000 * math.sqrt(2)
    for index, point in enumerate(points):
        sketch.add_node(f"n{index}", Vertex(), None)
        # The smallest of these keys are a weighted sample without replacement.
        keys = sorted(
            (math.log(rng.expovariate(1)) + math.dist(point, points[other]) / scale, other)
            for other in range(index)
        )
        for _, other in keys[: (degree + index % 2) // 2]:
            delay = round(5 * math.dist(point, points[other]))
            sketch.add_edge(Edge(f"n{other}", f"n{index}", delay=delay))
    return sketch


def fukushima(rng: Random, nodes: int = 100, added: int = 0) -> Sketch:
    """Waxman's own model, with alpha 0.15 and beta 0.2, and 1 to 30 fibres of 32 wavelengths.

    Its degree grows with its size. Parts that it leaves apart are joined by their shortest link.
    The `added` nodes come last, each linked in the same way to those before it.
    """
    from networkx.utils import UnionFind  # slow to load, and commands on a running lab do without

    sketch, points = _sketch(), list[tuple[float, float]]()
    parts: UnionFind[int] = UnionFind()

    def join(a: int, b: int) -> None:
        parts.union(a, b)
        optics = Optics(rng.randint(1, 30), 32)
        sketch.add_edge(Edge(f"n{a}", f"n{b}", 10**10, 10_000, optics=optics))

    for new in range(nodes + added):
        sketch.add_node(f"n{new}", Vertex(), None)
        points.append((rng.random(), rng.random()))
        for old in range(new):
            distance = math.dist(points[old], points[new])
            if rng.random() < 0.2 * math.exp(-distance / (0.15 * math.sqrt(2))):
                join(old, new)
        while new >= nodes - 1 and (apart := {n for n in range(new + 1) if parts[n] != parts[0]}):
            pairs = ((a, b) for a in range(new + 1) if a not in apart for b in sorted(apart))
            join(*min(pairs, key=lambda pair: math.dist(points[pair[0]], points[pair[1]])))
    return sketch


def transit_stub(rng: Random, nodes: int = 100) -> Sketch:
    """After GT-ITM's samples: domains of up to 8 routers, each with three stubs of about 8 nodes.

    Two nodes of a domain are joined with probability 0.6, and two of a stub with 0.42. A router
    and its stubs are a peer group, within which each stub is one too.
    """
    sketch = _sketch()
    routers = max(1, round(nodes / (1 + _STUBS_PER_ROUTER * _STUB_SIZE)))
    domains, stubs = math.ceil(routers / _ROUTERS_PER_DOMAIN), routers * _STUBS_PER_ROUTER

    def add(count: int, group: Callable[[int], str], chance: float, delay: int) -> list[str]:
        names = [f"n{len(sketch.nodes) + index}" for index in range(count)]
        for index, name in enumerate(names):
            sketch.add_node(name, Vertex(group=group(index)), None)
        for a, b in _connected(rng, count, chance):
            sketch.add_edge(Edge(names[a], names[b], delay=delay))
        return names

    cores: list[list[str]] = []
    for domain in range(domains):
        stem = f"t{domain}/" * (domains > 1)
        size = routers // domains + (domain < routers % domains)
        cores.append(add(size, f"{stem}r{{}}/core".format, 0.6, 5000))
        for other in rng.sample(range(domain), min(domain, 2)):
            sketch.add_edge(Edge(rng.choice(cores[other]), rng.choice(cores[-1]), delay=20_000))
    every_router = [router for core in cores for router in core]
    for stub in range(stubs):
        router = every_router[stub // _STUBS_PER_ROUTER]
        group = sketch.nodes[router].group.replace("core", f"s{stub % _STUBS_PER_ROUTER}")
        size = (nodes - routers) // stubs + (stub < (nodes - routers) % stubs)
        if members := add(size, group.format, 0.42, 1000):
            sketch.add_edge(Edge(router, rng.choice(members), delay=2000))
    return sketch


def _connected(rng: Random, count: int, chance: float) -> list[tuple[int, int]]:
    while True:
        edges = [pair for pair in combinations(range(count), 2) if rng.random() < chance]
        part = list(range(count))
        for a, b in edges:
            if (old := part[b]) != part[a]:
                part = [part[a] if one == old else one for one in part]
        if len(set(part)) <= 1:
            return edges


def _group(draw: Callable[[Random, int, int], GroupGraph]) -> Callable[..., Sketch]:
    def generate(rng: Random, nodes: int = 30, borders: int = 8) -> Sketch:
        """The paper's group is G. Each of its borders has a neighbour in a group of its own."""
        if borders > nodes:
            raise UsageError(f"{nodes} nodes cannot have {borders} borders")
        sketch, group = _sketch(), draw(rng, nodes, borders)
        for vertex in range(1, nodes + 1):
            sketch.add_node(f"n{vertex}", Vertex(group="G"), None)
        for (a, b), (step,) in group.links.items():
            sketch.add_edge(
                Edge(f"n{a}", f"n{b}", to_bps(step.bandwidth), step.delay, directed=True)
            )
        for border in group.borders:
            sketch.add_node(f"x{border}", Vertex(group=f"X{border}"), None)
            sketch.add_edge(Edge(f"n{border}", f"x{border}", 10**10, 0))
        return sketch

    return generate


def _korkmaz_network(dense: bool) -> Callable[[Random], Sketch]:
    """The paper's figures are lost, so these only have its counts and its link values.

    Dense: 22 nodes in 6 groups. Sparse: 33 nodes in 12 groups, which form a tree. In both, three
    groups carry the calls, and the numbered nodes that place them are groups of their own.
    """

    def generate(rng: Random) -> Sketch:
        sketch = _sketch()
        for a, b in _dense_links() if dense else _sparse_links():
            for name in (a, b):
                sketch.nodes.setdefault(name, Vertex(group=name[0].upper()))
            for tail, head in ((a, b), (b, a)):
                values = rng.randint(10**6, 10**7), rng.randint(5000, 45_000)
                sketch.add_edge(
                    Edge(tail, head, *values, rng.randint(10_000, 50_000), directed=True)
                )
        return sketch

    return generate


def _ring(group: str, size: int) -> Iterator[tuple[str, str]]:
    """With chords across it."""
    for index in range(size):
        yield f"{group}{index}", f"{group}{(index + 1) % size}"
    for index in range(size // 2):
        yield f"{group}{index}", f"{group}{index + size // 2}"


def _dense_links() -> Iterator[tuple[str, str]]:
    for number_, (group, following, size) in enumerate(zip("abc", "bca", (6, 6, 7), strict=True)):
        yield from _ring(group, size)
        yield from ((str(number_ + 1), f"{group}0"), (str(number_ + 1), f"{group}1"))
        yield from ((f"{group}2", f"{following}5"), (f"{group}3", f"{following}4"))


def _sparse_links() -> Iterator[tuple[str, str]]:
    for number_, group in enumerate("abc"):
        yield from _ring(group, 8)
        for index in range(3):
            yield str(3 * number_ + index + 1), f"{group}{2 * index}"
    yield from (("a5", "b7"), ("b3", "c5"))


def _sketch() -> Sketch:
    return Sketch(Path(SCHEME))


def _reach(text: str) -> float:
    if not 0.001 <= (value := number(text)) <= 100:
        raise UsageError(f"{excerpt(text)} is not from 0.001 to 100")
    return value


_GROUP_OPTIONS = {"nodes": whole_number(5, 1000), "borders": whole_number(0, 1000)}
_SHAPE_OPTIONS = {"nodes": whole_number(1, MAX_NODES), "spurs": whole_number(0, MAX_NODES)}
GENERATORS: dict[str, tuple[Callable[..., Sketch], dict[str, Callable[[str], float]]]] = {
    "waxman": (
        waxman,
        {"nodes": whole_number(1, 5000), "degree": whole_number(2, 100), "reach": _reach},
    ),
    "transit-stub": (transit_stub, {"nodes": whole_number(1, MAX_NODES)}),
    "fukushima": (fukushima, {"nodes": whole_number(1, 2000), "added": whole_number(0, 1000)}),
    "yoo": (_group(random_groups.yoo), dict(_GROUP_OPTIONS)),
    "korkmaz": (_group(random_groups.korkmaz), dict(_GROUP_OPTIONS)),
    "korkmaz-dense": (_korkmaz_network(dense=True), {}),
    "korkmaz-sparse": (_korkmaz_network(dense=False), {}),
    **{name: (shapes.generator(one), dict(_SHAPE_OPTIONS)) for name, one in shapes.SHAPES.items()},
}


def read(source: str) -> tuple[str, Sketch]:
    name, *pairs = source.removeprefix(SCHEME).split(",")
    if name not in GENERATORS:
        raise unknown("generator", name, GENERATORS)
    generate, own = GENERATORS[name]
    parsers, options = {**own, "seed": whole_number(0, 2**63)}, {}
    for key, _, text in (pair.partition("=") for pair in pairs):
        if key not in parsers:
            raise unknown(f"option of {name}", key, parsers)
        try:
            options[key] = parsers[key](text)
        except UsageError as error:
            raise UsageError(f"{key}: {error}") from None
    return name, generate(Random(options.pop("seed", 0)), **options)
