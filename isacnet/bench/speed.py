"""Time and quality of every policy on the paper's networks, from a loaded network to its powers."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.bench.suites import PAPER, serves
from isacnet.config.goals import GOALS
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.goals.setup import Setup
from isacnet.pages.plotting import COLOURS, plain_log_axis, save_figure, styled
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.physics.network import Network
from isacnet.policies.registry import allocate_many
from isacnet.policies.spec import PolicySpec
from isacnet.scoring.metrics import Scorer
from isacnet.support.progress import progress, timed

_MAIN = ("optimal", "opc", "gradient", "gnn", "gnn:runtime=false", "fpc")
_OTHER_GOALS = tuple(f"gnn:goal={name}" for name in GOALS if name != MAX_MIN.name)
_BATCHED = ("gradient", "gnn", "gnn:goal=balanced", "gnn:goal=service")
_SWEEPS = (*(f"gnn:rounds={n}" for n in (4, 6, 8, 16, 32)), *(f"gradient:steps={n}" for n in (12, 25, 50, 100)))
_TURN, _TURNS_A_BATCH = 10, 4


def _mean_time(spec: PolicySpec, networks: list[Network], goal: Goal, device: str) -> float:
    return float(np.mean([spec.timed(network, goal, device)[1] for network in networks]))


def equal_time_steps(networks: list[Network], goal: Goal, checkpoint: str | None, device: str) -> int:
    """Enough steps that `gradient`, without its last step, takes at least as long as `gnn` with it."""
    budget = _mean_time(PolicySpec.parse("gnn", checkpoint=checkpoint), networks, goal, device)
    steps = 2
    while _mean_time(PolicySpec.parse(f"gradient:steps={steps},last_step=false"), networks, goal, device) < budget:
        steps += 1
    return steps


def speed(drops: int, checkpoint: str | None, device: str) -> Rows:
    """Every drop is timed, also those with an unreachable floor. Shares are of max-min, over the others."""
    networks = [PAPER.network(seed) for seed in range(drops)]
    specs = [PolicySpec.parse(name, checkpoint=checkpoint) for name in (*_MAIN, *_OTHER_GOALS, *_SWEEPS)]
    specs = [spec if serves(checkpoint, spec.goal(Setup.of())) else PolicySpec.parse(spec.name) for spec in specs]
    answers: dict[str, list[Any]] = {spec.name: [] for spec in specs}
    times: dict[str, list[float]] = {spec.name: [] for spec in specs}
    with progress("Timing", drops) as advance:
        # In turns, so that a change in the machine's load meets all policies alike.
        for turn, start in enumerate(range(0, drops, _TURN)):
            for spec in specs:
                goal = spec.goal(Setup.of())
                for allocation, seconds in (
                    spec.timed(network, goal, device) for network in networks[start : start + _TURN]
                ):
                    answers[spec.name].append(allocation)
                    times[spec.name].append(seconds)
                if spec.name in _BATCHED and turn % _TURNS_A_BATCH == 0:
                    name = f"{spec.name}, allocate_many"
                    answers[name], seconds = timed(
                        partial(allocate_many, networks, spec.policy, goal=goal, device=device, **spec.options)
                    )
                    times.setdefault(name, []).append(seconds / drops)
            advance(len(networks[start : start + _TURN]))

    scorers = list(map(Scorer, networks))
    worths = {
        name: np.array([scorer.worth(MAX_MIN, allocation) for scorer, allocation in zip(scorers, own, strict=True)])
        for name, own in answers.items()
        if "goal=" not in name
    }
    reachable = worths["optimal"] > 0
    shares = {
        name: float(np.mean(own[reachable] / worths["optimal"][reachable]))
        for name, own in worths.items()
        if reachable.any()
    }
    return [
        {
            "policy": name,
            "drops": drops,
            "mean_time_s": float(np.mean(own)),
            "median_time_s": float(np.median(own)),
            "times_faster_than_opc": float(np.mean(times["opc"]) / np.mean(own)),
            "over_fpc": float(np.mean(own) / np.mean(times["fpc"])),
            "mean_share": shares.get(name),
        }
        for name, own in times.items()
    ]


def _busy(drops: int, checkpoint: str | None, barrier: Any) -> list[float]:
    """In a fresh process, with the threads that torch and NumPy start with."""
    networks, spec = [PAPER.network(seed) for seed in range(drops)], PolicySpec.parse("gnn", checkpoint=checkpoint)
    spec.timed(networks[0], MAX_MIN)
    barrier.wait()
    single = _mean_time(spec, networks * 2, MAX_MIN, "cpu")
    barrier.wait()
    return [single, timed(partial(allocate_many, networks * 8, **spec.options))[1] / (8 * drops)]


def sharing(drops: int, checkpoint: str | None, repeats: int = 5) -> Rows:
    """What a second process that also runs `gnn` costs the first."""
    context, runs = multiprocessing.get_context("spawn"), dict[int, list[list[float]]]()
    with (
        context.Manager() as manager,
        ProcessPoolExecutor(2, context) as pool,
        progress("Sharing", 2 * repeats) as advance,
    ):
        for count in (1, 2) * repeats:
            work = partial(_busy, drops, checkpoint, manager.Barrier(count))
            runs.setdefault(count, []).extend(future.result() for future in [pool.submit(work) for _ in range(count)])
            advance()
    alone, beside = (np.median(runs[count], axis=0).tolist() for count in (1, 2))
    threads = os.environ.get("OMP_NUM_THREADS", "default")
    calls = "allocate", "allocate_many"
    return [
        {"call": c, "alone_s": a, "beside_s": b, "threads": threads}
        for c, a, b in zip(calls, alone, beside, strict=True)
    ]


def sharing_table(rows: Rows) -> TextTable:
    columns: Columns = {"": "call", "Alone (ms)": in_ms("alone_s"), "Beside a second process (ms)": in_ms("beside_s")}
    columns["Cost"] = lambda r: f"{r['beside_s'] / r['alone_s'] - 1:+.0%}"
    return table_of(f"gnn for one network, with {rows[0]['threads']} threads", rows, columns)


def speed_table(rows: Rows) -> TextTable:
    columns: Columns = {
        "Policy": "policy",
        "Mean time (ms)": in_ms("mean_time_s"),
        "Median time (ms)": in_ms("median_time_s"),
    }
    columns["Times faster than opc"] = "times_faster_than_opc", ".1f"
    columns["Over fpc's time"] = "over_fpc", ".2f"
    columns["Mean share of the optimum (%)"] = percent("mean_share")
    title = f"Speed on {rows[0]['drops']} of the paper's networks, one thread"
    return table_of(title, [row for row in rows if row["policy"] not in _SWEEPS], columns)


def plot_speed(rows: Rows, stem: Path) -> None:
    points = {
        r["policy"]: (1e3 * r["mean_time_s"], 100 * (1 - r["mean_share"])) for r in rows if r["mean_share"] is not None
    }
    with styled():
        figure = Figure(figsize=(6.4, 3.8))
        axes = figure.subplots()
        for colour, policy, what in zip(
            COLOURS, ("gnn", "gradient", "opc", "fpc"), ("4 to 32 rounds", "12 to 100 steps", "", ""), strict=False
        ):
            if sweep := [point for name, point in points.items() if name in _SWEEPS and name.startswith(policy)]:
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
