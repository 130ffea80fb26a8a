"""Time and memory of the detectors on a network of the paper."""

from functools import partial
from typing import Any

from isacnet.detection.detect import detect
from isacnet.experiments.bench.suites import PAPER
from isacnet.experiments.text_tables import TextTable, shown
from isacnet.experiments.timing import alone, peak_bytes, timed
from isacnet.policies.registry import allocate

RUNS = (("glrt", 1000), ("glrt-noise-only", 1000), ("glrt-nulling", 1000), ("glrt", 10_000))


def _measure(detector: str, trials: int, device: str) -> dict[str, Any]:
    network = PAPER.network(0)
    _, seconds = timed(partial(detect, network, allocate(network, "fpc"), detector, trials=trials, device=device))
    return {"detector": detector, "trials": trials, "time_s": seconds, "peak_bytes": peak_bytes()}


def detectors(device: str) -> list[dict[str, Any]]:
    return [alone(_measure, detector, trials, device) for detector, trials in RUNS]


def detector_table(rows: list[dict[str, Any]]) -> TextTable:
    cells = [
        [r["detector"], f"{r['trials']:,}", f"{r['time_s']:.1f}", shown(r["peak_bytes"], ".2f", 1e-9)] for r in rows
    ]
    return TextTable(
        "Detection on one of the paper's networks, with clutter, all cores",
        ["Detector", "Trials", "Time (s)", "Peak memory (GB)"],
        cells,
    )
