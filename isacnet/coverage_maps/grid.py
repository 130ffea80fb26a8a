"""The area, the squares that it is cut into, and random places in them."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.text import figure

_ARC_STEPS = 16
_ATTEMPTS = 200


def discs(centres_m: np.ndarray, radius_m: float) -> Any:
    spots = shapely.points(np.unique(centres_m[:, :2], axis=0))
    return shapely.union_all(shapely.buffer(spots, radius_m, quad_segs=_ARC_STEPS))


def usual_side_m(area: Any, num_aps: int) -> float:
    """A round length that gives some hundreds of squares, and more for a city."""
    least = math.sqrt(area.area / max(250, num_aps / 4))
    return next(
        step * 10.0**power for power in itertools.count() for step in (1, 2, 3, 5, 7) if step * 10**power >= least
    )


def _touched_cells(area: Any, side_m: float) -> np.ndarray:
    """By halving, since a city's area fills little of its bounding box."""
    low, high = np.floor(np.reshape(area.bounds, (2, 2)) / side_m).astype(np.int64)
    cells, size = low[None], 2 ** int((high - low).max()).bit_length()
    while size > 1:
        size //= 2
        cells = (cells[:, None] + size * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])).reshape(-1, 2)
        cells = cells[shapely.intersects(area, shapely.box(*(cells * side_m).T, *((cells + size) * side_m).T))]
        _check_count(len(cells) // 2, side_m, area)
    return cells[np.lexsort(cells.T)]


def _check_count(count: float, side_m: float, area: Any) -> None:
    if count > limits.SQUARES:
        raise InputError(
            f"--square-m {side_m:g} is too small for an area of {figure(area.area / 1e6)} km²: it would take over "
            f"{limits.SQUARES:,} squares; try {usual_side_m(area, 0):g}"
        )


@dataclass(frozen=True)
class Grid:
    area: Any
    side_m: float
    cells: np.ndarray
    """[squares, 2] the south-west corners, in sides."""
    pieces: np.ndarray
    """The part of the area in each."""

    @classmethod
    def over(cls, area: Any, side_m: float) -> "Grid":
        if not 0 < side_m <= 1e6:
            raise InputError(f"--square-m must be above 0 and at most 1000000, not {side_m:g}")
        _check_count(area.area / side_m / side_m, side_m, area)
        shapely.prepare(area)
        cells = _touched_cells(area, side_m)
        _check_count(len(cells), side_m, area)
        pieces = shapely.box(*(cells * side_m).T, *((cells + 1) * side_m).T)
        # Each against only the parts that it meets, which is much quicker for a city's many patches.
        parts = shapely.STRtree(shapely.get_parts(area))
        for index in np.flatnonzero(~shapely.covers(area, pieces)):
            pieces[index] &= shapely.multipolygons(parts.geometries[parts.query(pieces[index])])
        kept = shapely.area(pieces) > 1e-3 * shapely.area(pieces).max()
        return cls(area, side_m, cells[kept], pieces[kept])

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def area_m2(self) -> np.ndarray:
        return shapely.area(self.pieces)

    @property
    def centres_m(self) -> np.ndarray:
        return (self.cells + 0.5) * self.side_m

    @property
    def corners_m(self) -> np.ndarray:
        """[squares, 4, 2], anticlockwise from the south-west."""
        return (self.cells[:, None] + np.array([[0, 0], [1, 0], [1, 1], [0, 1]])) * self.side_m

    def patches_m(self) -> tuple[list[np.ndarray], np.ndarray]:
        """To draw: the rim [corners, 2] of each connected part of the area within a square, and that square."""
        parts, square = shapely.get_parts(shapely.simplify(self.pieces, self.side_m / 50), return_index=True)
        flat = shapely.area(parts) > 0
        return [shapely.get_coordinates(part.exterior) for part in parts[flat]], square[flat]

    def outline_m(self) -> np.ndarray:
        """[segments, 2, 2]"""
        rings = shapely.get_rings(shapely.get_parts(self.area.simplify(self.side_m / 50)))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        return np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]

    def places_m(self, squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random place of the area in each of some squares."""
        pieces, todo = self.pieces[squares], np.arange(len(squares))
        bounds, found = shapely.bounds(pieces), shapely.get_coordinates(shapely.point_on_surface(pieces))
        for _ in range(_ATTEMPTS):
            tried = rng.uniform(bounds[todo, :2], bounds[todo, 2:])
            inside = shapely.contains_xy(pieces[todo], *tried.T)
            found[todo[inside]], todo = tried[inside], todo[~inside]
            if not len(todo):
                break
        return found
