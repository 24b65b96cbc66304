"""A table's plots, as SVG. Importing this needs matplotlib."""

import io
from itertools import cycle

from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from pnnid.cli.command import label
from pnnilab.studies.interface import Plot, Table, grouped

_COLUMNS = 3
_UNITS = {"_bytes": " (bytes)", "_us": " (\u00b5s)"}


def _title(column: str) -> str:
    return label(column) + next((unit for end, unit in _UNITS.items() if column.endswith(end)), "")


def svg(table: Table, plot: Plot) -> str:
    """Our own schemes are black. Where the table has the paper's values, they are dashed."""
    rows = [row for row in table.rows if row[plot.y] is not None]
    panels = grouped(rows, *filter(None, [plot.panels]))
    columns = min(len(panels), _COLUMNS) or 1
    lines = -(-len(panels) // columns) or 1
    figure = Figure(
        figsize=(3 + (3.6 if columns > 1 else 5.5) * columns, 3.8 * lines), layout="constrained"
    )
    paired = list(colormaps["tab20"](range(20)))
    colours = cycle(paired[::2] + paired[1::2])
    styles = {
        name: {
            "marker": marker,
            "color": "black" if str(name).startswith("budget") else next(colours),
        }
        for (name,), marker in zip(grouped(rows, plot.series), cycle("os^vDP*X<>"), strict=False)
    }
    legend = {}
    for place, (title, some) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(lines, columns, place)
        for (name,), points in grouped(some, plot.series).items():
            xs = [row[plot.x] for row in points]
            size = 4 if len(points) > 1 else 8
            (legend[name],) = axes.plot(
                xs, [row[plot.y] for row in points], markersize=size, linewidth=1.2, **styles[name]
            )
            theirs = [row.get(f"paper_{plot.y}") for row in points]
            if all(value is not None for value in theirs):
                (legend[f"{name}, in the paper"],) = axes.plot(
                    xs, theirs, linestyle="--", fillstyle="none", **styles[name]
                )
        axes.set(title=", ".join(map(str, title)), xlabel=_title(plot.x), ylabel=_title(plot.y))
        for letter, axis, column in (("x", axes.xaxis, plot.x), ("y", axes.yaxis, plot.y)):
            if letter in plot.log:
                axes.set(**{f"{letter}scale": "log"})
            elif column.endswith(("_ratio", "_rate")):
                axis.set_major_formatter(PercentFormatter(1))
            elif column.endswith("_bytes"):  # written out, these run into each other
                axis.set_major_formatter(EngFormatter(sep=""))
            elif isinstance(some[0][column], int):
                axis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    figure.legend(
        list(legend.values()), list(map(str, legend)), loc="outside right center", frameon=False
    )
    text = io.StringIO()
    with rc_context({"svg.hashsalt": table.name, "svg.fonttype": "none"}):
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
