"""A drop on which a policy failed counts as one in which it sent nothing, in every figure."""

import math
from dataclasses import replace

import numpy as np

from isacnet.comparison.drop import Drop, Entry
from isacnet.detection.scoring import DetectionResult
from isacnet.echoes.position import LARGEST_ERROR_M
from isacnet.scoring.metrics import Metrics

RULE = "A failed drop counts as one in which nothing was sent: no rate, no detection and no floor met."
_ZERO = "median_rate_bps percentile_5_rate_bps served_share sum_rate_bps power_w sensing_power_share".split()
_NO_ECHO = "median_scnr_db", "median_sicnr_db"


def _undetected(like: DetectionResult, targets: int) -> DetectionResult:
    zeros = {name: np.zeros((targets, *values.shape[1:]), values.dtype) for name, values in vars(like).items()}
    return replace(DetectionResult(**zeros), roc_false_alarm=np.tile(like.roc_false_alarm[0], (targets, 1)))


def _silent(entry: Entry, drop: Drop, like: Entry | None) -> Entry:
    """`like` is an entry that shows which detectors ran."""
    ues, aps, targets, _ = drop.shape
    row = entry.row | dict.fromkeys(_ZERO, 0.0)
    metrics = Metrics(np.zeros(ues), np.zeros(ues), np.zeros(targets), np.zeros(aps))
    if targets:
        row["min_effective_sir_db"] = -math.inf
    if not (targets and like and like.detection):
        return Entry(row, metrics)
    row |= {name: 0.0 for name in like.row if name.endswith(("detection_rate", "false_alarm_rate"))}
    if "median_position_error_m" in like.row:
        row["median_position_error_m"] = LARGEST_ERROR_M
    return Entry(row | dict.fromkeys(_NO_ECHO, -math.inf), metrics, _undetected(like.detection, targets))


def count_failures(drops: list[Drop]) -> None:
    """Fill in the entries of the policies that failed."""
    anywhere = next((entry for drop in drops for entry in drop.entries.values() if entry.detection), None)
    for drop in drops:
        like = next((entry for entry in drop.entries.values() if entry.detection), anywhere)
        drop.entries = {name: own if own.metrics else _silent(own, drop, like) for name, own in drop.entries.items()}
