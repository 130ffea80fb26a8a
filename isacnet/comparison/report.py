"""The self-contained HTML report."""

import base64
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from isacnet.comparison import charts
from isacnet.comparison.drop import Drop
from isacnet.comparison.failures import RULE
from isacnet.comparison.labels import labelled
from isacnet.comparison.summary import floors_known
from isacnet.comparison.tables import summary_tables
from isacnet.config.goals import named_goal
from isacnet.goals.goal import Goal
from isacnet.pages.html import page
from isacnet.pages.plotting import rendered, save_figure, styled
from isacnet.pages.tables import TextTable
from isacnet.policies.registry import POLICIES
from isacnet.policies.spec import PolicySpec
from isacnet.scoring.metrics import decibel
from isacnet.support.text import counted


def _node_tables(drop: Drop) -> list[TextTable]:
    """The first network's APs, UEs and targets, by name."""
    done = {name: (e.links, e.metrics) for name, e in drop.entries.items() if e.links and e.metrics}
    if drop.layout is None or not done:
        return []
    powers = [links["data_power_w"].sum(0) + links["sensing_power_w"].sum(0) for links, _ in done.values()]
    tables = []
    for kind, what, columns in (
        ("AP", "power (W)", powers),
        ("UE", "rate (Mb/s)", [metrics.rate_bps / 1e6 for _, metrics in done.values()]),
        ("Target", "effective SIR (dB)", [decibel(metrics.effective_sir) for _, metrics in done.values()]),
    ):
        names = drop.layout.get(f"{kind.lower()}_name")
        rows = [
            [f"{i}" if names is None else f"{i}: {names[i]}", *(f"{value:.4g}" for value in values)]
            for i, values in enumerate(zip(*columns, strict=True))
        ]
        if rows:
            tables.append(TextTable(f"{kind} {what} in {drop.name}", [kind, *done], rows))
    return tables


def size_line(summary: dict[str, Any]) -> str:
    ues, aps, targets, antennas = (
        str(low) if low == high else f"{low} to {high}" for low, high in summary["sizes"].values()
    )
    size = f" of {summary['detection']['rcs_dbsm']:g} dBsm" if summary["detection"] else ""
    return (
        f"{counted(summary['drops'], 'network')} of {aps} access points (APs) with {antennas} antennas each, "
        f"{ues} users (UEs) and {targets} targets{size}. The goal is {Goal(**summary['goal'])}."
    )


def definitions(summary: dict[str, Any]) -> dict[str, str]:
    """A line for each policy and each goal."""
    lines, goals = {}, {summary["goal"]["name"]}
    for name, about in summary["about"].items():
        meaning = POLICIES[about["policy"]].meaning if about["policy"] else "your own policy"
        if PolicySpec(name, "gnn", summary["policy_options"][name]).weights:
            meaning = "a model of your own, on its own answer"
        own = f"; scored by the goal {Goal(**about['goal'])}" if about["goal"] != summary["goal"] else ""
        lines[name] = f"{meaning[0].upper()}{meaning[1:]}{own}; on the {about['roles']} roles."
        goals.add(about["goal"]["name"])
    return lines | {f"Goal {name}": f"For {named_goal(name).meaning}." for name in sorted(goals)}


def picture(chart: charts.Chart, title: str, note: str, pdf: Path | None) -> dict[str, Any]:
    """What the template shows of a chart. It is also saved under the stem `pdf`."""
    with styled():
        images = [base64.b64encode(rendered(figure, "svg")).decode() for figure in chart.apart()]
        if pdf:
            save_figure(chart.whole(), pdf, ["pdf"])
    return {"title": title, "note": note, "legend": images.pop(0) if chart.legend else None, "images": images}


def record_of(summary: dict[str, Any]) -> str:
    """The settings and versions, with each file by its name alone."""
    source, options = summary["source"], summary["policy_options"].values()
    named = [
        source.get("labels"),
        *(source.get("deployment", {}).get(key) for key in ("aps", "ues", "targets", "gains")),
    ]
    named += [own.get(key) for own in options for key in ("checkpoint", "model")]
    record = {key: summary[key] for key in ("goal", "source", "policy_options", "detection", "versions")}
    text = json.dumps(record, indent=1, default=str, ensure_ascii=False)
    for path in filter(None, named):
        text = text.replace(json.dumps(path, ensure_ascii=False), json.dumps(Path(path).name, ensure_ascii=False))
    return text


def report(drops: list[Drop], summary: dict[str, Any], folder: Path | None = None) -> str:
    """The page. Its figures are also written into `folder`, as PDF."""
    summary = labelled(summary)
    drops = [
        replace(
            drop, name=Path(drop.name).name, entries=dict(zip(summary["about"], drop.entries.values(), strict=True))
        )
        for drop in drops
    ]
    shown, policies = [d for d in drops if d.reachable] or drops, summary["policies"] or summary["unreachable_policies"]
    scope = f"Over {counted(len(shown), 'drop')}" + ("." if len(shown) == len(drops) else " whose floor is reachable.")
    if any(policy["failed_drops"] for policy in policies.values()):
        scope += f" {RULE}"
    curves = f"{scope} A curve shows the share of values under each level, so further right is better."
    sensed = any(entry.detection for drop in shown for entry in drop.entries.values())
    detector = (summary["detection"] or {}).get("detector", "")
    widths = "A link's width grows with its power in dB, over the range of the colour bar."
    sections: dict[str, Any] = {
        "overview": ("Overview", f"{scope} Longer is better.", charts.overview_chart(policies)),
        "rates": ("Rates and effective SIR", curves, charts.rate_chart(shown, summary["sir_floor_db"])),
        "sensing": (
            f"What the detector {detector} sees",
            f"{scope} In the first two panels, further right is better. In the last, which is a mean over the targets, "
            "higher is better. All met the same random numbers.",
            sensed and charts.sensing_chart(shown, detector),
        ),
        "floors-and-time": (
            "Floors and time",
            f"{scope} Each policy ran on one thread.",
            charts.bar_chart(floors_known(summary["about"], policies)),
        ),
        "map": (f"Powers in {drops[0].name}", widths, charts.map_chart(drops[0])),
    }
    drawn = {stem: section for stem, section in sections.items() if isinstance(section[2], charts.Chart)}
    figures = [picture(chart, title, note, folder and folder / stem) for stem, (title, note, chart) in drawn.items()]
    files = ["results.csv", "summary.json", "tables.tex", *(f"{stem}.pdf" for stem in drawn)] if folder else []
    return page(
        Path(__file__).with_name("report.html.j2"),
        generator="isacnet compare",
        summary=summary,
        size=size_line(summary),
        definitions=definitions(summary),
        tables=summary_tables(summary),
        figures=figures,
        files=files,
        details=_node_tables(drops[0]),
        record=record_of(summary),
    )
