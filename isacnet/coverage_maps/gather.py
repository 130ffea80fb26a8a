"""From visits to each square's figures, and to shares of the area with their intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from isacnet.coverage_maps.grid import Grid
from isacnet.coverage_maps.loads import Load
from isacnet.detection.forecast import WATCHED
from isacnet.detection.scoring import binomial_interval
from isacnet.formats.journal import Step


def share_and_interval(hits: np.ndarray, weights: np.ndarray, loads: np.ndarray) -> tuple[float, list[float]]:
    """A weighted share, and its 95% interval by Korn and Graubard's method.

    The visits of one load disturb each other. So they count as the number of independent ones that would give the
    variance seen between the loads, and never as more than they are.
    """
    weights, count = weights / weights.sum(), len(np.unique(loads))
    share, independent = float((weights @ hits).clip(0, 1)), 1 / (weights @ weights)
    if (
        count > 1
        and (variance := (np.bincount(loads, weights * (hits - share)) ** 2).sum() * count / (count - 1)) > 1e-20
    ):
        widening = (special.stdtrit(count - 1, 0.975) / special.ndtri(0.975)) ** 2
        independent = min(independent, share * (1 - share) / variance / widening)
    low, high = binomial_interval(np.array(share * independent), independent)
    return share, [float(low), float(high)]


def _by_cell(cells: np.ndarray, count: int, values: np.ndarray, statistic: Callable[..., Any]) -> np.ndarray:
    """[policies, count] from values [policies, visits]; NaN where there was no visit."""
    groups = np.split(values[:, cells.argsort()], np.bincount(cells, minlength=count).cumsum()[:-1], axis=1)
    return np.column_stack([statistic(own, axis=1) if own.size else np.full(len(values), np.nan) for own in groups])


@dataclass(frozen=True)
class Gathered:
    squares: dict[str, np.ndarray]
    """[policies, heights, squares], where an axis that a figure does not depend on has the length 1."""
    overall: list[dict[str, Any]]
    """For each policy."""


class _Visits(NamedTuple):
    """Of targets."""

    watched: np.ndarray
    """[policies, visits]"""
    cell: np.ndarray
    load: np.ndarray
    weight: np.ndarray
    """A visit stands for its part of its square's area."""

    @classmethod
    def of(cls, chance: np.ndarray, by_load: np.ndarray, grid: Grid) -> "_Visits":
        """`by_load` [loads, targets] has their cells."""
        cell = by_load.ravel()
        weight = grid.area_m2[cell % len(grid)] / np.bincount(cell)[cell]
        return cls(chance >= WATCHED, cell, np.indices(by_load.shape)[0].ravel(), weight)

    def share(self, name: str, grid: Grid, policy: int, level: int | None = None) -> dict[str, Any]:
        """Of the area, at all heights or at one."""
        among = self.cell >= 0 if level is None else self.cell // len(grid) == level
        if not among.any():
            return {f"{name}_share": None, f"{name}_interval": None}
        share, interval = share_and_interval(self.watched[policy, among], self.weight[among], self.load[among])
        return {f"{name}_share": share, f"{name}_interval": interval}


def gathered(
    grid: Grid,
    heights_m: Sequence[float],
    wanted_bps: float,
    loads: Sequence[Load],
    unannounced_cells: np.ndarray,
    steps: Sequence[Step],
) -> Gathered:
    rate, chance, guests_chance = (
        np.hstack([step[name] for step in steps]) for name in ("rate_bps", "chance", "unannounced")
    )
    square = np.concatenate([load.ue_square for load in loads])
    ue_load = np.arange(len(loads)).repeat(len(loads[0].ue_square))
    tracked = _Visits.of(chance, np.array([load.target_cell for load in loads]), grid)
    guests = _Visits.of(guests_chance, unannounced_cells, grid)
    count = len(grid)
    cells = count * len(heights_m)
    ground = {
        "median_rate_bps": _by_cell(square, count, rate, np.median),
        "percentile_5_rate_bps": _by_cell(square, count, rate, lambda own, axis: np.percentile(own, 5, axis)),
        "served_share": _by_cell(square, count, rate >= wanted_bps, np.mean),
        "ue_samples": np.bincount(square, minlength=count),
    }
    air = {
        "detection": _by_cell(tracked.cell, cells, chance, np.mean),
        "watched_share": _by_cell(tracked.cell, cells, tracked.watched, np.mean),
        "target_samples": np.bincount(tracked.cell, minlength=cells),
        "unannounced_share": _by_cell(guests.cell, cells, guests.watched, np.mean),
    }
    squares = {name: values.reshape(-1, 1, count) for name, values in ground.items()}
    squares |= {name: values.reshape(-1, len(heights_m), count) for name, values in air.items()}

    def watched(policy: int, level: int | None = None) -> dict[str, Any]:
        return tracked.share("watched", grid, policy, level) | guests.share("unannounced", grid, policy, level)

    overall = []
    for policy, own in enumerate(rate):
        served, interval = share_and_interval(own >= wanted_bps, np.ones(len(own)), ue_load)
        figures = {"served_share": served, "served_interval": interval} | watched(policy)
        figures |= {"median_rate_bps": float(np.median(own)), "percentile_5_rate_bps": float(np.percentile(own, 5))}
        by_height = [{"height_m": height} | watched(policy, level) for level, height in enumerate(heights_m)]
        overall.append(figures | {"heights": by_height if len(tracked.cell) else []})
    return Gathered(squares, overall)
