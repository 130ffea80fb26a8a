"""`gnn` on the field's problems with constraints, beside `optimal` and the same rounds with nothing learned."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from isacnet.bench.suites import Suite, scaled
from isacnet.goals.goal import Goal
from isacnet.goals.outcome import Outcome
from isacnet.models.checkpoint import save_checkpoint
from isacnet.models.resolve import resolve
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.physics.network import Network
from isacnet.policies.gnn.search import run_rounds
from isacnet.policies.registry import allocate
from isacnet.scoring.metrics import Scorer, evaluate, rate_bps
from isacnet.scoring.outcome import outcome
from isacnet.support.parallel import Workers
from isacnet.support.warning import gathered

_DEMANDS = 0.5, 0.9
_FEW_ROUNDS = 16
_TIMED_DROPS, _PASSES = 100, 5


def least_rate_bps(network: Network, demand: float) -> float:
    """The rate at a part of the highest SINR that all UEs can have at once."""
    highest = evaluate(network, allocate(network, sir_floor_db=None).data_power_w).sinr.min()
    return float(rate_bps(network, demand * highest))


def _outcome_of(network: Network, name: str, min_rate_bps: float) -> Outcome:
    """The limits below are taken from such powers, so that some powers meet them."""
    allocation = allocate(network, goal=Goal(name, min_rate_bps=min_rate_bps))
    return outcome(network, allocation.data_power_w, allocation.sensing_power_w)


def _named(name: str, network: Network, min_rate_bps: float) -> Goal:
    return Goal(name, min_rate_bps=min_rate_bps)


def _exposure(network: Network, min_rate_bps: float) -> Goal:
    limit_w = 4 * _outcome_of(network, "least-power", min_rate_bps).received_w.max().item()
    constraints = {"exposure": lambda o: (limit_w / o.received_w).log()}
    return Goal("proportional-fair", min_rate_bps=min_rate_bps, constraints=constraints)


def _position(network: Network, min_rate_bps: float) -> Goal:
    limit_m = 1.5 * _outcome_of(network, "service", min_rate_bps).position_error_m
    constraints = {"position": lambda o: (limit_m / o.position_error_m).log()}
    return Goal("sum-rate", min_rate_bps=min_rate_bps, constraints=constraints)


def _detection(network: Network, min_rate_bps: float) -> Goal:
    least = (0.98 * _outcome_of(network, "service", min_rate_bps).detection).clamp_max(0.9)
    constraints = {"detection": lambda o: (o.detection / least).log()}
    return Goal("proportional-fair", min_rate_bps=min_rate_bps, constraints=constraints)


class Case(NamedTuple):
    """A row of the table. Its drops take its demands in turn."""

    name: str
    goal: Callable[[Network, float], Goal]
    demands: tuple[float, ...]
    fewer_at_64_aps: int


CASES = (
    *(
        Case(f"{name}, demand {demand}", partial(_named, name), (demand,), 20)
        for name in ("least-power", "sensing-first")
        for demand in _DEMANDS
    ),
    Case("Exposure", _exposure, _DEMANDS, 50),
    Case("Position error", _position, _DEMANDS, 100),
    Case("Detection", _detection, _DEMANDS, 50),
)


def _after_few_rounds(scorer: Scorer, goal: Goal, checkpoint: str | None) -> float:
    """exp(utility) with the least rates met exactly, and no solver; zero if they cannot be met so."""
    found = run_rounds(resolve(goal, checkpoint=checkpoint), _FEW_ROUNDS, *goal.left_to_search(scorer.covered))
    return float(np.exp(found.best_utility[0]))


def _one_drop(checkpoints: dict[str, str | None], task: tuple[Case, int, int]) -> dict[str, Any]:
    case, num_aps, seed = task
    scorer = Scorer(Suite("", scaled(num_aps)).network(seed))
    network = scorer.network
    with gathered():
        goal = case.goal(network, least_rate_bps(network, case.demands[seed % len(case.demands)]))
        answers = {name: allocate(network, goal=goal, checkpoint=own) for name, own in checkpoints.items()}
        worths = {name: scorer.worth(goal, allocation) for name, allocation in answers.items()}
        if not goal.constraints:
            worths |= {f"{name}_early": _after_few_rounds(scorer, goal, own) for name, own in checkpoints.items()}
        worths["optimal"] = scorer.worth(goal, allocate(network, "optimal", goal=goal))
    best = max(worths.values()) or 1.0
    shares = {name: worth / best for name, worth in worths.items()}
    return shares | {f"{name}_helped": allocation.used_fallback for name, allocation in answers.items()}


def _row(case: Case, num_aps: int, results: list[dict[str, Any]]) -> dict[str, Any]:
    column = {key: np.array([result[key] for result in results]) for key in results[0]}
    row: dict[str, Any] = {"name": case.name, "num_aps": num_aps, "drops": len(results)}
    row |= {key: int(values.sum()) if key.endswith("helped") else values.mean() for key, values in column.items()}
    return row | {f"{name}_worst": column[name].min() for name in ("gnn", "plain", "optimal")}


def constraints(drops: int, largest: int, checkpoint: str | None, workers: Workers) -> Rows:
    """Each problem on the paper's networks, and on fewer with 64 APs."""
    groups = [(case, 16, drops) for case in CASES]
    groups += [(case, 64, max(1, drops // case.fewer_at_64_aps)) for case in CASES if largest >= 64]
    tasks = [(case, num_aps, seed) for case, num_aps, count in groups for seed in range(count)]
    trained = resolve(Goal("least-power", min_rate_bps=1.0), checkpoint=checkpoint)
    with tempfile.TemporaryDirectory() as untrained, torch.random.fork_rng(devices=[]):
        save_checkpoint(Path(untrained), type(trained.model)(trained.model.settings), trained.experience, {})
        results = iter(workers.map(partial(_one_drop, {"gnn": checkpoint, "plain": untrained}), tasks, "Solving"))
    return [_row(case, num_aps, [next(results) for _ in range(count)]) for case, num_aps, count in groups]


def constraints_table(rows: Rows) -> TextTable:
    columns: Columns = {"Problem": "name", "APs": "num_aps", "Drops": "drops"}
    for key, who in ("gnn", "gnn"), ("plain", "Nothing learned"):
        columns |= {f"{who}: mean": percent(key, 2), f"{who}: worst": percent(f"{key}_worst")}
        columns |= {f"{who}: by a solver": f"{key}_helped", f"{who}: {_FEW_ROUNDS} rounds": percent(f"{key}_early")}
    columns |= {"optimal: mean": percent("optimal", 2), "optimal: worst": percent("optimal_worst")}
    note = "In % of the best that any of them found. A missed constraint counts as zero."
    return table_of("gnn under constraints", rows, columns, note)


def _seconds(calls: list[Callable[[], Any]]) -> np.ndarray:
    """Of each call, in the quickest of several passes."""
    seconds = np.empty((_PASSES, len(calls)))
    for own in seconds:
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            own[index] = time.perf_counter() - start
    return seconds.min(axis=0)


def constraint_times(drops: int, checkpoint: str | None) -> Rows:
    """Of `gnn` on one network at a time, beside max-min at its usual floor on the same networks."""
    networks = [Suite("").network(seed) for seed in range(min(drops, _TIMED_DROPS))]
    rows = []
    with gathered():
        for case in CASES:
            some = networks[: max(1, len(networks) // 5)] if len(case.demands) > 1 else networks
            demands = (case.demands[seed % len(case.demands)] for seed in range(len(some)))
            goals = [case.goal(own, least_rate_bps(own, demand)) for own, demand in zip(some, demands, strict=True)]
            calls = zip(some, goals, strict=True)
            ours = _seconds([partial(allocate, own, goal=goal, checkpoint=checkpoint) for own, goal in calls])
            max_min = _seconds([partial(allocate, own) for own in some])
            ratios = {"of_medians": np.median(ours) / np.median(max_min), "of_means": ours.mean() / max_min.mean()}
            rows.append({"name": case.name, "drops": len(some), "median_time_s": np.median(ours)} | ratios)
    return rows


def constraint_times_table(rows: Rows) -> TextTable:
    columns: Columns = {"Problem": "name", "Drops": "drops", "Median (ms)": in_ms("median_time_s")}
    columns |= {"Over max-min's: medians": ("of_medians", ".1f"), "Means": ("of_means", ".1f")}
    return table_of("The time of gnn under constraints, on the paper's networks", rows, columns)
