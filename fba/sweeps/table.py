"""A sweep's rows as CSV, as text and as a plot."""

import csv
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from fba.controller.wording import NEARLY_SURE, rounded_down, rounded_up
from fba.text import as_cell, printable

COLUMNS = ("bound", "value", "satisfied", "cells", "error")
THRESHOLD = "task.threshold"
Row = dict[str, Any]


def _text(value: Any) -> str:
    return (
        ""
        if value is None
        else value
        if isinstance(value, str)
        else json.dumps(value, ensure_ascii=False)
    )


def write_csv(rows: list[Row], path: Path) -> None:
    def cell(value: Any) -> str:
        return as_cell(value) if isinstance(value, str) else _text(value)

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows([list(rows[0]), *(map(cell, row.values()) for row in rows)])


def as_text(rows: list[Row], keys: list[str]) -> str:
    priced = "cost" in rows[0] and "cost" not in keys
    table = [[*keys, *["cost"] * priced, "bound"]]
    for row in rows:
        outcome = f"failed: {row['error']}" if row["error"] else rounded_down(row["bound"])
        outcome += ", from samples" * (row.get("certificate") == "samples")
        if row.get("upper_bound") is not None and row["upper_bound"] < NEARLY_SURE:
            outcome += f", and at most {rounded_up(row['upper_bound'])}"
        cost = [f"{row['cost']:.6g}" if row["cost"] is not None else ""] if priced else []
        values = *(row[key] for key in keys), *cost, outcome
        table.append([printable(_text(value)) for value in values])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)


def write_plot(rows: list[Row], keys: list[str], path: Path) -> None:
    """The bound against the first key, with a line for each combination of the others. If there
    is a cost and the threshold is varied, the cost against the risk."""
    from matplotlib.figure import Figure

    from fba.report.drawing import label
    from fba.report.page import any_script

    lines, trades = defaultdict(list), THRESHOLD in keys and "cost" in rows[0]
    first = THRESHOLD if trades else keys[0]
    others = [key for key in keys if key != first]
    for row in rows:
        lines[", ".join(f"{key} = {_text(row[key])}" for key in others)].append(row)
    numeric = all(type(row[first]) in (int, float) for row in rows)
    figure = Figure((7, 4.5), layout="constrained")
    ax = figure.add_subplot(
        xlabel=first, ylabel="bound" + ", from samples" * ("certificate" in rows[0])
    )
    if trades:
        ax.set(xlabel="risk, 1 - bound", ylabel="expected cost", xscale="log")
    for name, points in lines.items():
        points = sorted(points, key=lambda row: row[first]) if numeric else points
        x = [row[first] if numeric else label(_text(row[first])[:60]) for row in points]
        y = [float("nan") if row["bound"] is None else row["bound"] for row in points]
        if trades:
            x, y = [1 - bound for bound in y], [row["cost"] for row in points]
        ax.plot(x, y, marker="o", label=label(name))
    if others and len(lines) <= 12:
        ax.legend(fontsize=8)
    ax.grid(alpha=0.3)
    with any_script():
        figure.savefig(path, dpi=130)
