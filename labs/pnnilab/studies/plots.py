"""A table's plots, as SVG. Importing this needs matplotlib."""

import io
import math
from itertools import cycle
from typing import Any

from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from pnnid.cli.command import label
from pnnilab.studies.interface import Plot, Row, Table, grouped

_COLUMNS = 3
_UNITS = {"_bytes": " (bytes)", "_us": " (\u00b5s)"}


def _title(column: str) -> str:
    for suffix, unit in _UNITS.items():
        if column.endswith(suffix):
            return label(column) + unit
    return label(column)


def _styles(rows: list[Row], series: str) -> dict[Any, dict[str, Any]]:
    """The marker and colour of each series. Our own schemes are black."""
    paired = list(colormaps["tab20"](range(20)))
    colours = cycle(paired[::2] + paired[1::2])  # the dark ones first
    markers = cycle("os^vDP*X<>")
    styles = {}
    for (name,) in grouped(rows, series):
        colour = "black" if str(name).startswith("budget") else next(colours)
        styles[name] = {"marker": next(markers), "color": colour}
    return styles


def _draw_lines(
    axes: Any, plot: Plot, rows: list[Row], styles: dict[Any, dict[str, Any]]
) -> dict[Any, Any]:
    """Draw one panel's series, and return the lines by name. The paper's values are dashed."""
    lines = {}
    for (name,), points in grouped(rows, plot.series).items():
        xs = [row[plot.x] for row in points]
        ours = [row[plot.y] for row in points]
        size = 4 if len(points) > 1 else 8
        (line,) = axes.plot(xs, ours, markersize=size, linewidth=1.2, **styles[name])
        lines[name] = line
        theirs = [row.get(f"paper_{plot.y}") for row in points]
        if all(value is not None for value in theirs):
            (line,) = axes.plot(xs, theirs, linestyle="--", fillstyle="none", **styles[name])
            lines[f"{name}, in the paper"] = line
    return lines


def _format_axes(axes: Any, plot: Plot, sample: Row) -> None:
    """Give each axis the scale and the ticks that suit its column."""
    for letter, axis, column in (("x", axes.xaxis, plot.x), ("y", axes.yaxis, plot.y)):
        if letter in plot.log:
            axes.set(**{f"{letter}scale": "log"})
        elif column.endswith(("_ratio", "_rate")):
            axis.set_major_formatter(PercentFormatter(1))
        elif column.endswith("_bytes"):  # written out, these run into each other
            axis.set_major_formatter(EngFormatter(sep=""))
        elif isinstance(sample[column], int):
            axis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)


def svg(table: Table, plot: Plot) -> str:
    """One plot of a table: a grid of panels with one legend."""
    rows = [row for row in table.rows if row[plot.y] is not None]
    panels = grouped(rows, plot.panels) if plot.panels else grouped(rows)
    panel_count = max(len(panels), 1)
    grid_columns = min(panel_count, _COLUMNS)
    grid_rows = math.ceil(panel_count / grid_columns)
    panel_width = 3.6 if grid_columns > 1 else 5.5
    figure = Figure(figsize=(3 + panel_width * grid_columns, 3.8 * grid_rows), layout="constrained")
    styles = _styles(rows, plot.series)
    legend = {}
    for place, (title, panel_rows) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(grid_rows, grid_columns, place)
        legend.update(_draw_lines(axes, plot, panel_rows, styles))
        axes.set(title=", ".join(map(str, title)), xlabel=_title(plot.x), ylabel=_title(plot.y))
        _format_axes(axes, plot, panel_rows[0])
    figure.legend(
        list(legend.values()), list(map(str, legend)), loc="outside right center", frameon=False
    )
    text = io.StringIO()
    with rc_context({"svg.hashsalt": table.name, "svg.fonttype": "none"}):
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
