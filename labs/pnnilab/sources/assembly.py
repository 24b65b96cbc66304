"""Makes a lab of a sketch. Every guess is counted in a warning that says how to override it."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from functools import cache

from pnni.model.errors import UsageError, excerpt
from pnni.model.identifiers import MAX_NAME_BYTES
from pnni.model.units import MAX_DURATION_US, MAX_RATE_BPS, format_duration, format_rate
from pnnid.configuration import settings
from pnnid.configuration.document import FileError
from pnnid.configuration.settings import Direction
from pnnilab.model.grouping import DEFAULT_MAX_SIZE, assign_groups
from pnnilab.model.lab import MAX_DEMAND_BPS, Demand, Lab, Link, Node
from pnnilab.sources.assumptions import Assumptions, rate_unit, time_unit
from pnnilab.sources.sketch import Edge, Sketch

FIBRE_US_PER_KM = 5
_BY_LENGTH = (
    f"{{}} links have no delay, and get {FIBRE_US_PER_KM} us per km"
    " (--assume delay_per_km=TIME, or delay=TIME)"
)
_LIMITS: dict[str, tuple[int, Callable[[int], str]]] = {
    "rate": (MAX_RATE_BPS, format_rate),
    "delay": (MAX_DURATION_US, format_duration),
    "demand": (MAX_DEMAND_BPS, format_rate),
}
_EARTH_RADIUS_KM = 6371
_NO_LABEL = {"", "None", "?"}  # the Topology Zoo's words for a node that its map does not name


def assemble(sketch: Sketch, name: str, assumed: Assumptions, defaults: Direction) -> Lab:
    if not sketch.nodes:
        raise FileError(sketch.path, None, "has no nodes")
    assembly = _Assembly(sketch, assumed, defaults)
    links, demands = tuple(assembly.links()), tuple(assembly.demands())
    groups = assembly.groups(links)
    nodes = {
        assembly.names[id]: Node(groups.get(assembly.names[id], ""), position=place.position)
        for id, place in sketch.nodes.items()
    }
    counted = (text.format(count) for text, count in assembly.guesses.items() if count)
    return Lab(
        name=plain_name(name) or "lab",
        nodes=nodes,
        links=links,
        demands=demands,
        warnings=(*sketch.notes, *counted),
    )


def plain_name(text: str) -> str:
    """Printable, on one line, and short enough to take a suffix."""
    if not (text.isascii() and text.isalnum()):
        text = "".join(one for one in " ".join(text.split()) if one.isprintable())
    return text.encode()[: MAX_NAME_BYTES - 20].decode(errors="ignore").strip()


def great_circle_km(a: tuple[float, float], b: tuple[float, float]) -> float:
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    haversine = math.sin((lat_b - lat_a) / 2) ** 2 + across
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(haversine, 1)))


class _Assembly:
    def __init__(self, sketch: Sketch, assumed: Assumptions, defaults: Direction) -> None:
        self._sketch = sketch
        self._assumed = assumed
        self._defaults = defaults
        self.guesses: Counter[str] = Counter()  # each text has a place for its count
        self.names = self._names()
        self._shared = cache(defaults._replace)  # a large graph has few distinct values
        self._units = {
            "rate": assumed.rate_unit or rate_unit(sketch.rate_unit),
            "delay": assumed.delay_unit or time_unit(sketch.delay_unit),
            "demand": assumed.demand_unit or rate_unit(sketch.demand_unit),
        }
        self._no_capacity = (
            f"{{}} links have no capacity, and get {format_rate(defaults.bandwidth_bps)}"
            " (--assume bandwidth=RATE)"
        )
        self._no_delay = (
            f"{{}} links have no delay or length, and get {format_duration(defaults.delay_us)}"
            " (--assume delay=TIME)"
        )

    def _names(self) -> dict[str, str]:
        sketch, by_id = self._sketch, self._assumed.names == "id"
        labelled = not by_id and any(place.label for place in sketch.nodes.values())
        given = {id: place.label if labelled else id for id, place in sketch.nodes.items()}
        plain = {
            id: "" if labelled and text in _NO_LABEL else plain_name(text)
            for id, text in given.items()
        }
        uses, names = Counter(plain.values()), {}
        taken = {name for name, count in uses.items() if name and count == 1}
        for position, (id, name) in enumerate(plain.items()):
            if name not in taken or uses[name] != 1:
                stem = name
                name = f"{stem}#{plain_name(id)[:10]}" if stem else f"n{plain_name(id)[:10]}"
                while name in taken or name in uses:
                    name, position = f"{stem}#{position}", position + len(plain)
                taken.add(name)
            names[id] = name
        if renamed := [name for id, name in names.items() if name != given[id]]:
            example = renamed[0].replace("{", "{{").replace("}", "}}")
            self.guesses[
                f"{{}} nodes have no usable name of their own, and get one like {example}"
                + " (--assume names=id)" * labelled
            ] = len(renamed)
        return names

    def links(self) -> Iterator[Link]:
        for there, back in self._paired():
            forward = self._direction(there)
            reverse = forward
            if back:
                reverse = self._direction(back, counted=False)
            elif there.directed and self._assumed.directions == "one-way":
                reverse = forward._replace(bandwidth_bps=0)
            ends = self.names[there.a], self.names[there.b]
            yield Link(ends, forward, reverse, optics=there.optics)

    def _paired(self) -> list[tuple[Edge, Edge | None]]:
        """An arc and the first opposite one after it are the two directions of one link."""
        choice, nodes = self._assumed.directions, self._sketch.nodes
        links: list[tuple[Edge, Edge | None]] = []
        waiting: dict[tuple[str, str], deque[int]] = defaultdict(deque)
        for edge in self._sketch.edges:
            if edge.a not in nodes or edge.b not in nodes:
                self._known(edge.line, edge.a, edge.b)
            if edge.a == edge.b:
                self.guesses["{} links lead from a node to itself, and are left out"] += 1
                continue
            if (opposite := waiting.get((edge.b, edge.a))) and choice != "separate":
                index = opposite.popleft()
                if edge.directed or choice:
                    links[index] = links[index][0], edge
                    continue
                self.guesses[
                    "{} links repeat another from its other end, and are kept as parallel links"
                    " (--assume directions=paired makes each pair one link)"
                ] += 1
            else:
                waiting[edge.a, edge.b].append(len(links))
            links.append((edge._replace(directed=True) if choice == "one-way" else edge, None))
        if not choice:
            self.guesses[
                "{} arcs have no opposite, and are taken to be the same both ways"
                " (--assume directions=one-way)"
            ] = sum(there.directed and not back for there, back in links)
        return links

    def _direction(self, edge: Edge, counted: bool = True) -> Direction:
        assumed, defaults, guesses = self._assumed, self._defaults, self.guesses
        if edge.bandwidth is not None:
            bandwidth = self._scaled("rate", edge.bandwidth, edge.line)
        elif assumed.bandwidth is not None:
            bandwidth = assumed.bandwidth
        else:
            bandwidth = defaults.bandwidth_bps
            guesses[self._no_capacity] += counted
        if edge.delay is not None:
            delay = self._scaled("delay", edge.delay, edge.line)
        elif assumed.delay is not None:
            delay = assumed.delay
        elif (km := self._length(edge)) is not None:
            per_km = FIBRE_US_PER_KM if assumed.delay_per_km is None else assumed.delay_per_km
            delay = self._scaled("delay", round(min(km, 1e15) * per_km), edge.line)
            guesses[_BY_LENGTH] += counted and assumed.delay_per_km is None
        else:
            delay = defaults.delay_us
            guesses[self._no_delay] += counted
        jitter = defaults.jitter_us
        if edge.jitter is not None:
            jitter = self._scaled("delay", edge.jitter, edge.line)
        return self._shared(bandwidth_bps=bandwidth, delay_us=delay, jitter_us=jitter)

    def _length(self, edge: Edge) -> float | None:
        a, b = self._sketch.nodes[edge.a].position, self._sketch.nodes[edge.b].position
        return great_circle_km(a, b) if edge.km is None and a and b else edge.km

    def _scaled(self, kind: str, value: int | float, line: int | None) -> int:
        if isinstance(value, float):
            if not (self._sketch.units_stated or getattr(self._assumed, f"{kind}_unit")):
                unit = getattr(self._sketch, f"{kind}_unit")
                text = f"{{}} {kind}s have no unit, and are read as {unit}"
                self.guesses[f"{text} (--assume {kind}_unit=UNIT)"] += 1
            value *= self._units[kind]
            if 0 < value < 1 and kind == "rate":
                cause = f"a rate of {value:g} bit/s cannot be meant (--assume rate_unit=Mbps)"
                raise FileError(self._sketch.path, line, cause)
        most, shown = _LIMITS[kind]
        if not 0 <= value <= most:
            cause = f"a {kind} must be from 0 to {shown(most)}; is its unit right?"
            raise FileError(self._sketch.path, line, f"{cause} (--assume {kind}_unit=UNIT)")
        return round(value)

    def demands(self) -> Iterator[Demand]:
        for a, b, rate, line in self._sketch.demands:
            self._known(line, a, b)
            if a == b:
                self.guesses["{} demands lead from a node to itself, and are left out"] += 1
            else:
                yield Demand(self.names[a], self.names[b], self._scaled("demand", rate, line))

    def groups(self, links: tuple[Link, ...]) -> Mapping[str, str]:
        choice, places = self._assumed.groups, self._sketch.nodes
        given = {self.names[id]: place.group for id, place in places.items() if place.group}
        if choice == "none":
            return {}
        if choice != "computed" and len(given) == len(places):
            try:
                for group in set(given.values()):
                    settings.group_path(group)
            except UsageError as error:
                raise FileError(
                    self._sketch.path, None, f"{error} (--assume groups=computed)"
                ) from None
            return given
        if choice == "given":
            raise FileError(self._sketch.path, None, "does not give every node a group")
        if choice is None:
            self.guesses["only {} nodes have a group, so all groups are computed"] = len(given)
        size = self._assumed.max_group_size or DEFAULT_MAX_SIZE
        return assign_groups(list(self.names.values()), links, size)

    def _known(self, line: int | None, *ids: str) -> None:
        for id in ids:
            if id not in self._sketch.nodes:
                raise FileError(self._sketch.path, line, f"no node has the ID {excerpt(id)}")
