"""Draws a lab's groups as SVG: on a map if every node has a position, and else in rings."""

import math
from xml.etree.ElementTree import tostring

import networkx as nx

from pnnilab.model.lab import Lab, Link
from pnnilab.reports.svg import add, canvas

Point = tuple[float, float]
_MARGIN = 70
_GOLDEN_ANGLE = 137.5  # hues that follow each other stay far apart, however many there are


def _on_map(lab: Lab) -> dict[str, Point] | None:
    """Each node's place by longitude and latitude, or `None` unless all have a position."""
    known = {name: node.position for name, node in lab.nodes.items() if node.position}
    if len(known) < len(lab.nodes):
        return None
    mean_latitude = sum(lat for _, lat in known.values()) / len(known)
    longitude_scale = math.cos(math.radians(mean_latitude))
    return {name: (lon * longitude_scale, -lat) for name, (lon, lat) in known.items()}


def _in_rings(lab: Lab, groups: dict[str, list[str]]) -> dict[str, Point]:
    """Each group is a ring, and they lie on a spiral, so that siblings stay near each other."""
    at = {}
    graph = lab.graph()
    largest = max(map(len, groups.values()))
    pitch = 1.3 * max(2, largest) / math.pi + 1  # the distance between turns of the spiral
    for index, members in enumerate(groups.values()):
        turn = math.sqrt(4 * math.pi * (index + 0.5))
        distance = pitch * turn / math.tau
        x, y = distance * math.cos(turn), distance * math.sin(turn)
        radius = len(members) / math.tau if len(members) > 1 else 0
        inside = nx.Graph(edge for edge in graph.edges(members) if set(edge) <= set(members))
        inside.add_nodes_from(members)
        for place, name in enumerate(nx.dfs_preorder_nodes(inside)):
            angle = math.tau * place / len(members)
            at[name] = x + radius * math.cos(angle), y + radius * math.sin(angle)
    return at


def svg(lab: Lab) -> str:
    """Links between groups are grey. A node's group appears when the pointer rests on it."""
    groups: dict[str, list[str]] = {}
    for name, node in sorted(lab.nodes.items(), key=lambda item: item[1].group):
        groups.setdefault(node.group, []).append(name)
    at = _on_map(lab)
    if not at:
        at = _in_rings(lab, groups)
    xs, ys = zip(*at.values(), strict=True)
    left, top = min(xs), min(ys)
    width, height = max(xs) - left, max(ys) - top
    scale = (200 + 100 * math.sqrt(len(at))) / (max(width, height) or 1)
    at = {
        name: (round(_MARGIN + (x - left) * scale), round(_MARGIN + (y - top) * scale))
        for name, (x, y) in at.items()
    }
    root = canvas(round(width * scale) + 2 * _MARGIN, round(height * scale) + 2 * _MARGIN)
    hues = {group: f"hsl({n * _GOLDEN_ANGLE % 360:.0f},65%,45%)" for n, group in enumerate(groups)}

    def within_group(link: Link) -> bool:
        a, b = link.ends
        return lab.nodes[a].group == lab.nodes[b].group

    for link in sorted(lab.links, key=within_group):  # so that the grey ones lie underneath
        a, b = link.ends
        (x1, y1), (x2, y2) = at[a], at[b]
        if within_group(link):
            stroke, stroke_width = hues[lab.nodes[a].group], 3
        else:
            stroke, stroke_width = "#ccc", 1
        add(root, "line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke, stroke_width=stroke_width)
    for name, (x, y) in at.items():
        group = lab.nodes[name].group
        circle = add(root, "circle", cx=x, cy=y, r=7, fill=hues[group])
        add(circle, "title", f"{name} in {group}")
        add(root, "text", name, x=x, y=y - 11, text_anchor="middle", font_size=11)
    return tostring(root, encoding="unicode")
