"""The trade-off between the worst UE, the typical UE and the targets, as the goal's weights vary."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from isacnet.config import Config
from isacnet.detection.choice import for_planning
from isacnet.errors import IsacnetWarning
from isacnet.experiments.comparison.drop import Job
from isacnet.experiments.comparison.result import Comparison
from isacnet.formats.writers import write_csv
from isacnet.pages.plotting import COLOURS, save_figure, styled
from isacnet.pages.tables import Columns, TextTable, table_of
from isacnet.physics.setup import Setup
from isacnet.policies.spec import PolicySpec
from isacnet.text import counted

_COLUMNS = {
    "mean_min_rate_bps": ("Min rate (Mb/s)", 1e-6),
    "mean_median_rate_bps": ("Median rate (Mb/s)", 1e-6),
    "mean_sum_rate_bps": ("Sum rate (Mb/s)", 1e-6),
    "detection_rate": ("Detected (%)", 100),
    "worst_target_detection_rate": ("Worst target (%)", 100),
}


def sweep_job(
    config: Config,
    fairness: Sequence[float],
    weights: Sequence[float],
    checkpoint: str | None,
    detects: bool,
    device: str,
) -> Job:
    """From the config's goal, which is balanced unless one is named, it takes the kind of mean and the floor."""
    if config.goal.sensing_weight is not None or config.goal.fairness is not None:
        warnings.warn(
            "the goal's own weights have no effect here; --weights and --fairness list them", IsacnetWarning, 2
        )
    setup = Setup.of(config, None if "goal" in config.model_fields_set else "balanced")
    setup = replace(setup, detection=for_planning(setup, None))
    texts = [f"gnn:fairness={f:g},sensing_weight={w:g}" for w in sorted(set(weights)) for f in sorted(set(fairness))]
    return Job(PolicySpec.parse_all(["fpc", *texts], checkpoint), setup, detects, device, second_detector=False)


def _points(comparison: Comparison) -> list[dict[str, Any]]:
    summary = comparison.summary
    return [
        {"policy": (about := summary["about"][name])["policy"]}
        | {key: about["goal"][key] if about["policy"] == "gnn" else None for key in ("fairness", "sensing_weight")}
        | {key: figures[key] for key in _COLUMNS}
        for name, figures in (summary["policies"] or summary["unreachable_policies"]).items()
    ]


def sweep_table(comparison: Comparison) -> TextTable:
    columns: Columns = {"Policy": "policy", "Fairness": ("fairness", ".3g"), "Sensing weight": ("sensing_weight", "g")}
    columns |= {heading: (key, ".3g", scale) for key, (heading, scale) in _COLUMNS.items()}
    return table_of(
        f"Means over {counted(comparison.summary['reachable_drops'], 'drop')}", _points(comparison), columns
    )


def write_sweep(comparison: Comparison, out: Path) -> None:
    rule, *points = _points(comparison)
    write_csv(out / "tradeoff.csv", list(rule), (list(point.values()) for point in (rule, *points)))
    labels = {"mean_median_rate_bps": "Median rate (Mb/s)"}
    if rule["detection_rate"] is not None:
        labels["detection_rate"] = f"Targets detected by {comparison.summary['detection']['detector']} (%)"
    weights = list(dict.fromkeys(point["sensing_weight"] for point in points))
    with styled():
        figure = Figure(figsize=(1 + 3.6 * len(labels), 4.0))
        for axes, (key, label) in zip(figure.subplots(1, len(labels), squeeze=False)[0], labels.items(), strict=True):
            scale = _COLUMNS[key][1]
            for index, weight in enumerate(weights):
                line = [point for point in points if point["sensing_weight"] == weight]
                xs, ys = [point[key] * scale for point in line], [point["mean_min_rate_bps"] / 1e6 for point in line]
                axes.plot(
                    xs, ys, marker="o", markersize=3.5, color=COLOURS[index % len(COLOURS)], label=f"w = {weight:g}"
                )
                for x, y, point in zip(xs, ys, line, strict=True) if not index else ():
                    axes.annotate(f"{point['fairness']:.2g}", (x, y), (4, 3), textcoords="offset points", fontsize=7)
            axes.plot(rule[key] * scale, rule["mean_min_rate_bps"] / 1e6, "k*", markersize=9, label="fpc")
            axes.set(xlabel=label, ylabel="Minimum rate (Mb/s)")
            axes.margins(0.1)
        title = "gnn by sensing weight w; the numbers along a line are the fairness"
        figure.legend(*axes.get_legend_handles_labels(), title=title, loc="outside upper center", ncols=5)
        save_figure(figure, out / "tradeoff")
