"""Running the figures' simulations, and writing their plots and numbers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.comparison.study import Study
from isacnet.config import Config, validated
from isacnet.experiments.figures.recipe import Curve, Pair, Plot, bundled_figures, load_figure, read_recipe
from isacnet.experiments.figures.simulation import MEASURES, Experiment, Samples, Task, measure, pooled, simulate_drop
from isacnet.formats.writers import write_csv
from isacnet.pages.plotting import cdf_points, draw_cdf, key, plain_log_axis, save_figure, styled
from isacnet.policies.spec import PolicySpec
from isacnet.support.errors import InputError
from isacnet.support.parallel import Workers
from isacnet.support.storage import locked, versions, write_json

_QUICK_DROPS, FULL_DROPS, FULL_TRIALS = 40, 100, 1000

_AXES = {"scnr": "SCNR (dB)", "sicnr": "SICNR (dB)", "rate": "Rate of each UE (Mb/s)"}
_CSV_NAMES = {"scnr": "scnr_db", "sicnr": "sicnr_db", "rate": "rate_mbps"}
_RESAMPLES = 400

Results = dict[Experiment, list[Samples]]


def _write_figure(stem: Path, plots: list[Plot], results: Results) -> None:
    rows: list[list[Any]] = []
    with styled():
        figure = Figure(figsize=(7.4 if len(plots) > 1 else 4.8, 3.9))
        for number, (axes, plot) in enumerate(
            zip(figure.subplots(1, len(plots), squeeze=False)[0], plots, strict=True), 1
        ):
            for curve in plot.curves:
                samples = results[curve.experiment]
                if plot.metric == "miss":
                    x, y = np.array(curve.rcs_dbsm), np.array([measure("miss", samples, rcs) for rcs in curve.rcs_dbsm])
                    axes.plot(x[y > 0], y[y > 0], marker="o", markersize=2.5, **curve.style)
                    names = "rcs_dbsm", "miss_probability"
                else:
                    values = pooled(samples, plot.metric, curve.rcs_dbsm[0])
                    draw_cdf(axes, values, _AXES[plot.metric], **curve.style)
                    x, y = cdf_points(values)
                    names = _CSV_NAMES[plot.metric], "cdf"
                rows += [
                    [number, curve.label, names[0], float(a), names[1], float(b)] for a, b in zip(x, y, strict=True)
                ]
            if plot.metric == "miss":
                axes.set(xlabel="RCS variance (dBsm)", ylabel="Miss probability")
                plain_log_axis(axes, "y")
            elif plot.metric == "rate":
                axes.set_xlim(left=0)
            spacing = {"ncols": 2, "columnspacing": 1.2, "handlelength": 2.4}
            key(axes, plot.legend, loc="lower center", bbox_to_anchor=(0.5, 1), **spacing)
        save_figure(figure, stem)
    write_csv(stem.with_name(f"{stem.name}.csv"), ["panel", "curve", "x_name", "x", "y_name", "y"], rows)


def _at_full_size(curve: Curve) -> Curve:
    detection = curve.experiment.detection.model_copy(update={"trials": FULL_TRIALS})
    return replace(curve, experiment=replace(curve.experiment, detection=detection))


def _differences(pair: Pair, results: Results, drops: int) -> Iterator[list[Any]]:
    """Each measure of both curves and its difference, with a 95% bootstrap interval over the shared drops."""
    sides = [(results[curve.experiment][:drops], curve.rcs_dbsm[0]) for curve in (pair.first, pair.second)]
    draws = np.random.default_rng(0).integers(drops, size=(_RESAMPLES, drops))
    trials = 0 if pair.rates_only else pair.first.experiment.detection.trials
    for name in (name for name in MEASURES if "rate" in name or not pair.rates_only):
        first, second = (measure(name, *side) for side in sides)
        again = np.array([[measure(name, [own[i] for i in draw], rcs) for own, rcs in sides] for draw in draws])
        with np.errstate(invalid="ignore"):
            spread = np.percentile(again[:, 0] - again[:, 1], [2.5, 97.5]).tolist()
        yield [pair.first.label, pair.second.label, drops, trials, name, first, second, first - second, *spread]


class Figures(Study[Results]):
    """The simulations that an agenda calls for, and the files that come of them."""

    command, doing = "reproduce", "Simulating"

    def __init__(self, agenda: dict[str, Any]) -> None:
        super().__init__(agenda)
        base = validated(Config, agenda["config"])
        loaded = {stem: load_figure(stem, content, base) for stem, content in agenda["recipes"].items()}
        self.figures = {stem: plots for stem, (plots, _) in loaded.items()}
        self.curves = [(stem, curve) for stem, plots in self.figures.items() for plot in plots for curve in plot.curves]
        self.pairs = [
            (stem, replace(p, first=_at_full_size(p.first), second=_at_full_size(p.second)), FULL_DROPS)
            if p.close
            else (stem, p, agenda["drops"])
            for stem, (_, pairs) in loaded.items()
            for p in pairs
            if agenda["claims"]
        ]
        wanted = [(curve, agenda["drops"], curve.rcs_dbsm) for _, curve in self.curves]
        wanted += [
            (c, drops, () if p.rates_only else c.rcs_dbsm) for _, p, drops in self.pairs for c in (p.first, p.second)
        ]
        rcs: dict[Experiment, set[float]] = defaultdict(set)
        counts: dict[Experiment, int] = defaultdict(int)
        for curve, drops, values in wanted:
            rcs[curve.experiment].update(values)
            counts[curve.experiment] = max(counts[curve.experiment], drops)
        tasks = (Task(e, tuple(sorted(rcs[e])), agenda["seed"] + drop) for e in rcs for drop in range(counts[e]))
        self.tasks = {task.name(): task for task in tasks}

    def keys(self) -> list[str]:
        return list(self.tasks)

    def result(self, steps: list[Samples]) -> Results:
        everything: Results = defaultdict(list)
        for task, samples in zip(self.tasks.values(), steps, strict=True):
            everything[task.experiment].append(samples)
        return everything

    def write(self, everything: Results, out: Path) -> None:
        results = {experiment: drops[: self.agenda["drops"]] for experiment, drops in everything.items()}
        for stem, plots in self.figures.items():
            _write_figure(out / stem, plots, results)
        summary = {
            (stem, curve.label, rcs): [measure(name, results[curve.experiment], rcs) for name in MEASURES]
            for stem, curve in self.curves
            for rcs in curve.rcs_dbsm
        }
        rows = ([*head, *(None if np.isnan(value) else value for value in values)] for head, values in summary.items())
        write_csv(out / "summary.csv", ["figure", "curve", "rcs_dbsm", *MEASURES], rows)
        if self.pairs:
            header = "figure of minus drops trials measure first second difference low high".split()
            lines = ([stem, *row] for stem, pair, drops in self.pairs for row in _differences(pair, everything, drops))
            write_csv(out / "differences.csv", header, lines)


def reproduce(
    names: Sequence[str],
    base: Config,
    seed: int,
    drops: int | None,
    full: bool,
    out: Path,
    workers: Workers,
    device: str = "cpu",
    claims: bool = False,
    overwrite: bool = False,
) -> list[str]:
    """Write each figure as PNG, PDF and CSV, summary.csv with the statistics of every curve, and with `claims`
    differences.csv. A run that was killed goes on where it was."""
    if base.scenario.num_targets == 0:
        raise InputError("the figures are about sensing, so scenario.num_targets must be at least 1")
    settings = base.model_dump(mode="json", include={"goal", "sir_floor_db", "scenario", "detection"})
    record = {"seed": seed, "drops": drops or (FULL_DROPS if full else _QUICK_DROPS), "config": settings}
    agenda = record | {"recipes": dict(map(read_recipe, names or bundled_figures())), "claims": claims}
    study = Figures(agenda)
    policies = sorted({task.experiment.policy for task in study.tasks.values()})
    agenda["policies"] = [PolicySpec.parse(policy).identity() for policy in policies]
    tasks = list(study.tasks.values())
    with locked(out):
        study.run(partial(simulate_drop, device), tasks, [tasks, device], workers, out, overwrite)
        write_json(out / "run.json", {"format_version": 1} | record | {"versions": versions()})
    return list(study.figures)
