"""Tables of text, for the terminal and for reports."""

import html
import math

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from isacnet.files.pages import TextTable
from isacnet.files.plans.plan import Plan
from isacnet.physics.network import label

_MOST_LINES = 16


def shown(value: float | None, form: str, scale: float = 1) -> str:
    return "–" if value is None or math.isnan(value) else format(value * scale, form)


def milliseconds(seconds: float | None) -> str:
    return shown(seconds, ",.0f" if seconds and seconds >= 0.1 else ".3g", 1e3)


def plain(text: str) -> Text:
    """Neither markup nor control codes in a user's text reach the terminal."""
    return Text("".join(c if c.isprintable() else " " for c in text))


def print_table(table: TextTable) -> None:
    console = Console()
    if not console.is_terminal:
        console = Console(width=140)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, heading in enumerate(table.header):
        longest = max(
            len(word) for text in (heading, *(row[index] for row in table.rows)) for word in [*text.split(), ""]
        )
        grid.add_column(
            plain(heading), justify="right" if index else "left", overflow="fold", min_width=min(longest, 14)
        )
    for row in table.rows:
        grid.add_row(*map(plain, row))
    console.print(plain(table.title), style="bold")
    console.print(grid, crop=False)
    console.print(*([plain(table.note), ""] if table.note else []), style="dim", sep="\n")


def as_markdown(table: TextTable) -> str:
    rows = [table.header, ["---", *["---:"] * (len(table.header) - 1)], *table.rows]
    lines = [
        "| " + " | ".join(html.escape(cell, quote=False).replace("|", "&#124;") for cell in row) + " |" for row in rows
    ]
    return "\n".join([f"{table.title}.", "", *lines, "", table.note]).rstrip() + "\n"


def print_plan(plan: Plan) -> None:
    header, *rows = plan.summary()
    print_table(TextTable(plan.title, header, rows))
    if plan.forecasts:
        network, worst_first = plan.network, np.argsort(next(iter(plan.forecasts.values())), kind="stable")
        rows = [
            [label("Target", network.target_name, i), *(f"{chances[i]:.0%}" for chances in plan.forecasts.values())]
            for i in sorted(worst_first[:_MOST_LINES])
        ]
        some = f", for the {_MOST_LINES} worst targets" * (network.num_targets > _MOST_LINES)
        print_table(TextTable(f"Forecast chance of detection{some}", ["", *plan.forecasts], rows))
    hidden = len(plan.moved) - _MOST_LINES
    for line in [*plan.moved[:_MOST_LINES], *[f"{hidden} more changes; --out lists them"] * (hidden > 0)]:
        print(plain(f"Roles: {line}"))
