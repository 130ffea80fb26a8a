"""The flat map that geographic sites are put on: metres east and north of an origin (latitude, longitude)."""

from typing import Any

import numpy as np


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
