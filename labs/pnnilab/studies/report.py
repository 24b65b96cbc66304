"""Writes a study's findings: a CSV file per table, an SVG file per plot, and one page with all."""

import base64
import csv
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from pnnid.cli.command import cell, label
from pnnilab.studies.interface import Findings, Plot, Row, Table

REPORT = "report.html"
_UNFOLDED_ROWS = 16
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 75em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; margin: .8em 0 }
th, td { padding: .25em .7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.number { text-align: right; font-variant-numeric: tabular-nums }
.paper { background: #f3f0e6 }
img { max-width: 100% }
h2 { margin-top: 2em }
"""


def _shown(key: str, value: Any) -> str:
    """A cell's text. A fraction with no unit gets two decimals."""
    has_unit = label(key) != key.replace("_", " ") or key.endswith("_rate")
    if isinstance(value, float) and not has_unit:
        return f"{value:.2f}"
    return cell(key, value)


def _html_table(rows: Sequence[Row]) -> str:
    def css_classes(key: str) -> str:
        names = []
        if any(type(row[key]) in (int, float) for row in rows):
            names.append("number")
        if key.startswith("paper"):
            names.append("paper")
        return " ".join(names)

    classes = {key: css_classes(key) for key in rows[0]}
    lines = ["".join(f'<th class="{classes[key]}">{escape(label(key))}</th>' for key in classes)]
    lines += (
        "".join(
            f'<td class="{classes[key]}">{escape(_shown(key, row[key]))}</td>' for key in classes
        )
        for row in rows
    )
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _html_image(picture: bytes, plot: Plot) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
    return f'<img src="{source}" alt="{escape(label(plot.y))} by {escape(label(plot.x))}">'


def write(
    directory: Path,
    title: str,
    remarks: Sequence[str],
    findings: Findings,
    draw: Callable[[Table, Plot], str] | None,
) -> list[str]:
    """Write the files into `directory`, and return their names. Without `draw` there are no plots.

    The page holds its pictures, so it can be sent alone.
    """
    claims = Table("claims", "Claims", [claim._asdict() for claim in findings.claims])
    page = [
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        f"<style>{_STYLE}</style><h1>{escape(title)}</h1>",
        *(f"<p>{escape(remark)}</p>" for remark in remarks),
    ]
    files = [REPORT]
    for table in (claims, *findings.tables):
        csv_name = f"{table.name}.csv"
        _write_csv(directory / csv_name, table.rows)
        files.append(csv_name)
        page.append(f"<h2>{escape(table.title)}</h2>")
        page.append(f"<p>{escape(table.note)}</p>" if table.note else "")
        if draw:
            for plot in table.plots:
                svg_name = f"{table.name}-{label(plot.y).replace(' ', '-')}.svg"
                picture = draw(table, plot).encode()
                (directory / svg_name).write_bytes(picture)
                files.append(svg_name)
                page.append(_html_image(picture, plot))
        numbers = _html_table(table.rows)
        if table.plots and draw and len(table.rows) > _UNFOLDED_ROWS:
            numbers = f"<details><summary>The numbers</summary>{numbers}</details>"
        page.append(numbers)
    (directory / REPORT).write_text("\n".join(page) + "\n</html>\n", encoding="utf-8")
    return files
