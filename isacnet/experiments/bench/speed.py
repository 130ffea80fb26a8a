"""Time and quality of every policy on the paper's networks, from a loaded network to its powers."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.experiments.bench.suites import PAPER, min_rate_bps
from isacnet.experiments.plotting import COLOURS, plain_log_axis, save_figure, styled
from isacnet.experiments.policy_spec import PolicySpec
from isacnet.experiments.text_tables import TextTable, milliseconds, shown
from isacnet.experiments.timing import timed
from isacnet.parallel import progress
from isacnet.physics.network import Network
from isacnet.policies.registry import allocate_many

_MAIN = ("optimal", "opc", "gradient", "gnn", "fpc")
_BATCHED = ("gradient", "gnn")
_SWEEPS = (*(f"gnn:rounds={n}" for n in (4, 6, 8, 16, 32)), *(f"gradient:steps={n}" for n in (12, 25, 50, 100, 400)))
_FLOOR_DB = PAPER.sir_floor_db


def _mean_time(spec: PolicySpec, networks: list[Network], device: str) -> float:
    return float(np.mean([spec.timed(network, _FLOOR_DB, device)[1] for network in networks]))


def equal_time_steps(networks: list[Network], checkpoint: str | None, device: str) -> int:
    """Enough steps that `gradient`, without its last step, takes at least as long as `gnn` with it."""
    budget = _mean_time(PolicySpec.parse("gnn", checkpoint=checkpoint), networks, device)
    steps = 8
    while _mean_time(PolicySpec.parse(f"gradient:steps={steps},last_step=false"), networks, device) < budget:
        steps += 2
    return steps


def speed(drops: int, checkpoint: str | None, device: str) -> list[dict[str, Any]]:
    """Every drop is timed, also those with an unreachable floor; shares are over the others."""
    networks = [PAPER.network(seed) for seed in range(drops)]
    specs = [PolicySpec.parse(name, checkpoint=checkpoint) for name in (*_MAIN, *_SWEEPS)]
    runs: dict[str, list[Any]] = {spec.name: [] for spec in specs}
    with progress("Timing", drops) as advance:
        # In turns, so that a change in the machine's load meets all policies alike.
        for start in range(0, drops, 10):
            for spec in specs:
                runs[spec.name] += [spec.timed(network, _FLOOR_DB, device) for network in networks[start : start + 10]]
            advance(len(networks[start : start + 10]))
    for spec in (spec for spec in specs if spec.name in _BATCHED):
        allocations, seconds = timed(
            partial(allocate_many, networks, spec.policy, _FLOOR_DB, device=device, **spec.options)
        )
        runs[f"{spec.name}, allocate_many"] = [(allocation, seconds / drops) for allocation in allocations]

    rates = {
        name: np.array([min_rate_bps(n, a, _FLOOR_DB) for n, (a, _) in zip(networks, run, strict=True)])
        for name, run in runs.items()
    }
    reachable = rates["optimal"] > 0
    times = {name: [seconds for _, seconds in run] for name, run in runs.items()}
    return [
        {
            "policy": name,
            "drops": drops,
            "mean_time_s": float(np.mean(times[name])),
            "median_time_s": float(np.median(times[name])),
            "times_faster_than_opc": float(np.mean(times["opc"]) / np.mean(times[name])),
            "mean_share": float((rates[name][reachable] / rates["optimal"][reachable]).mean())
            if reachable.any()
            else None,
        }
        for name in runs
    ]


def speed_table(rows: list[dict[str, Any]]) -> TextTable:
    cells = [
        [
            r["policy"],
            milliseconds(r["mean_time_s"]),
            milliseconds(r["median_time_s"]),
            f"{r['times_faster_than_opc']:.1f}",
            shown(r["mean_share"], ".1f", 100),
        ]
        for r in rows
        if r["policy"] not in _SWEEPS
    ]
    header = ["Policy", "Mean time (ms)", "Median time (ms)", "Times faster than opc", "Mean share of the optimum (%)"]
    return TextTable(f"Speed on {rows[0]['drops']} of the paper's networks, one thread", header, cells)


def plot_speed(rows: list[dict[str, Any]], stem: Path) -> None:
    points = {
        r["policy"]: (1e3 * r["mean_time_s"], 100 * (1 - r["mean_share"])) for r in rows if r["mean_share"] is not None
    }
    with styled():
        figure = Figure(figsize=(6.4, 3.8))
        axes = figure.subplots()
        for colour, policy, what in zip(
            COLOURS, ("gnn", "gradient", "opc", "fpc"), ("4 to 32 rounds", "12 to 400 steps", "", ""), strict=False
        ):
            if sweep := [point for name, point in points.items() if name.startswith(f"{policy}:")]:
                axes.plot(*np.transpose(sweep), marker=".", color=colour, linewidth=1, label=f"{policy}, {what}")
            for name, marker in ((policy, "o"), (f"{policy}, allocate_many", "D")):
                if name in points:
                    axes.plot(
                        *points[name], marker=marker, color=colour, mec="black", mew=0.5, linestyle="", label=name
                    )
        if "optimal" in points:
            axes.axvline(points["optimal"][0], color="0.3", linestyle="--", linewidth=1, label="optimal (no loss)")
        axes.set(xlabel="Mean time for one network (ms)", ylabel="Mean loss against the optimum (%)")
        plain_log_axis(axes, "x")
        plain_log_axis(axes, "y")
        figure.legend(loc="outside right center")
        save_figure(figure, stem)
