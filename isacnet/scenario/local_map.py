"""The flat map that geographic sites are put on: metres east and north of an origin (latitude, longitude)."""

from typing import Any

import numpy as np

# Beyond this the flat map is off by more than 0.1%, and a stray position such as 0, 0 is the likelier story.
FARTHEST_M = 500_000


def _projected(points: np.ndarray, origin_deg: np.ndarray, inverse: bool) -> np.ndarray:
    from pyproj import Proj

    project: Any = Proj(proj="aeqd", lat_0=origin_deg[0], lon_0=origin_deg[1], ellps="WGS84")
    return np.column_stack(project(*points.reshape(-1, 2).T.tolist(), inverse=inverse)).reshape(points.shape)


def in_metres(degrees: np.ndarray, origin_deg: np.ndarray) -> np.ndarray:
    """From [..., 2] longitudes and latitudes."""
    return _projected(degrees, origin_deg, False)


def in_degrees(points_m: np.ndarray, origin_deg: np.ndarray) -> np.ndarray:
    """To [..., 2] longitudes and latitudes."""
    return _projected(points_m, origin_deg, True)


def unbroken(degrees: np.ndarray) -> np.ndarray:
    """Lines [..., points, 2] that stay in one piece across the date line, by longitudes a little beyond ±180°."""
    return np.stack([np.unwrap(degrees[..., 0], period=360), degrees[..., 1]], axis=-1)
