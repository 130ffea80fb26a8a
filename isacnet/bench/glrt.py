"""The detectors' time and memory, and the forecast's error against them, on the paper's networks."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.bench import timing
from isacnet.bench.suites import Suite, scaled
from isacnet.config import Detection, changed
from isacnet.detection.detect import sweep_rcs
from isacnet.detection.forecast import forecast
from isacnet.detection.scene import is_bounded, lack_of_samples
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.policies.registry import allocate
from isacnet.support.errors import InputError
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress, timed
from isacnet.support.warning import gathered

RUNS = (("glrt", 1000), ("glrt-noise-only", 1000), ("glrt-nulling", 1000), ("glrt-local", 1000), ("lrt", 1000))
# Where the Gamma law fails the threshold is measured, and with 300 trials that alone errs by 5 points.
_TRIALS = {"glrt": 1500, "glrt-noise-only": 1500, "glrt-nulling": 300, "glrt-local": 300}

_REPEATS = 3
# APs, with their targets and how many drops. At 48 APs, nulling can run with no more than 4 targets.
_FORECAST_SIZES = {16: (4, 30), 48: (4, 8), 128: (32, 4), 256: (64, 3)}
# The targets of a drop that are tested. A test that is not bounded costs the cube of the size.
_MOST_TESTED, _MOST_UNBOUNDED = 24, 4
_FORECAST_POLICIES = (("gnn", "service"), ("fpc", "max-min"), ("gnn", "balanced"), ("gnn", "max-min"))
# Uses only what every release has, so that another checkout can run it too.
_MEASURE = """
import json, runpy, sys, time
import isacnet
peak_bytes = runpy.run_path(sys.argv[3])["peak_bytes"]
network = isacnet.simulate("paper", 0)
allocation = isacnet.allocate(network, "fpc")
isacnet.detect(network, allocation, sys.argv[1], trials=2)
start = time.perf_counter()
seen = isacnet.detect(network, allocation, sys.argv[1], trials=int(sys.argv[2]))
print(json.dumps([time.perf_counter() - start, peak_bytes(), seen.calibrated_detection_rate.mean()]))
"""


def _measure(checkout: Path, detector: str, trials: int, device: str) -> list[Any]:
    script = _MEASURE.replace("trials=int", f"device={device!r}, trials=int")
    command = [sys.executable, "-P", "-c", script, detector, str(trials), timing.__file__]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{checkout}: the detector failed there ({done.stderr.strip().splitlines()[-1]})")
    return json.loads(done.stdout)


def detectors(device: str, baseline: Path | None) -> Rows:
    """Each run has a fresh process. With another checkout as `baseline`, the two take turns."""
    if baseline and not (baseline / "isacnet" / "__init__.py").is_file():
        raise InputError(f"{baseline}: not a checkout of isacnet")
    runs = [run for run in RUNS if not baseline or f'"{run[0]}"' in (baseline / "isacnet/config/schema.py").read_text()]
    checkouts, rows = {"": Path(__file__).parents[2]} | ({"baseline_": baseline.resolve()} if baseline else {}), []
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
    network = Suite("", scaled(size) | {"num_targets": _FORECAST_SIZES[size][0]}).network(seed)
    settings = Detection.model_validate({"detector": detector, "trials": trials})
    if lack_of_samples(network, settings):
        return None
    policy, goal = _FORECAST_POLICIES[seed % len(_FORECAST_POLICIES)]
    with gathered():
        allocation = allocate(network, policy, goal=goal, device=device)
    powers = allocation.data_power_w, allocation.sensing_power_w
    tested = np.arange(network.num_targets)[: _MOST_TESTED if is_bounded(settings) else _MOST_UNBOUNDED]
    (seen,) = sweep_rcs(network, powers, settings, [settings.rcs_dbsm], seed, device, tested=tested)
    chances, seconds = timed(partial(forecast, network, powers, settings, seed, device, tested=tested))
    out = {"truth": seen.calibrated_detection_rate, "alarms": seen.false_alarm_rate, "chances": chances, "s": [seconds]}
    if is_bounded(settings):
        everything = changed(settings, nearby_transmitters=size, nearby_targets=size)
        out["unbounded"] = forecast(network, powers, everything, seed, device, tested)
    return out


def forecast_errors(drops: int | None, largest: int, workers: Workers, device: str) -> Rows:
    """The drops take turns among some policies. The trials' own error is part of the figures."""
    tasks = [
        (size, detector, seed, _TRIALS[detector])
        for size, (_, count) in reversed(_FORECAST_SIZES.items())
        for detector in _TRIALS
        for seed in range(min(count, drops or count) if size <= largest else 0)
    ]
    groups: dict[tuple[int, str], Rows] = {}
    for task, result in zip(tasks, workers.map(partial(_against_trials, device), tasks, "Forecasting"), strict=True):
        groups.setdefault(task[:2], []).extend([result] if result else [])
    rows = []
    for (size, detector), own in sorted(groups.items(), key=lambda group: group[0][0]):
        rows.append(
            row := dict[str, Any](num_aps=size, detector=detector, trials=_TRIALS[detector], drops=len(own), tested=0)
        )
        if own:
            pooled = {key: np.concatenate([drop[key] for drop in own]) for key in own[0]}
            errors, row["tested"] = pooled["chances"] - pooled["truth"], len(pooled["truth"])
            row |= {"detection_rate": pooled["truth"].mean(), "false_alarm_rate": pooled["alarms"].mean()}
            row |= {"mean_error": np.abs(errors).mean(), "percentile_95_error": np.percentile(np.abs(errors), 95)}
            row |= {"bias": errors.mean(), "median_time_s": np.median(pooled["s"])}
            row["unbounded"] = pooled["unbounded"].mean() if "unbounded" in pooled else None
    return rows


def forecast_table(rows: Rows) -> TextTable:
    columns: Columns = {"Detector": "detector", "APs": "num_aps", "Drops": "drops", "Targets tested": "tested"}
    columns["Trials"] = "trials", ","
    columns |= {"Detected (%)": percent("detection_rate"), "Nominal false alarms (%)": percent("false_alarm_rate")}
    columns |= {"Mean error": percent("mean_error"), "95th pct.": percent("percentile_95_error")}
    columns |= {"Bias": percent("bias"), "Time (ms)": in_ms("median_time_s"), "Unbounded (%)": percent("unbounded")}
    note = "With no drops, the detector cannot run. Unbounded: the forecast if the receiver knew every waveform."
    return table_of("The forecast against trials, for each target, in points", rows, columns, note)
