"""The detectors' time and memory, and the forecast's error against them, on the paper's networks."""

import json
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from isacnet.config import Detection
from isacnet.config.schema import Detector
from isacnet.detection.detect import detect
from isacnet.detection.forecast import forecast_detection
from isacnet.detection.scene import lack_of_samples
from isacnet.errors import InputError, IsacnetWarning
from isacnet.experiments.bench.suites import Suite, scaled
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.parallel import Workers
from isacnet.policies.registry import allocate
from isacnet.progress import progress, timed

RUNS = (("glrt", 1000), ("glrt-noise-only", 1000), ("glrt-nulling", 1000), ("glrt-local", 1000))
FORECAST_TRIALS = 300

_REPEATS = 3
# APs, and how many drops.
_FORECAST_SIZES = {16: 30, 48: 6, 128: 2, 256: 1}
_FORECAST_POLICIES = (("gnn", "service"), ("fpc", "max-min"), ("gnn", "balanced"), ("gnn", "max-min"))
# Uses only what every release has, so that another checkout can run it too.
_MEASURE = """
import json, sys, time
import isacnet
from isacnet.experiments.timing import peak_bytes
network = isacnet.simulate("paper", 0)
allocation = isacnet.allocate(network, "fpc")
isacnet.detect(network, allocation, sys.argv[1], trials=2)
start = time.perf_counter()
seen = isacnet.detect(network, allocation, sys.argv[1], trials=int(sys.argv[2]))
print(json.dumps([time.perf_counter() - start, peak_bytes(), seen.calibrated_detection_rate.mean()]))
"""


def _measure(checkout: Path, detector: str, trials: int, device: str) -> list[Any]:
    script = _MEASURE.replace("trials=int", f"device={device!r}, trials=int")
    command = [sys.executable, "-P", "-c", script, detector, str(trials)]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{checkout}: the detector failed there ({done.stderr.strip().splitlines()[-1]})")
    return json.loads(done.stdout)


def detectors(device: str, baseline: Path | None) -> Rows:
    """Each run has a fresh process. With another checkout as `baseline`, the two take turns."""
    if baseline and not (baseline / "isacnet" / "__init__.py").is_file():
        raise InputError(f"{baseline}: not a checkout of isacnet")
    runs = [run for run in RUNS if not baseline or run[0] in (baseline / "isacnet/config/schema.py").read_text()]
    checkouts, rows = {"": Path(__file__).parents[3]} | ({"baseline_": baseline.resolve()} if baseline else {}), []
    with progress("Detecting", len(runs)) as advance:
        for detector, trials in runs:
            turns = [
                [_measure(path, detector, trials, device) for path in checkouts.values()]
                for _ in range(_REPEATS if baseline else 1)
            ]
            row: dict[str, Any] = {"detector": detector, "trials": trials}
            for prefix, own in zip(checkouts, zip(*turns, strict=True), strict=True):
                seconds, peak, rate = sorted(own)[len(own) // 2]
                row |= {f"{prefix}time_s": seconds, f"{prefix}peak_bytes": peak, f"{prefix}detection_rate": rate}
            rows.append(row)
            advance()
    return rows


def detector_table(rows: Rows) -> TextTable:
    columns: Columns = {"Detector": "detector", "Trials": ("trials", ","), "Time (s)": ("time_s", ".1f")}
    columns |= {"Peak memory (GB)": ("peak_bytes", ".2f", 1e-9), "Detected (%)": percent("detection_rate")}
    if "baseline_time_s" in rows[0]:
        columns["Baseline: time (s)"] = "baseline_time_s", ".1f"
        columns["Baseline: detected (%)"] = percent("baseline_detection_rate")
    return table_of("Detection on one of the paper's networks, with clutter, all cores", rows, columns)


def _against_trials(device: str, task: tuple[int, str, int, int]) -> dict[str, Any] | None:
    size, detector, seed, trials = task
    network, (policy, goal) = Suite("", scaled(size)).network(seed), _FORECAST_POLICIES[seed % len(_FORECAST_POLICIES)]
    if lack_of_samples(network, Detection.model_validate({"detector": detector})):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IsacnetWarning)
        allocation = allocate(network, policy, goal=goal, device=device)
    seen = detect(network, allocation, detector, trials=trials, seed=seed, device=device)
    foretold = partial(forecast_detection, network, allocation, detector, seed=seed, device=device)
    chances, seconds = timed(foretold)
    out = {"truth": seen.calibrated_detection_rate, "alarms": seen.false_alarm_rate, "chances": chances, "s": [seconds]}
    if detector == "glrt-local":
        out["unbounded"] = foretold(nearby_transmitters=size, nearby_targets=size)
    return out


def forecast(drops: int | None, largest: int, workers: Workers, device: str) -> Rows:
    """The drops take turns among some policies. The trials' own error is part of the figures."""
    tasks = [
        (size, detector, seed, FORECAST_TRIALS)
        for size, count in reversed(_FORECAST_SIZES.items())
        for detector in get_args(Detector)
        for seed in range(min(count, drops or count) if size <= largest else 0)
    ]
    groups: dict[tuple[int, str], Rows] = {}
    for task, result in zip(tasks, workers.map(partial(_against_trials, device), tasks, "Forecasting"), strict=True):
        groups.setdefault(task[:2], []).extend([result] if result else [])
    rows = []
    for (size, detector), own in sorted(groups.items(), key=lambda group: group[0][0]):
        rows.append(row := dict[str, Any](num_aps=size, detector=detector, drops=len(own)))
        if own:
            pooled = {key: np.concatenate([drop[key] for drop in own]) for key in own[0]}
            errors = pooled["chances"] - pooled["truth"]
            row |= {"detection_rate": pooled["truth"].mean(), "false_alarm_rate": pooled["alarms"].mean()}
            row |= {"mean_error": np.abs(errors).mean(), "percentile_95_error": np.percentile(np.abs(errors), 95)}
            row |= {"bias": errors.mean(), "median_time_s": np.median(pooled["s"])}
            row["unbounded"] = pooled["unbounded"].mean() if "unbounded" in pooled else None
    return rows


def forecast_table(rows: Rows) -> TextTable:
    columns: Columns = {"Detector": "detector", "APs": "num_aps", "Drops": "drops"}
    columns |= {"Detected (%)": percent("detection_rate"), "Nominal false alarms (%)": percent("false_alarm_rate")}
    columns |= {"Mean error": percent("mean_error"), "95th pct.": percent("percentile_95_error")}
    columns |= {"Bias": percent("bias"), "Time (ms)": in_ms("median_time_s"), "Unbounded (%)": percent("unbounded")}
    note = "With no drops, the detector cannot run. Unbounded: the forecast if the receiver knew every waveform."
    return table_of(f"The forecast against {FORECAST_TRIALS} trials, for each target, in points", rows, columns, note)
