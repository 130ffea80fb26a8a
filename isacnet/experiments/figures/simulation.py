"""One drop of one experiment, and the statistics over many."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isacnet.config import Detection, Scenario
from isacnet.detection.detect import sweep_rcs
from isacnet.goals.goal import Goal
from isacnet.goals.setup import Setup
from isacnet.policies.spec import PolicySpec
from isacnet.scenario.build import build_network
from isacnet.scoring.metrics import decibel, evaluate
from isacnet.support.identity import digest

# Where the APs follow the inspected cell, a drop's trials go to new cells after this many.
_TRIALS_PER_CELL = 100

# The values of all UEs, or of all targets or inspected cells, by `sample_name`.
Samples = dict[str, np.ndarray]


def sample_name(name: str, rcs_dbsm: float) -> str:
    return name if name.endswith("rate") else f"{name} at {rcs_dbsm:g}"


@dataclass(frozen=True)
class Experiment:
    """One simulation. Curves that differ only in the RCS share it, also between figures."""

    scenario: Scenario
    detection: Detection
    goal: Goal
    policy: str
    without: str | None


@dataclass(frozen=True)
class Task:
    experiment: Experiment
    rcs_dbsm: tuple[float, ...]
    """Empty if only the rates are wanted."""
    seed: int

    def name(self) -> str:
        e = self.experiment
        settings = [e.scenario.model_dump(), e.detection.model_dump(), e.goal.record(), e.policy, e.without]
        return f"{digest([settings, self.rcs_dbsm])}-{self.seed}"


def simulate_drop(device: str, task: Task) -> Samples:
    e, spec, samples = task.experiment, PolicySpec.parse(task.experiment.policy), defaultdict(list)
    per_cell = e.scenario.phase == "detection" and e.scenario.sensing_aps != "region"
    steps = max(1, e.detection.trials // _TRIALS_PER_CELL) if per_cell else 1
    detection = e.detection.model_copy(update={"trials": e.detection.trials // steps})
    for step in range(steps):
        network = offered = build_network(
            e.scenario.model_copy(update={"scan_step": e.scenario.scan_step + step}), task.seed
        )
        # Without beams or without data, the links that are left share the whole budget.
        if e.without == "sensing":
            offered = replace(network, check=False, illuminates=np.zeros_like(network.illuminates))
        allocation = spec.allocate(offered, spec.goal(Setup.of(None, e.goal)), device)
        powers = allocation.data_power_w, allocation.sensing_power_w
        if e.without == "communication":
            beams = powers[1].sum(axis=0)
            powers = 0 * powers[0], powers[1] * network.ap_power_w / np.where(beams > 0, beams, 1)
        rate = evaluate(network, *powers).rate_bps / 1e6
        samples["rate"].append(rate)
        samples["min_rate"].append(rate.min(keepdims=True))
        results = sweep_rcs(network, powers, detection, task.rcs_dbsm, task.seed, device, step) if task.rcs_dbsm else []
        for rcs, seen in zip(task.rcs_dbsm, results, strict=True):
            for name, values in (
                ("scnr", decibel(seen.scnr)),
                ("sicnr", decibel(seen.sicnr)),
                ("miss", 1 - seen.calibrated_detection_rate),
                ("nominal_miss", 1 - seen.detection_rate),
                ("nominal_false_alarm", seen.false_alarm_rate),
            ):
                samples[sample_name(name, rcs)].append(values)
    return {name: np.concatenate(parts) for name, parts in samples.items()}


def pooled(drops: Sequence[Samples], name: str, rcs_dbsm: float) -> np.ndarray:
    return np.concatenate([drop[sample_name(name, rcs_dbsm)] for drop in drops])


def _miss_between(low: float, high: float) -> Callable[[np.ndarray, np.ndarray], float]:
    return lambda miss, scnr: miss[near].mean() if (near := (scnr >= low) & (scnr < high)).any() else np.nan


def _fifth(values: np.ndarray) -> Any:
    return np.percentile(values, 5)


# Each is a function of the pooled values of these names.
MEASURES: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "median_scnr_db": (np.median, ("scnr",)),
    "median_sicnr_db": (np.median, ("sicnr",)),
    "miss": (np.mean, ("miss",)),
    "miss_where_scnr_is_0_to_3_db": (_miss_between(0, 3), ("miss", "scnr")),
    "nominal_miss": (np.mean, ("nominal_miss",)),
    "nominal_false_alarm": (np.mean, ("nominal_false_alarm",)),
    "median_rate_mbps": (np.median, ("rate",)),
    "percentile_5_rate_mbps": (_fifth, ("rate",)),
    "mean_min_rate_mbps": (np.mean, ("min_rate",)),
    "mean_rate_mbps": (np.mean, ("rate",)),
    "mean_scnr_db": (np.mean, ("scnr",)),
    "mean_sicnr_db": (np.mean, ("sicnr",)),
    "percentile_5_scnr_db": (_fifth, ("scnr",)),
    "miss_where_scnr_is_0_db_or_more": (_miss_between(0, np.inf), ("miss", "scnr")),
    "share_with_scnr_under_0_db": (lambda scnr: np.mean(scnr < 0), ("scnr",)),
}


def measure(name: str, drops: Sequence[Samples], rcs_dbsm: float) -> float:
    function, sources = MEASURES[name]
    with np.errstate(invalid="ignore"):
        return float(function(*(pooled(drops, source, rcs_dbsm) for source in sources)))
