"""The largest connected holes of a map, named by where they lie."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from isacnet.coverage_maps.grid import Grid
from isacnet.scenario.deployment import Deployment
from isacnet.scenario.local_map import in_degrees
from isacnet.support.text import figure, label

HOLE_UNDER = 0.5
_MOST = 3
_COMPASS = "north north-east east south-east south south-west west north-west".split()


def _place(point_m: np.ndarray, sites: Deployment) -> dict[str, Any]:
    assert sites.aps
    ap = int(np.linalg.norm(sites.aps.position_m[:, :2] - point_m, axis=1).argmin())
    east, north = point_m - sites.aps.position_m[ap, :2]
    side = _COMPASS[round(math.atan2(east, north) / (math.pi / 4)) % 8]
    words = f"{figure(math.hypot(east, north), 2)} m {side} of {label('AP', sites.aps.name, ap)}"
    place: dict[str, Any] = {"x_m": float(point_m[0]), "y_m": float(point_m[1])}
    if sites.origin_deg is None:
        return place | {"place": f"{words}, at x {point_m[0]:.0f} m, y {point_m[1]:.0f} m"}
    lon, lat = in_degrees(point_m, sites.origin_deg).tolist()
    return place | {"lat": lat, "lon": lon, "place": f"{words}, at {lat:.5f}, {lon:.5f}"}


def largest_holes(grid: Grid, shares: np.ndarray, sites: Deployment) -> list[dict[str, Any]]:
    """Of squares that touch along a side, and in each of which most visits failed."""
    if not len(bad := np.flatnonzero(shares < HOLE_UNDER)):
        return []
    pairs = KDTree(grid.cells[bad]).query_pairs(1.1, output_type="ndarray")
    touching = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(bad), len(bad)))
    hole, area_m2, found = connected_components(touching, directed=False)[1], grid.area_m2[bad], []
    for index in np.argsort(-np.bincount(hole, area_m2), kind="stable")[:_MOST]:
        own, centres_m = area_m2[hole == index], grid.centres_m[bad[hole == index]]
        # The middle of a bent hole may lie outside it.
        middle = np.linalg.norm(centres_m - np.average(centres_m, axis=0, weights=own), axis=1).argmin()
        found.append({"area_m2": float(own.sum())} | _place(centres_m[middle], sites))
    return found
