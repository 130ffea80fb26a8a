"""Tables of text, for the terminal and for reports."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from isacnet.physics.metrics import Metrics, decibel
from isacnet.physics.network import Allocation, Network


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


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


def allocation_table(
    network: Network, allocation: Allocation, metrics: Metrics, sir_floor_db: float | None
) -> TextTable:
    def node(kind: str, names: np.ndarray | None, index: np.intp) -> str:
        return f"{kind} {index}" + ("" if names is None else f", {names[index]}")

    data_w, sensing_w = allocation.data_power_w.sum(), allocation.sensing_power_w.sum()
    rows = [
        ["Status", allocation.status],
        [
            f"Minimum rate ({node('UE', network.ue_name, metrics.rate_bps.argmin())})",
            f"{metrics.rate_bps.min() / 1e6:.4g} Mb/s",
        ],
        ["Median rate", f"{np.median(metrics.rate_bps) / 1e6:.4g} Mb/s"],
    ]
    if network.num_targets:
        weakest = node("target", network.target_name, metrics.effective_sir.argmin())
        rows.append([f"Lowest effective SIR ({weakest})", f"{decibel(metrics.effective_sir.min()):.2f} dB"])
        rows.append(["Floor", "none" if sir_floor_db is None else f"{sir_floor_db:.2f} dB"])
        if allocation.sir_ceiling_db is not None:
            rows.append(["Ceiling", f"{allocation.sir_ceiling_db:.2f} dB"])
    rows.append(["Power on data and on beams", f"{data_w:.3g} W and {sensing_w:.3g} W"])
    if allocation.gap is not None:
        rows.append(["Gap to the upper bound", f"{allocation.gap:.3%}"])
    if allocation.solver_failures:
        rows.append(["Solver failures", str(allocation.solver_failures)])
    title = "{} UEs, {} APs, {} targets, {} antennas an AP".format(*network.shape)
    return TextTable(title, ["Policy", allocation.policy], rows)
