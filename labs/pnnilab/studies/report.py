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
    plain = isinstance(value, float) and label(key) == key.replace("_", " ")
    return f"{value:.2f}" if plain and not key.endswith("_rate") else cell(key, value)


def _html_table(rows: Sequence[Row]) -> str:
    def kind(key: str) -> str:
        number = any(type(row[key]) in (int, float) for row in rows)
        return " ".join(["number"] * number + ["paper"] * key.startswith("paper"))

    kinds = {key: kind(key) for key in rows[0]}
    lines = ["".join(f'<th class="{kinds[key]}">{escape(label(key))}</th>' for key in kinds)]
    lines += (
        "".join(f'<td class="{kinds[key]}">{escape(_shown(key, row[key]))}</td>' for key in kinds)
        for row in rows
    )
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def write(
    directory: Path,
    title: str,
    remarks: Sequence[str],
    findings: Findings,
    draw: Callable[[Table, Plot], str] | None,
) -> list[str]:
    """Returns the names of the files. The page holds its pictures, so it can be sent alone."""
    claims = Table("claims", "Claims", [claim._asdict() for claim in findings.claims])
    page = [
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        f"<style>{_STYLE}</style><h1>{escape(title)}</h1>",
        *(f"<p>{escape(remark)}</p>" for remark in remarks),
    ]
    files = [REPORT]
    for table in (claims, *findings.tables):
        files.append(f"{table.name}.csv")
        with (directory / files[-1]).open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(table.rows[0]))
            writer.writeheader()
            writer.writerows(table.rows)
        page += [
            f"<h2>{escape(table.title)}</h2>",
            f"<p>{escape(table.note)}</p>" * bool(table.note),
        ]
        for plot in table.plots if draw else ():
            assert draw
            files.append(f"{table.name}-{label(plot.y).replace(' ', '-')}.svg")
            picture = draw(table, plot).encode()
            (directory / files[-1]).write_bytes(picture)
            source = f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
            page.append(
                f'<img src="{source}" alt="{escape(label(plot.y))} by {escape(label(plot.x))}">'
            )
        numbers = _html_table(table.rows)
        if table.plots and draw and len(table.rows) > _UNFOLDED_ROWS:
            numbers = f"<details><summary>The numbers</summary>{numbers}</details>"
        page.append(numbers)
    (directory / REPORT).write_text("\n".join(page) + "\n</html>\n", encoding="utf-8")
    return files
