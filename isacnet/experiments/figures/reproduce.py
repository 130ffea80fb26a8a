"""Running the figures' simulations, and writing their plots and numbers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.config import Config
from isacnet.detection.detect import sweep_rcs
from isacnet.experiments.figures.recipe import Curve, Experiment, Plot, load_figure
from isacnet.experiments.plotting import cdf_points, draw_cdf, key, plain_log_axis, save_figure, styled
from isacnet.experiments.policy_spec import PolicySpec
from isacnet.files.results import write_csv
from isacnet.parallel import Workers
from isacnet.physics.metrics import decibel, evaluate
from isacnet.scenario.build import build_network
from isacnet.storage import versions, write_json

_AXES = {"scnr": "SCNR (dB)", "sicnr": "SICNR (dB)", "rate": "Rate of each UE (Mb/s)"}
_CSV_NAMES = {"scnr": "scnr_db", "sicnr": "sicnr_db", "rate": "rate_mbps"}

# Values of all UEs or targets, by their name and the RCS. Rates have no RCS.
Samples = dict[tuple[str, float | None], np.ndarray]


@dataclass(frozen=True)
class _Task:
    experiment: Experiment
    rcs_dbsm: tuple[float, ...]
    seed: int


def _simulate(device: str, task: _Task) -> Samples:
    e = task.experiment
    network = offered = build_network(e.scenario, task.seed)
    if e.without:
        # The links that are left share the whole budget.
        links: dict[str, Any] = {
            (name := "illuminates" if e.without == "sensing" else "serves"): np.zeros_like(getattr(network, name))
        }
        offered = replace(network, check=False, **links)
    allocation = PolicySpec.parse(e.policy).allocate(offered, e.sir_floor_db, device)
    powers = allocation.data_power_w, allocation.sensing_power_w
    rate = evaluate(network, *powers).rate_bps / 1e6
    samples: Samples = {("rate", None): rate, ("min_rate", None): rate.min(keepdims=True)}
    for rcs, seen in zip(
        task.rcs_dbsm, sweep_rcs(network, powers, e.detection, task.rcs_dbsm, task.seed, device), strict=True
    ):
        samples |= {
            ("scnr", rcs): decibel(seen.scnr),
            ("sicnr", rcs): decibel(seen.sicnr),
            ("miss", rcs): 1 - seen.calibrated_detection_rate,
            ("nominal_miss", rcs): 1 - seen.detection_rate,
            ("nominal_false_alarm", rcs): seen.false_alarm_rate,
        }
    return samples


def _values(curve: Curve, metric: str, samples: Samples) -> np.ndarray:
    return samples[metric, None if metric == "rate" else curve.rcs_dbsm[0]]


def _write_figure(stem: Path, plots: list[Plot], results: dict[Experiment, Samples]) -> None:
    rows: list[list[Any]] = []
    with styled():
        figure = Figure(figsize=(7.4 if len(plots) > 1 else 4.8, 3.9))
        for number, (axes, plot) in enumerate(
            zip(figure.subplots(1, len(plots), squeeze=False)[0], plots, strict=True), 1
        ):
            for curve in plot.curves:
                samples = results[curve.experiment]
                if plot.metric == "miss":
                    x, y = np.array(curve.rcs_dbsm), np.array([samples["miss", rcs].mean() for rcs in curve.rcs_dbsm])
                    axes.plot(x[y > 0], y[y > 0], marker="o", markersize=2.5, **curve.style)
                    names = "rcs_dbsm", "miss_probability"
                else:
                    draw_cdf(axes, _values(curve, plot.metric, samples), _AXES[plot.metric], **curve.style)
                    x, y = cdf_points(_values(curve, plot.metric, samples))
                    names = _CSV_NAMES[plot.metric], "cdf"
                rows += [
                    [number, curve.label, names[0], float(a), names[1], float(b)] for a, b in zip(x, y, strict=True)
                ]
            if plot.metric == "miss":
                axes.set(xlabel="RCS variance (dBsm)", ylabel="Miss probability")
                plain_log_axis(axes, "y")
            elif plot.metric == "rate":
                axes.set_xlim(left=0)
            key(
                axes,
                plot.legend,
                loc="lower center",
                bbox_to_anchor=(0.5, 1),
                ncols=2,
                columnspacing=1.2,
                handlelength=2.4,
            )
        save_figure(figure, stem)
    write_csv(stem.with_name(f"{stem.name}.csv"), ["panel", "curve", "x_name", "x", "y_name", "y"], rows)


def _digest(curve: Curve, rcs: float, samples: Samples) -> dict[str, Any]:
    scnr, miss, rate = samples["scnr", rcs], samples["miss", rcs], samples["rate", None]
    return {
        "curve": curve.label,
        "rcs_dbsm": rcs,
        "median_scnr_db": float(np.median(scnr)),
        "median_sicnr_db": float(np.median(samples["sicnr", rcs])),
        "miss": float(miss.mean()),
        "miss_where_scnr_is_0_to_3_db": float(miss[near].mean()) if (near := (scnr >= 0) & (scnr < 3)).any() else None,
        "nominal_miss": float(samples["nominal_miss", rcs].mean()),
        "nominal_false_alarm": float(samples["nominal_false_alarm", rcs].mean()),
        "median_rate_mbps": float(np.median(rate)),
        "percentile_5_rate_mbps": float(np.percentile(rate, 5)),
        "mean_min_rate_mbps": float(samples["min_rate", None].mean()),
    }


def reproduce(
    names: Sequence[str], base: Config, seeds: range, out: Path, workers: Workers, device: str = "cpu"
) -> list[str]:
    """Write each figure as PNG, PDF and CSV, and summary.csv with the statistics of every curve."""
    figures = dict(load_figure(name, base) for name in names)
    curves = [(stem, curve) for stem, plots in figures.items() for plot in plots for curve in plot.curves]
    wanted: dict[Experiment, set[float]] = defaultdict(set)
    for _, curve in curves:
        wanted[curve.experiment].update(curve.rcs_dbsm)
    tasks = [_Task(experiment, tuple(sorted(rcs)), seed) for experiment, rcs in wanted.items() for seed in seeds]
    drops = defaultdict(list)
    for task, samples in zip(tasks, workers.map(partial(_simulate, device), tasks, "Simulating"), strict=True):
        drops[task.experiment].append(samples)
    results = {
        e: {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} for e, parts in drops.items()
    }

    for stem, plots in figures.items():
        _write_figure(out / stem, plots, results)
    digests = {
        (stem, curve.label, rcs): {"figure": stem} | _digest(curve, rcs, results[curve.experiment])
        for stem, curve in curves
        for rcs in curve.rcs_dbsm
    }
    rows = list(digests.values())
    write_csv(out / "summary.csv", list(rows[0]), (list(row.values()) for row in rows))
    settings = base.model_dump(mode="json", include={"sir_floor_db", "scenario", "detection"})
    write_json(
        out / "run.json",
        {"format_version": 1, "seed": seeds.start, "drops": len(seeds), "config": settings, "versions": versions()},
    )
    return list(figures)
