"""The self-contained HTML report."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from isacnet.experiments.comparison import charts
from isacnet.experiments.comparison.drop import Drop
from isacnet.experiments.comparison.tables import summary_tables
from isacnet.experiments.plotting import rendered, save_figure, styled
from isacnet.experiments.text_tables import TextTable
from isacnet.physics.metrics import decibel
from isacnet.storage import write_text


def _node_tables(drop: Drop) -> list[TextTable]:
    """The first network's APs, UEs and targets, by name."""
    done = {name: (e.allocation, e.metrics) for name, e in drop.entries.items() if e.allocation and e.metrics}
    if drop.network is None or not done:
        return []
    tables = []
    for kind, what, names, columns in (
        (
            "AP",
            "power (W)",
            drop.network.ap_name,
            [a.data_power_w.sum(0) + a.sensing_power_w.sum(0) for a, _ in done.values()],
        ),
        ("UE", "rate (Mb/s)", drop.network.ue_name, [m.rate_bps / 1e6 for _, m in done.values()]),
        (
            "Target",
            "effective SIR (dB)",
            drop.network.target_name,
            [decibel(m.effective_sir) for _, m in done.values()],
        ),
    ):
        rows = [
            [f"{i}" if names is None else f"{i}: {names[i]}", *(f"{value:.4g}" for value in values)]
            for i, values in enumerate(zip(*columns, strict=True))
        ]
        if rows:
            tables.append(TextTable(f"{kind} {what} in {drop.name}", [kind, *done], rows))
    return tables


def write_report(folder: Path, drops: list[Drop], summary: dict[str, Any]) -> None:
    """report.html, and each of its figures as a PDF."""
    shown = [drop for drop in drops if drop.reachable] or drops
    scope = f"Over {len(shown)} drop(s)" + ("" if len(shown) == len(drops) else " whose floor is reachable") + "."
    with styled():
        figures = [
            ("rates", "Rates and effective SIR", scope, charts.rate_chart(shown, summary["sir_floor_db"])),
            (
                "floors-and-time",
                "Floors and time",
                f"{scope} Each policy ran on one thread.",
                charts.bar_chart(summary["policies"] or summary["unreachable_policies"]),
            ),
        ]
        if any(entry.detection for drop in shown for entry in drop.entries.values()):
            figures.insert(
                1,
                (
                    "sensing",
                    "What the detector sees",
                    f"{scope} All policies met the same random numbers.",
                    charts.sensing_chart(shown),
                ),
            )
        if deployment := charts.map_chart(drops[0]):
            figures.append(
                (
                    "map",
                    f"Powers in {drops[0].name}",
                    "A link's width grows with its power in dB, over the range of the colour bar.",
                    deployment,
                )
            )
        images = []
        for stem, title, note, figure in figures:
            images.append((title, note, base64.b64encode(rendered(figure, "svg")).decode()))
            save_figure(figure, folder / stem, ["pdf"])
    template = jinja2.Environment(autoescape=True).from_string(
        Path(__file__).with_name("report.html.j2").read_text("utf-8")
    )
    record = json.dumps(
        {key: summary[key] for key in ("source", "policy_options", "detection", "versions")}, indent=1, default=str
    )
    html = template.render(
        summary=summary, tables=summary_tables(summary), charts=images, details=_node_tables(drops[0]), record=record
    )
    write_text(folder / "report.html", html)
