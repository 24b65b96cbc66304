"""Draws a lab's groups as SVG: on a map if every node has a position, and else in rings."""

import math
from xml.etree.ElementTree import tostring

import networkx as nx

from pnnilab.model.lab import Lab
from pnnilab.reports.svg import add, canvas

Point = tuple[float, float]
_MARGIN = 70
_GOLDEN_ANGLE = 137.5  # hues that follow each other stay far apart, however many there are


def _on_map(lab: Lab) -> dict[str, Point] | None:
    known = {name: node.position for name, node in lab.nodes.items() if node.position}
    if len(known) < len(lab.nodes):
        return None
    squeeze = math.cos(math.radians(sum(lat for _, lat in known.values()) / len(known)))
    return {name: (lon * squeeze, -lat) for name, (lon, lat) in known.items()}


def _in_rings(lab: Lab, groups: dict[str, list[str]]) -> dict[str, Point]:
    """Each group is a ring, and they lie on a spiral, so that siblings stay near each other."""
    at, graph = {}, lab.graph()
    pitch = 1.3 * max(2, max(map(len, groups.values()))) / math.pi + 1
    for index, members in enumerate(groups.values()):
        turn = math.sqrt(4 * math.pi * (index + 0.5))
        x, y = (pitch * turn / math.tau * along(turn) for along in (math.cos, math.sin))
        radius = len(members) / math.tau * (len(members) > 1)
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
    at = _on_map(lab) or _in_rings(lab, groups)
    xs, ys = zip(*at.values(), strict=True)
    left, top, wide, high = min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys)
    scale = (200 + 100 * math.sqrt(len(at))) / (max(wide, high) or 1)
    at = {
        name: (round(_MARGIN + (x - left) * scale), round(_MARGIN + (y - top) * scale))
        for name, (x, y) in at.items()
    }
    root = canvas(round(wide * scale) + 2 * _MARGIN, round(high * scale) + 2 * _MARGIN)
    hues = {group: f"hsl({n * _GOLDEN_ANGLE % 360:.0f},65%,45%)" for n, group in enumerate(groups)}
    for inside in (False, True):
        for link in lab.links:
            own, other = (lab.nodes[end].group for end in link.ends)
            if (own == other) == inside:
                (x1, y1), (x2, y2) = (at[end] for end in link.ends)
                stroke, width = (hues[own], 3) if inside else ("#ccc", 1)
                add(root, "line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke, stroke_width=width)
    for name, (x, y) in at.items():
        group = lab.nodes[name].group
        add(add(root, "circle", cx=x, cy=y, r=7, fill=hues[group]), "title", f"{name} in {group}")
        add(root, "text", name, x=x, y=y - 11, text_anchor="middle", font_size=11)
    return tostring(root, encoding="unicode")
