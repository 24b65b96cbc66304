"""SNDlib's networks, as native text and as XML.

A link that has no installed capacity gets its largest module. Admissible paths are not read.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from pnni.model.errors import excerpt
from pnnid.configuration.document import FileError
from pnnilab.sources import sketch as sketches
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.formats import xml_tree
from pnnilab.sources.sketch import Edge, Sketch, SketchDemand, Vertex, number, on_earth

_UNITS = {"KBITPERSEC": "kbps", "MBITPERSEC": "Mbps", "GBITPERSEC": "Gbps"}
_ENDS = r"\S+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)"
_ROWS = {
    "NODES": re.compile(r"([^\s(]+)(?:\s*\(\s*(\S+)\s+([^\s)]+)\s*\))?"),
    "LINKS": re.compile(rf"{_ENDS}\s*(\S+)[^(]*\(([^)]*)\)"),
    "DEMANDS": re.compile(rf"{_ENDS}\s*\S+\s+(\S+)\s+\S+"),
}


class _Network:
    def __init__(self, path: Path, assumed: Assumptions) -> None:
        self.sketch = Sketch(path, rate_unit="Mbps", demand_unit="Mbps")
        self._guessing = assumed.bandwidth is None
        self._from_modules = 0

    def set_unit(self, name: str) -> None:
        self.sketch.rate_unit = self.sketch.demand_unit = _UNITS.get(name.strip(), "Mbps")
        self.sketch.units_stated = name.strip() in _UNITS

    def link(self, a: str, b: str, installed: float, modules: list[float], line: int) -> None:
        capacity = installed or (max(modules, default=None) if self._guessing else None)
        self._from_modules += bool(capacity and not installed)
        self.sketch.add_edge(Edge(a, b, capacity, line=line))

    def finish(self, places: dict[str, tuple[float, float]], geographical: bool) -> Sketch:
        """The text form does not say whether coordinates are degrees, but pixels show."""
        if geographical and all(on_earth(*place) for place in places.values()):
            self.sketch.nodes |= {id: Vertex(position=place) for id, place in places.items()}
        if self._from_modules:
            self.sketch.notes.append(
                f"{self._from_modules} links have no installed capacity, and get their largest"
                " module (--assume bandwidth=RATE)"
            )
        return self.sketch


def _sections(path: Path, text: str) -> Iterator[tuple[str, int, str]]:
    section, depth, opened = "", 0, 0
    for line, row in enumerate(text.splitlines(), start=1):
        if not (row := row.partition("#")[0].strip()) or row.startswith("?"):
            continue
        if depth == 0:
            if not (match := re.fullmatch(r"(\w+)\s*\((\s*\))?", row)):
                raise FileError(path, line, f"expected a section, not {excerpt(row)}")
            section, depth, opened = match[1], 0 if match[2] else 1, line
        elif row == ")":
            depth -= 1
        elif section in _ROWS or not row.endswith("("):
            yield section, line, row
        else:
            depth += 1
    if depth:
        raise FileError(path, opened, f"{section} is never closed; is the file cut short?")


def read_text(path: Path, assumed: Assumptions) -> Sketch:
    network, places = _Network(path, assumed), {}
    for section, line, row in _sections(path, sketches.read_text(path, assumed)):
        if section == "META" and row.startswith("unit"):
            network.set_unit(row.partition("=")[2])
        if section not in _ROWS:
            continue
        if len(row) > 10_000 or not (match := _ROWS[section].fullmatch(row)):
            raise FileError(path, line, f"{excerpt(row)} is not a row of {section}")
        with FileError.blamed(path, line):
            if section == "NODES":
                network.sketch.add_node(match[1], Vertex(), line)
                if match[2]:
                    places[match[1]] = number(match[2]), number(match[3])
            elif section == "LINKS":
                modules = [number(text) for text in match[4].split()[::2]]
                network.link(match[1], match[2], number(match[3]), modules, line)
            else:
                network.sketch.demands.append(
                    SketchDemand(match[1], match[2], number(match[3]), line)
                )
    return network.finish(places, geographical=True)


def read_xml(path: Path, assumed: Assumptions) -> Sketch:
    root, network, places = xml_tree.parse(path, assumed), _Network(path, assumed), {}

    def value(element: xml_tree.Element, tag: str) -> float:
        found = element.one(tag)
        with FileError.blamed(path, found.line):
            return number(found.text)

    def capacities(link: xml_tree.Element, tag: str) -> list[float]:
        return [value(module, "capacity") for module in link.all(tag)]

    for unit in root.all("unit"):
        network.set_unit(unit.text)
    structure = root.one("networkStructure")
    for node in structure.all("node"):
        network.sketch.add_node(node.require("id"), Vertex(), node.line)
        for at in node.all("coordinates"):
            places[node.require("id")] = value(at, "x"), value(at, "y")
    for link in structure.all("link"):
        ends = link.one("source").text, link.one("target").text
        installed = sum(capacities(link, "preInstalledModule"))
        network.link(*ends, installed, capacities(link, "addModule"), link.line)
    for demand in root.all("demand"):
        ends = demand.one("source").text, demand.one("target").text
        network.sketch.demands.append(
            SketchDemand(*ends, value(demand, "demandValue"), demand.line)
        )
    kind = structure.one("nodes").attributes.get("coordinatesType")
    return network.finish(places, geographical=kind != "pixel")
