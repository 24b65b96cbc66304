"""Draws the complex nodes of `pnnilab aggregate`, for a terminal or as SVG."""

import math
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element, tostring

from pnni.model.units import format_duration, format_rate
from pnnilab.reports.svg import add, canvas

_PANEL = 440
_RING = 140
_COLUMNS = 3
_NUCLEUS_COLOUR = "#d9822b"  # and of its spokes
_BYPASS_COLOUR = "#2b6cb0"


def _links(report: dict[str, Any]) -> dict[tuple[Any, Any], list[dict[str, Any]]]:
    """The steps of each link, by its ends. `None` is the nucleus.

    A link that several source views have is taken from the first. The default radius is drawn as
    a star.
    """
    links: dict[tuple[Any, Any], list[dict[str, Any]]] = {}
    for row in report["advertised"]:
        pairs = [(row["from"], row["to"])]
        if pairs == [(None, None)]:
            ends = [row["view"]] if row["view"] else report["borders"]
            pairs = [pair for end in ends for pair in ((end, None), (None, end))]
        for pair in pairs:
            steps = links.setdefault(pair, [])
            if not steps or steps[0]["view"] == row["view"]:
                steps.append(row)
    return links


def _has_nucleus(links: Iterable[tuple[Any, Any]]) -> bool:
    return any(None in ends for ends in links)


def grid(report: dict[str, Any]) -> str:
    """Who is linked to whom: each cell has the number of steps from its row to its column."""
    links = _links(report)
    vertices = list(report["borders"])
    if _has_nucleus(links):
        vertices.append(None)
    labels = [f"{n} {name}" if name else "* nucleus" for n, name in enumerate(vertices, start=1)]
    width = max(map(len, labels), default=0)
    lines = [" " * width + "".join(f"{label.split()[0]:>4}" for label in labels)]
    for tail, label in zip(vertices, labels, strict=True):
        cells = (len(links.get((tail, head), ())) or "." for head in vertices)
        lines.append(f"{label:<{width}}" + "".join(f"{cell:>4}" for cell in cells))
    return "\n".join(lines)


def svg(reports: list[dict[str, Any]]) -> str:
    """One picture, with a panel for each report."""
    columns = min(len(reports), _COLUMNS)
    rows = math.ceil(len(reports) / _COLUMNS)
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
        _panel(add(root, "g", transform=origin), report, max(widest, 1))
    return tostring(root, encoding="unicode")


def _panel(panel: Element, report: dict[str, Any], widest: int) -> None:
    """Draw one complex node, with its borders on a ring round the nucleus."""
    title = f"{report['group']}: {report['scheme']}, {report['weights']}"
    noun = "link" if report["links"] == 1 else "links"
    figures = f"{report['links']} {noun}, {report['bytes']} bytes"
    figures += f", {report['region_ratio']:.0%} of the region"
    add(panel, "text", title, y=-_RING - 72, text_anchor="middle", font_size=16, font_weight="bold")
    add(panel, "text", figures, y=-_RING - 52, text_anchor="middle", font_size=13)
    turn = 2 * math.pi / max(len(report["borders"]), 1)
    at: dict[Any, tuple[float, float]] = {
        name: (_RING * math.sin(turn * n), -_RING * math.cos(turn * n))
        for n, name in enumerate(report["borders"])
    }
    links = _links(report)
    if _has_nucleus(links):
        at[None] = 0.0, 0.0
    for (tail, head), steps in links.items():
        line = _curve(panel, at[tail], at[head], steps, widest, spoke=None in (tail, head))
        offers = (
            f"{format_rate(r['bandwidth_bps'])}, {format_duration(r['delay_us'])}" for r in steps
        )
        # The title appears when the pointer rests on the link.
        add(line, "title", "\n".join([f"{tail or 'nucleus'} to {head or 'nucleus'}", *offers]))
    for name, (x, y) in at.items():
        fill = _NUCLEUS_COLOUR if name is None else "white"
        add(panel, "circle", cx=f"{x:.0f}", cy=f"{y:.0f}", r=10, fill=fill, stroke="#333")
        if name is not None:
            offset = -18 if y < 1 else 26  # away from the centre
            position = {"x": f"{x * 1.1:.0f}", "y": f"{y + offset:.0f}"}
            add(panel, "text", name, **position, text_anchor="middle", font_size=12)


def _curve(
    panel: Element,
    start: tuple[float, float],
    end: tuple[float, float],
    steps: list[dict[str, Any]],
    widest: int,
    spoke: bool,
) -> Element:
    """Draw a link as an arrow, bent away from its reverse. Its thickness is its bandwidth."""
    (x1, y1), (x2, y2) = start, end
    bend_x = (x1 + x2) / 2 + (y2 - y1) / 10
    bend_y = (y1 + y2) / 2 - (x2 - x1) / 10
    bandwidth = max(row["bandwidth_bps"] for row in steps)
    return add(
        panel,
        "path",
        d=f"M{x1:.0f},{y1:.0f} Q{bend_x:.0f},{bend_y:.0f} {x2:.0f},{y2:.0f}",
        fill="none",
        stroke=_NUCLEUS_COLOUR if spoke else _BYPASS_COLOUR,
        stroke_width=f"{0.7 + 3 * bandwidth / widest:.1f}",
        stroke_opacity=0.7,
        marker_end="url(#arrow)",
    )
