"""Random positions, and the regions and cells of the detection phase."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from isacnet.config import Scenario
from isacnet.support.errors import InputError

Split = Literal["test", "validation", "train"]
_ATTEMPTS = 2000
SPLITS: tuple[Split, ...] = ("test", "validation", "train")


def generator(seed: int, split: Split, *purpose: int) -> np.random.Generator:
    """A random stream. No stream of one split equals any of another, whatever the seeds."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2^63 − 1, not {seed!r}")
    if split not in SPLITS:
        raise InputError(f"split must be one of {', '.join(SPLITS)}, not {split!r}")
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=(SPLITS.index(split), *purpose)))


@dataclass(frozen=True)
class Area:
    """A rectangle, or the disc inside a square."""

    corner_m: np.ndarray
    size_m: np.ndarray
    disc: bool = False

    @classmethod
    def square(cls, scenario: Scenario) -> "Area":
        return cls(np.zeros(2), np.full(2, scenario.side_m))

    @classmethod
    def circle(cls, centre_m: np.ndarray, radius_m: float) -> "Area":
        return cls(centre_m - radius_m, np.full(2, 2 * radius_m), disc=True)

    @classmethod
    def around(cls, position_m: np.ndarray) -> "Area":
        """The bounding box, widened to at least 100 m a side."""
        low, high = position_m[:, :2].min(axis=0), position_m[:, :2].max(axis=0)
        size = np.maximum(high - low, 100)
        return cls((low + high - size) / 2, size)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        unit = rng.random((count, 2))
        if self.disc:
            radius, angle = np.sqrt(unit[:, :1]) / 2, 2 * np.pi * unit[:, 1]
            unit = 0.5 + radius * np.column_stack([np.cos(angle), np.sin(angle)])
        return self.corner_m + unit * self.size_m

    def contains(self, ground_m: np.ndarray) -> np.ndarray:
        from_centre = 2 * (ground_m - self.corner_m) / self.size_m - 1
        return np.linalg.norm(from_centre, 2 if self.disc else np.inf, axis=1) <= 1


def _within_reach(s: Scenario, area: Area, ap_m: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly over the part of the area that is near some AP. Only cells beside one are tried: cities are sparse."""
    if s.reach_m is None:
        return area.sample(count, rng)
    around, cell_m = np.indices((3, 3)).reshape(2, -1).T - 1, min(s.reach_m, area.size_m.max())
    sites = (ap_m[:, None, :2] + s.side_m * around).reshape(-1, 2) if s.wrap_around else ap_m[:, :2]
    cells = np.unique(((sites[:, None] - area.corner_m) // cell_m + around).reshape(-1, 2), axis=0)
    tree, found = KDTree(sites), np.zeros((0, 2))
    for _ in range(_ATTEMPTS):
        tried = area.corner_m + cell_m * (rng.choice(cells, size := 4 * count + 64) + rng.random((size, 2)))
        found = np.vstack([found, tried[area.contains(tried) & (tree.query(tried)[0] <= s.reach_m)]])
        if len(found) >= count:
            return found[:count]
    raise InputError(f"next to none of the area lies within scenario.reach_m, {s.reach_m:g} m, of an AP")


def _raised(ground_m: np.ndarray, height_m: np.ndarray | float) -> np.ndarray:
    return np.column_stack([ground_m, np.broadcast_to(height_m, len(ground_m))])


def place_aps(scenario: Scenario, area: Area, rng: np.random.Generator) -> np.ndarray:
    count = scenario.num_aps
    if scenario.ap_layout == "uniform":
        return _raised(area.sample(count, rng), scenario.ap_height_m)
    streets = math.ceil(count / 6)
    start, heading = area.sample(streets, rng), rng.uniform(0, np.pi, streets)
    street = rng.integers(streets, size=count)
    along = rng.uniform(-1, 1, (count, 1)) * rng.uniform(20, 250, streets)[street, None]
    return _raised(
        start[street] + along * np.column_stack([np.cos(heading), np.sin(heading)])[street], scenario.ap_height_m
    )


def place_ues(scenario: Scenario, area: Area, ap_position_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if scenario.ue_cluster_radius_m is None:
        return _raised(_within_reach(scenario, area, ap_position_m, scenario.num_ues, rng), scenario.ue_height_m)
    offset = Area.circle(np.zeros(2), scenario.ue_cluster_radius_m).sample(scenario.num_ues, rng)
    return _raised(
        offset + ap_position_m[rng.integers(len(ap_position_m), size=scenario.num_ues), :2], scenario.ue_height_m
    )


def place_targets(scenario: Scenario, area: Area, ap_position_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    ground_m = _within_reach(scenario, area, ap_position_m, scenario.num_targets, rng)
    return _raised(ground_m, rng.uniform(*scenario.target_height_m, scenario.num_targets))


def grid_offsets(counts: np.ndarray, size_m: np.ndarray) -> np.ndarray:
    """The centres of the equal boxes that fill a box of `size_m`, measured from its centre."""
    return ((np.indices(tuple(counts)).reshape(len(counts), -1).T + 0.5) / counts - 0.5) * size_m


def regions(scenario: Scenario, area: Area) -> tuple[np.ndarray, np.ndarray]:
    """Centres [S, 3] and common size [3] of the sensing regions, on the squarest grid that has S cells."""
    count = scenario.num_regions
    rows = max(d for d in range(1, math.isqrt(count) + 1) if count % d == 0)
    grid = np.array([count // rows, rows])
    low, high = scenario.target_height_m
    centres = area.corner_m + area.size_m / 2 + grid_offsets(grid, area.size_m)
    return _raised(centres, (low + high) / 2), np.append(area.size_m / grid, high - low)


def inspected_cells(
    scenario: Scenario, centres_m: np.ndarray, size_m: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The centre of a random cell of each region, and the cells' size."""
    cells = np.array(scenario.cells_per_region)
    return centres_m + ((rng.integers(cells, size=centres_m.shape) + 0.5) / cells - 0.5) * size_m, size_m / cells
