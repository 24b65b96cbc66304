"""Draws the complex nodes of `pnnilab aggregate`, for a terminal or as SVG."""

import math
from typing import Any
from xml.etree.ElementTree import Element, tostring

from pnni.model.units import format_duration, format_rate
from pnnilab.reports.svg import add, canvas

_PANEL = 440
_RING = 140
_COLUMNS = 3


def _links(report: dict[str, Any]) -> dict[tuple[Any, Any], list[dict[str, Any]]]:
    """The steps of each link, once however many views have it. The default radius is a star."""
    links: dict[tuple[Any, Any], list[dict[str, Any]]] = {}
    for row in report["advertised"]:
        pairs = [(row["from"], row["to"])]
        if pairs == [(None, None)]:
            ends = [row["view"]] if row["view"] else report["borders"]
            pairs = [pair for end in ends for pair in ((end, None), (None, end))]
        for pair in pairs:
            if not links.setdefault(pair, []) or links[pair][0]["view"] == row["view"]:
                links[pair].append(row)
    return links


def grid(report: dict[str, Any]) -> str:
    """Who is linked to whom: each cell has the number of steps from its row to its column."""
    links = _links(report)
    vertices = [*report["borders"], *([None] if any(None in pair for pair in links) else [])]
    labels = [f"{n} {name}" if name else "* nucleus" for n, name in enumerate(vertices, start=1)]
    width = max(map(len, labels), default=0)
    lines = [" " * width + "".join(f"{label.split()[0]:>4}" for label in labels)]
    for tail, label in zip(vertices, labels, strict=True):
        cells = (len(links.get((tail, head), ())) or "." for head in vertices)
        lines.append(f"{label:<{width}}" + "".join(f"{cell:>4}" for cell in cells))
    return "\n".join(lines)


def svg(reports: list[dict[str, Any]]) -> str:
    columns, rows = min(len(reports), _COLUMNS), math.ceil(len(reports) / _COLUMNS)
    root = canvas(columns * _PANEL, rows * _PANEL)
    arrow = add(
        root,
        "marker",
        id="arrow",
        orient="auto",
        refX=24,
        refY=4,
        markerUnits="userSpaceOnUse",
        markerWidth=10,
        markerHeight=8,
    )
    add(arrow, "path", d="M0,0 L10,4 L0,8 z", fill="#333")
    widest = max((row["bandwidth_bps"] for one in reports for row in one["advertised"]), default=0)
    for index, report in enumerate(reports):
        row, column = divmod(index, _COLUMNS)
        origin = f"translate({(column + 0.5) * _PANEL},{(row + 0.55) * _PANEL})"
        _panel(add(root, "g", transform=origin), report, widest or 1)
    return tostring(root, encoding="unicode")


def _panel(panel: Element, report: dict[str, Any], widest: int) -> None:
    """A link's thickness is its bandwidth. Its steps appear when the pointer rests on it."""
    title = f"{report['group']}: {report['scheme']}, {report['weights']}"
    figures = f"{report['links']} link{'s' * (report['links'] != 1)}, {report['bytes']} bytes"
    figures += f", {report['region_ratio']:.0%} of the region"
    add(panel, "text", title, y=-_RING - 72, text_anchor="middle", font_size=16, font_weight="bold")
    add(panel, "text", figures, y=-_RING - 52, text_anchor="middle", font_size=13)
    turn = 2 * math.pi / max(len(report["borders"]), 1)
    at: dict[Any, tuple[float, float]] = {
        name: (_RING * math.sin(turn * n), -_RING * math.cos(turn * n))
        for n, name in enumerate(report["borders"])
    }
    links = _links(report)
    if any(None in pair for pair in links):
        at[None] = 0.0, 0.0
    for (tail, head), steps in links.items():
        (x1, y1), (x2, y2) = at[tail], at[head]
        bend = f"{(x1 + x2) / 2 + (y2 - y1) / 10:.0f},{(y1 + y2) / 2 - (x2 - x1) / 10:.0f}"
        line = add(
            panel,
            "path",
            d=f"M{x1:.0f},{y1:.0f} Q{bend} {x2:.0f},{y2:.0f}",
            fill="none",
            stroke="#d9822b" if None in (tail, head) else "#2b6cb0",
            stroke_width=f"{0.7 + 3 * max(row['bandwidth_bps'] for row in steps) / widest:.1f}",
            stroke_opacity=0.7,
            marker_end="url(#arrow)",
        )
        offers = (
            f"{format_rate(r['bandwidth_bps'])}, {format_duration(r['delay_us'])}" for r in steps
        )
        add(line, "title", "\n".join([f"{tail or 'nucleus'} to {head or 'nucleus'}", *offers]))
    for name, (x, y) in at.items():
        fill = "#d9822b" if name is None else "white"
        add(panel, "circle", cx=f"{x:.0f}", cy=f"{y:.0f}", r=10, fill=fill, stroke="#333")
        if name is not None:
            above = -18 if y < 1 else 26
            add(
                panel,
                "text",
                name,
                x=f"{x * 1.1:.0f}",
                y=f"{y + above:.0f}",
                text_anchor="middle",
                font_size=12,
            )
