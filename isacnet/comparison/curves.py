"""What a sweep reports against its setting."""

import json
from typing import Any, NamedTuple

import numpy as np


class SweepMetric(NamedTuple):
    """A column of results.csv, whose mean over the drops is reported."""

    axis: str
    scale: float
    highest: float = np.inf


CURVES = {
    "min_rate_bps": SweepMetric("Minimum rate (Mb/s)", 1e-6),
    "median_rate_bps": SweepMetric("Median rate (Mb/s)", 1e-6),
    "served_share": SweepMetric("Wanted rate met (%)", 100, 1),
    "detection_rate": SweepMetric("Detected (%)", 100, 1),
    "share_of_optimum": SweepMetric("Share of the optimum (%)", 100),
    "time_s": SweepMetric("Time (ms)", 1e3),
    "sum_rate_bps": SweepMetric("Sum rate (Mb/s)", 1e-6),
    "floor_met": SweepMetric("Floors met (%)", 100, 1),
    "constraints_met": SweepMetric("Constraints met (%)", 100, 1),
    "power_w": SweepMetric("Power (W)", 1),
}


def written(value: Any) -> str:
    """As on the command line."""
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
