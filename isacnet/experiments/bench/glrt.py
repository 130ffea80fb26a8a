"""The detectors' time and memory, and the forecast's error against them, on the paper's networks."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.detection.detect import detect
from isacnet.detection.forecast import forecast_detection
from isacnet.errors import InputError
from isacnet.experiments.bench.suites import PAPER
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.parallel import Workers
from isacnet.policies.registry import allocate
from isacnet.progress import progress, timed

RUNS = (("glrt", 1000), ("glrt-noise-only", 1000), ("glrt-nulling", 1000))
FORECAST_TRIALS = 300

_REPEATS = 3
_FORECAST_POLICIES = (("fpc", "max-min"), ("gnn", "max-min"), ("gnn", "balanced"))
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
    checkouts, rows = {"": Path(__file__).parents[3]} | ({"baseline_": baseline.resolve()} if baseline else {}), []
    with progress("Detecting", len(RUNS)) as advance:
        for detector, trials in RUNS:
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


def _forecast_errors(device: str, task: tuple[int, int]) -> dict[str, Any]:
    seed, trials = task
    network, (policy, goal) = PAPER.network(seed), _FORECAST_POLICIES[seed % len(_FORECAST_POLICIES)]
    allocation, out = allocate(network, policy, goal=goal, device=device), {}
    for detector in ("glrt", "glrt-nulling"):
        truth = detect(network, allocation, detector, trials=trials, seed=seed, device=device).calibrated_detection_rate
        chances, seconds = timed(partial(forecast_detection, network, allocation, detector, seed=seed, device=device))
        out[detector] = chances - truth, seconds
    return out


def forecast(drops: int, workers: Workers, device: str) -> Rows:
    """The drops take turns among fpc, max-min and balanced. The trials' own error is part of the figures."""
    results = workers.map(
        partial(_forecast_errors, device), [(seed, FORECAST_TRIALS) for seed in range(drops)], "Forecasting"
    )
    return [
        {
            "detector": detector,
            "drops": drops,
            "mean_error": float(np.abs(errors).mean()),
            "percentile_95_error": float(np.percentile(np.abs(errors), 95)),
            "bias": float(errors.mean()),
            "median_time_s": float(np.median([result[detector][1] for result in results])),
        }
        for detector in results[0]
        for errors in [np.concatenate([result[detector][0] for result in results])]
    ]


def forecast_table(rows: Rows) -> TextTable:
    columns: Columns = {
        "Detector": "detector",
        "Mean error": percent("mean_error"),
        "95th pct.": percent("percentile_95_error"),
    }
    title = f"The forecast against {FORECAST_TRIALS} trials, for each target of {rows[0]['drops']} drops, in points"
    return table_of(title, rows, columns | {"Bias": percent("bias"), "Median time (ms)": in_ms("median_time_s")})
