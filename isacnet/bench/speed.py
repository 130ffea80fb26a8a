"""Time and quality of every policy on the paper's networks, from a loaded network to its powers."""

import multiprocessing
import os
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.bench.suites import PAPER
from isacnet.bench.timing import share_in_kernels
from isacnet.bench.wrong_gains import with_errors
from isacnet.config.goals import SELF_CONTAINED
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.goals.setup import Setup
from isacnet.models.resolve import serves
from isacnet.pages.plotting import COLOURS, plain_log_axis, save_figure, styled
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.physics.network import Network
from isacnet.policies.controller.controller import Controller
from isacnet.policies.registry import allocate, allocate_many
from isacnet.policies.spec import PolicySpec
from isacnet.scoring.metrics import Scorer
from isacnet.support.machine import cores, threads
from isacnet.support.progress import progress, timed

_MAIN = ("optimal", "opc", "gradient", "gnn", "gnn:runtime=false", "fpc")
_OTHER_GOALS = tuple(f"gnn:goal={name}" for name in SELF_CONTAINED if name != MAX_MIN.name)
_BATCHED = ("gradient", "gnn", "gnn:goal=balanced", "gnn:goal=service")
_BY_KERNELS = {"gnn", "fpc", *_OTHER_GOALS}
_SWEEPS = (*(f"gnn:rounds={n}" for n in (4, 6, 8, 16, 32)), *(f"gradient:steps={n}" for n in (12, 25, 50, 100)))
_TURN, _TURNS_A_BATCH = 10, 4
_CONTROLLER = "Controller.step"


def _mean_time(spec: PolicySpec, networks: list[Network], goal: Goal, device: str) -> float:
    return float(np.mean([spec.timed(network, goal, device)[1] for network in networks]))


def equal_time_steps(networks: list[Network], goal: Goal, checkpoint: str | None, device: str) -> int:
    """Enough steps that `gradient`, without its last step, takes at least as long as `gnn` with it."""
    budget = _mean_time(PolicySpec.parse("gnn", checkpoint=checkpoint), networks, goal, device)
    steps = 2
    while _mean_time(PolicySpec.parse(f"gradient:steps={steps},last_step=false"), networks, goal, device) < budget:
        steps += 1
    return steps


def _public_call(spec: PolicySpec, device: str, function: Callable[..., Any] = allocate) -> Callable[[Any], Any]:
    """As a user would write it, with all its checks."""
    return partial(function, policy=spec.policy, goal=spec.own_goal.get("goal"), device=device, **spec.options)


def _controller_steps(seed: int, device: str) -> list[float]:
    """The times of some steps for max-min at 4 dB, each with a report."""
    scorer = Scorer(with_errors(seed, 4.0))
    controller = Controller(scorer.network.believed(), device=device)
    allocation = controller.step()
    times = []
    for _ in range(_TURN):
        metrics = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w)
        allocation, seconds = timed(partial(controller.step, metrics.sinr, metrics.disturbance_w))
        times.append(seconds)
    return times


def _in_turns(
    specs: list[PolicySpec], networks: list[Network], device: str
) -> tuple[dict[str, list[Any]], dict[str, list[float]], dict[str, list[float]]]:
    """Allocations, times, and the kernels' part of those. Turns let a change in the machine's load meet all alike."""
    answers = defaultdict[str, list[Any]](list)
    times = defaultdict[str, list[float]](list)
    in_kernels = defaultdict[str, list[float]](list)
    for spec in specs:
        spec.timed(networks[0], spec.goal(Setup.of()), device)
    _controller_steps(0, device)
    with progress("Timing", len(networks)) as advance:
        for turn, start in enumerate(range(0, len(networks), _TURN)):
            some = networks[start : start + _TURN]
            for spec in specs:
                call = _public_call(spec, device)
                # The last policy has pushed this one's code out of the processor's caches.
                call(networks[start - 1])
                for allocation, seconds in [timed(partial(call, network)) for network in some]:
                    answers[spec.name].append(allocation)
                    times[spec.name].append(seconds)
                if spec.name in _BY_KERNELS:
                    in_kernels[spec.name] += [share_in_kernels(partial(call, network)) for network in some]
            for spec in specs:
                if spec.name in _BATCHED and turn % _TURNS_A_BATCH == 0:
                    name = f"{spec.name}, allocate_many"
                    with threads(cores()):
                        answers[name], seconds = timed(partial(_public_call(spec, device, allocate_many), networks))
                    times[name].append(seconds / len(networks))
            times[_CONTROLLER] += _controller_steps(turn, device)
            advance(len(some))
    return answers, times, in_kernels


def speed(drops: int, checkpoint: str | None, device: str) -> Rows:
    """Every drop is timed, also those with an unreachable floor. Shares are of max-min, over the others."""
    networks = [PAPER.network(seed) for seed in range(drops)]
    specs = [PolicySpec.parse(name, checkpoint=checkpoint) for name in (*_MAIN, *_OTHER_GOALS, *_SWEEPS)]
    specs = [spec if serves(checkpoint, spec.goal(Setup.of())) else PolicySpec.parse(spec.name) for spec in specs]
    answers, times, in_kernels = _in_turns(specs, networks, device)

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
            "percentile_99_time_s": float(np.percentile(own, 99)),
            "median_time_in_kernels_s": float(np.median(in_kernels[name]) * np.median(own))
            if name in in_kernels
            else None,
            "median_times_faster_than_opc": float(np.median(times["opc"]) / np.median(own)),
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
        "Median (ms)": in_ms("median_time_s"),
        "Of which in kernels": in_ms("median_time_in_kernels_s"),
        "Mean": in_ms("mean_time_s"),
        "99th pct.": in_ms("percentile_99_time_s"),
        "Times faster than opc: median": ("median_times_faster_than_opc", ",.1f"),
        "On average": ("times_faster_than_opc", ",.1f"),
        "Mean share of the optimum (%)": percent("mean_share"),
    }
    title = f"Time for one network, on {rows[0]['drops']} of the paper's"
    note = "On one thread, but for allocate_many, which has all cores; its figures are over whole batches."
    return table_of(title, [row for row in rows if row["policy"] not in _SWEEPS], columns, note)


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
