"""One network under every policy."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isacnet.config import Detection
from isacnet.detection.clutter import has_clutter_geometry
from isacnet.detection.detect import DetectionResult, check_detectable, sweep_rcs
from isacnet.errors import InputError, IsacnetWarning, located
from isacnet.experiments.policy_spec import PolicySpec
from isacnet.physics.coefficients import link_coefficients
from isacnet.physics.formulas import meets_floor
from isacnet.physics.metrics import Metrics, decibel, evaluate
from isacnet.physics.network import Allocation, Network
from isacnet.policies.floor import plan_floor


@dataclass(frozen=True)
class Case:
    """A network, by name. It is made only where it is worked on."""

    name: str
    load: Callable[[], Network | tuple[Network, Allocation, float]]
    """The network; from a label set also its stored allocation and that one's time."""
    seed: int
    keep_powers: bool = False


@dataclass(frozen=True)
class Job:
    policies: tuple[PolicySpec, ...]
    sir_floor_db: float | None
    detection: Detection | None
    device: str = "cpu"
    stored: str | None = None
    """The name of the policy whose allocations come with the cases."""


@dataclass
class Entry:
    """One policy on one network. Without metrics it failed, and the drop's notes say why."""

    row: dict[str, Any]
    metrics: Metrics | None = None
    detection: DetectionResult | None = None
    allocation: Allocation | None = None


@dataclass
class Drop:
    name: str
    reachable: bool
    ceiling_db: float
    entries: dict[str, Entry] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    network: Network | None = None


def _entry(network: Network, allocation: Allocation, seconds: float, job: Job, seed: int) -> Entry:
    powers = allocation.data_power_w, allocation.sensing_power_w
    metrics = evaluate(network, *powers)
    data_w, sensing_w = (float(power.sum()) for power in powers)
    lowest_sir = metrics.effective_sir.min(initial=np.inf)
    row = {
        "status": allocation.status,
        "floor_met": meets_floor(lowest_sir, job.sir_floor_db),
        "min_rate_bps": float(metrics.rate_bps.min()),
        "median_rate_bps": float(np.median(metrics.rate_bps)),
        "min_effective_sir_db": float(decibel(lowest_sir)),
        "power_w": data_w + sensing_w,
        "sensing_power_share": sensing_w / (data_w + sensing_w or 1),
        "time_s": seconds,
        "solver_failures": allocation.solver_failures,
        "used_fallback": allocation.used_fallback,
        "gap_to_bound": allocation.gap,
    }
    seen = None
    if job.detection and network.num_targets:
        (seen,) = sweep_rcs(network, powers, job.detection, [job.detection.rcs_dbsm], seed, job.device)
        row |= {
            "median_scnr_db": float(np.median(decibel(seen.scnr))),
            "median_sicnr_db": float(np.median(decibel(seen.sicnr))),
            "detection_rate": float(seen.calibrated_detection_rate.mean()),
            "nominal_detection_rate": float(seen.detection_rate.mean()),
            "nominal_false_alarm_rate": float(seen.false_alarm_rate.mean()),
        }
    return Entry(row, metrics, seen)


def run_drop(job: Job, case: Case) -> Drop:
    loaded = case.load()
    network = loaded if isinstance(loaded, Network) else loaded[0]
    notes = []
    with located(case.name), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IsacnetWarning)
        if job.detection and network.num_targets:
            if job.detection.clutter_factor and not has_clutter_geometry(network):
                notes.append("clutter is off for networks without positions, since it comes from the paths between APs")
                job = replace(job, detection=job.detection.model_copy(update={"clutter_factor": 0.0}))
            assert job.detection
            check_detectable(network, job.detection)
        entries = {}
        for spec in job.policies:
            try:
                stored = spec.name == job.stored and not isinstance(loaded, Network)
                allocation, seconds = loaded[1:] if stored else spec.timed(network, job.sir_floor_db, job.device)  # type: ignore[index]
            except Exception as error:
                # A size limit or a bad checkpoint would stop every drop. Anything else is counted, and the run goes on.
                if isinstance(error, InputError) and spec.built_in:
                    raise
                notes.append(f"{spec.name} failed: {type(error).__name__}: {error}")
                entries[spec.name] = Entry({"status": "failed", "floor_met": False, "min_rate_bps": 0.0})
                continue
            entries[spec.name] = _entry(network, allocation, seconds, job, case.seed)
            entries[spec.name].allocation = allocation if case.keep_powers else None
        plan = plan_floor(link_coefficients(network), job.sir_floor_db)
    notes += [str(warning.message) for warning in caught if warning.category is IsacnetWarning]
    return Drop(case.name, not plan.unreachable, plan.ceiling_db, entries, notes, network if case.keep_powers else None)
