"""The trade-off between the worst UE, the typical UE and the targets, as the goal's weights vary."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from isacnet.comparison.drop import Job
from isacnet.comparison.result import Comparison
from isacnet.comparison.run import Comparisons, Results
from isacnet.comparison.study import axis, crossed
from isacnet.comparison.tables import looked_for
from isacnet.config import Config, load_config
from isacnet.config.goals import GOALS
from isacnet.detection.choice import for_planning
from isacnet.formats.writers import write_csv
from isacnet.goals.goal import Goal
from isacnet.goals.setup import Setup
from isacnet.models.resolve import resolve
from isacnet.pages.latex import as_latex
from isacnet.pages.plotting import COLOURS, save_figure, styled
from isacnet.pages.tables import Columns, TextTable, table_of
from isacnet.policies.spec import PolicySpec
from isacnet.support.errors import InputError
from isacnet.support.storage import write_text
from isacnet.support.text import counted
from isacnet.support.warning import warn

_NAMED = "gnn:goal="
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
    """`fpc`, `gnn` at each pair of weights, and `gnn` for each named goal. The variants share their networks.

    From the config's goal, which is balanced unless one is named, the sweep takes the kind of mean and the floor.
    """
    if config.goal.sensing_weight is not None or config.goal.fairness is not None:
        warn("the goal's own weights have no effect here; --weights and --fairness list them", stacklevel=2)
    config = config if "goal" in config.model_fields_set else load_config(config, {"goal": "balanced"})
    axes = axis("goal.sensing_weight", sorted(set(weights))), axis("goal.fairness", sorted(set(fairness)))
    goals = [own.goal for _, own in crossed(config, *axes)]
    texts = [f"gnn:fairness={goal.fairness:g},sensing_weight={goal.sensing_weight:g}" for goal in goals]
    texts += [
        _NAMED + name for name, row in GOALS.items() if row.form != "function" and _can_serve(checkpoint, name, device)
    ]
    setup = replace(setup := Setup.of(config), detection=for_planning(setup, None))
    return Job(PolicySpec.parse_all(["fpc", *texts], checkpoint), setup, detects, device, second_detector=False)


def _can_serve(checkpoint: str | None, goal: str, device: str) -> bool:
    try:
        resolve(Goal(goal), checkpoint=checkpoint, device=device)
    except InputError:
        return False
    return True


def _points(comparison: Comparison, named: bool = False) -> list[dict[str, Any]]:
    """Those of the sweep, `fpc` first; or else those of the named goals."""
    summary = comparison.summary
    return [
        ({"goal": name.removeprefix(_NAMED)} if named else {})
        | {"policy": (about := summary["about"][name])["policy"]}
        | {key: about["goal"][key] if about["policy"] == "gnn" else None for key in ("fairness", "sensing_weight")}
        | {key: figures[key] for key in _COLUMNS}
        for name, figures in (summary["policies"] or summary["unreachable_policies"]).items()
        if name.startswith(_NAMED) == named
    ]


def sweep_table(comparison: Comparison) -> TextTable:
    columns: Columns = {"Policy": "policy", "Fairness": ("fairness", ".3g"), "Sensing weight": ("sensing_weight", "g")}
    columns |= {heading: (key, ".3g", scale) for key, (heading, scale) in _COLUMNS.items()}
    named = [point | {"policy": f"gnn ({point['goal']})"} for point in _points(comparison, named=True)]
    summary = comparison.summary
    note = f"For targets of {looked_for(summary['detection'])}." if summary["detection"] else ""
    title = f"Means over {counted(summary['reachable_drops'] or summary['drops'], 'drop')}"
    return table_of(title, _points(comparison) + named, columns, note)


def _draw(comparison: Comparison, stem: Path) -> None:
    (rule, *points), named = _points(comparison), _points(comparison, named=True)
    labels, detection = {"mean_median_rate_bps": "Median rate (Mb/s)"}, comparison.summary["detection"]
    if rule["detection_rate"] is not None:
        labels["detection_rate"] = f"Detected by {detection['detector']}, {looked_for(detection)} (%)"
    weights = list(dict.fromkeys(point["sensing_weight"] for point in points))
    with styled():
        figure = Figure(figsize=(1 + 3.6 * len(labels), 4.2))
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
            for point, marker in zip(named, "sD^vP", strict=False):
                spot = point[key] * scale, point["mean_min_rate_bps"] / 1e6
                axes.plot(*spot, marker, color="black", markerfacecolor="none", markersize=8, label=point["goal"])
            axes.plot(rule[key] * scale, rule["mean_min_rate_bps"] / 1e6, "k*", markersize=9, label="fpc")
            axes.set(xlabel=label, ylabel="Minimum rate (Mb/s)")
            axes.margins(0.1)
        title = "gnn by sensing weight w, with the fairness along one line.\nHollow marks are the named goals."
        figure.legend(
            *axes.get_legend_handles_labels(),
            title=title,
            loc="outside upper center",
            ncols=5 if len(labels) > 1 else 3,
        )
        save_figure(figure, stem)


class Tradeoff(Comparisons):
    command = "tradeoff"

    def write(self, result: Results, out: Path) -> None:
        ((_, comparison),) = result
        for name, points in (
            ("tradeoff.csv", _points(comparison)),
            ("named-goals.csv", _points(comparison, named=True)),
        ):
            if points:
                write_csv(out / name, list(points[0]), (list(point.values()) for point in points))
        write_text(out / "tables.tex", as_latex([sweep_table(comparison)]))
        _draw(comparison, out / "tradeoff")
