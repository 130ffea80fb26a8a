"""From drops to the figures that a comparison reports."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from isacnet.comparison.drop import ANSWERS, Drop, Entry
from isacnet.scoring.metrics import decibel

# Of utility. A user's may not be on a log scale, and exp would overflow.
_LARGEST_GAIN = 100
# Of a yardstick's minimum SINR to its proven bound.
_WIDEST_GAP = 0.02
_LOCAL_MEANS = ("local_detection_rate", "local_worst_target_detection_rate")
_DETECTION_MEANS = (
    "worst_target_detection_rate",
    "glrt_detection_rate",
    "glrt_worst_target_detection_rate",
    "nulling_detection_rate",
    "nulling_worst_target_detection_rate",
)


def t_interval(values: Sequence[float] | np.ndarray) -> tuple[float, float] | None:
    """Student's 95% interval for the mean, which holds for few drops too; None for a single value."""
    if (count := len(values)) < 2:
        return None
    half = special.stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(count)
    return float(np.mean(values) - half), float(np.mean(values) + half)


def mean_interval(values: Sequence[float] | np.ndarray, highest: float = math.inf) -> list[float] | None:
    """The same for values from 0 to `highest`, and inside that range."""
    return np.clip(ends, 0, highest).tolist() if (ends := t_interval(values)) else None


def share_statistics(shares: Sequence[float] | np.ndarray) -> dict[str, Any]:
    return {
        "mean": float(np.mean(shares)),
        # No mean lies above the optimum, unless some policy was seen to pass the yardstick.
        "mean_interval": mean_interval(shares, max(1, *shares)),
        "median": float(np.median(shares)),
        "percentile_5": float(np.percentile(shares, 5)),
        "worst": float(np.min(shares)),
    }


def _share(row: dict[str, Any], prefix: str, best: dict[str, Any]) -> float:
    return math.exp(min(row.get(f"{prefix}utility", -math.inf) - best["utility"], _LARGEST_GAIN))


def _counts(row: dict[str, Any], prefix: str = "") -> bool:
    """Whether the powers meet the floor and all constraints."""
    return row[f"{prefix}floor_met"] and row.get(f"{prefix}constraints_met", True)


def add_shares(drop: Drop, references: dict[str, str | None]) -> None:
    """exp(U − U of the reference): for max-min, the ratio of the minimum rates. Any miss makes it zero."""
    for name, entry in drop.entries.items():
        row = entry.row
        best = drop.entries[reference].row if (reference := references[name]) else None
        if not (drop.reachable and best and _counts(best) and (best["min_rate_bps"] > 0 or "constraints_met" in best)):
            continue
        if (best.get("gap_to_bound") or 0) > _WIDEST_GAP:
            drop.notes.append(f"{reference} fell short of its own bound, so it gives no shares")
            continue
        row["share_ignoring_floor"] = _share(row, "", best)
        for prefix in ("", *(f"{own}_" for own in ANSWERS if f"{own}_floor_met" in row)):
            row[f"{prefix}share_of_optimum"] = _share(row, prefix, best) if _counts(row, prefix) else 0.0


def pooled(entries: Sequence[Entry], source: str, name: str) -> np.ndarray:
    """One field of the entries' `metrics` or `detection`, over all their UEs or targets."""
    parts = [getattr(getattr(entry, source), name) for entry in entries if getattr(entry, source)]
    return np.concatenate(parts) if parts else np.zeros(0)


def _policy_summary(entries: list[Entry]) -> dict[str, Any]:
    def column(name: str) -> list[Any]:
        return [entry.row[name] for entry in entries if entry.row.get(name) is not None]

    def over(values: Any, statistic: Callable[[Any], Any] = np.mean) -> Any:
        return np.asarray(statistic(values)).tolist() if len(values) else None

    def in_all(name: str, like: str) -> bool:
        """The first drops of a resumed run may be older than the column."""
        return len(column(name)) == len(column(like))

    def answer(prefix: str) -> dict[str, Any] | None:
        """A model's figures on one of its answers. A drop on which that failed counts as zero."""
        if not column(f"{prefix}_floor_met"):
            return None
        shares = [e.row.get(f"{prefix}_share_of_optimum", 0.0) for e in entries if "share_of_optimum" in e.row]
        return {
            "share_of_optimum": share_statistics(shares) if shares else None,
            "floors_met": sum(column(f"{prefix}_floor_met")) / len(entries),
            "mean_min_rate_bps": sum(column(f"{prefix}_min_rate_bps")) / len(entries),
            "constraints_met": over(column(f"{prefix}_constraints_met")),
        }

    shares = column("share_of_optimum")
    return {
        "drops": len(entries),
        "share_of_optimum": share_statistics(shares) if shares else None,
        "mean_share_ignoring_floor": over(column("share_ignoring_floor")),
        "floors_met": over(column("floor_met")),
        "mean_min_rate_bps": over(column("min_rate_bps")),
        "median_rate_bps": over(pooled(entries, "metrics", "rate_bps"), np.median),
        "median_min_effective_sir_db": over(column("min_effective_sir_db"), np.median),
        "mean_power_w": over(column("power_w")),
        "mean_sensing_power_share": over(column("sensing_power_share")),
        "mean_time_s": over(column("time_s")),
        "median_scnr_db": over(decibel(pooled(entries, "detection", "scnr")), np.median),
        "median_sicnr_db": over(decibel(pooled(entries, "detection", "sicnr")), np.median),
        "detection_rate": over(column("detection_rate")),
        "detection_rate_interval": mean_interval(column("detection_rate"), 1),
        "nominal_detection_rate": over(column("nominal_detection_rate")),
        "nominal_false_alarm_rate": over(column("nominal_false_alarm_rate")),
        "largest_gap_to_bound": over(column("gap_to_bound"), np.max),
        "solver_failures": sum(column("solver_failures")),
        "fallbacks": sum(column("used_fallback")),
        "failed_drops": column("status").count("failed"),
        "mean_median_rate_bps": over(column("median_rate_bps")),
        "mean_sum_rate_bps": over(column("sum_rate_bps")),
        **{name: over(column(name)) for name in _DETECTION_MEANS},
        "unserved_ues": sum(column("unserved_ues")),
        "unseen_targets": sum(column("unseen_targets")),
        "percentile_5_rate_bps": over(pooled(entries, "metrics", "rate_bps"), lambda rates: np.percentile(rates, 5)),
        "served_share": over(column("served_share")) if in_all("served_share", "status") else None,
        **{name: over(column(name)) if in_all(name, "detection_rate") else None for name in _LOCAL_MEANS},
        "unsettled_drops": column("settled").count(False),
        "proven_drops": len(column("gap_to_bound")),
        **{name: over(column(name)) for name in ("lrt_detection_rate", "lrt_worst_target_detection_rate")},
        "median_position_error_m": over(column("median_position_error_m"), np.median),
        **{prefix: answer(prefix) for prefix in ANSWERS},
        "constraints_met": over(column("constraints_met")),
        "constraints_unreachable_drops": column("status").count("constraints-unreachable"),
    }


def summarise(drops: list[Drop]) -> dict[str, dict[str, Any]]:
    return {name: _policy_summary([drop.entries[name] for drop in drops]) for name in drops[0].entries} if drops else {}


def floors_known(about: dict[str, Any], policies: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """For people: a goal without a floor neither meets nor misses one."""
    return {
        name: own | ({"floors_met": None} if about[name]["goal"]["sir_floor_db"] is None else {})
        for name, own in policies.items()
    }
