"""Offsets, distances and neighbours. With a `wrap_m` the ground repeats, and the nearest image counts."""

import numpy as np
from scipy.spatial import KDTree


def _nearest_image(offset_m: np.ndarray, wrap_m: float | None) -> np.ndarray:
    return offset_m if wrap_m is None else offset_m - wrap_m * np.round(offset_m / wrap_m)


def offset_m(to_m: np.ndarray, from_m: np.ndarray, wrap_m: float | None) -> np.ndarray:
    """Between positions [..., 3] that broadcast."""
    offset = to_m - from_m
    if wrap_m is not None:
        offset[..., :2] = _nearest_image(offset[..., :2], wrap_m)
    return offset


def apart_m(first_m: np.ndarray, second_m: np.ndarray, wrap_m: float | None, axes: int = 3) -> np.ndarray:
    """The same, with no array of offsets. With two `axes` it is along the ground."""
    steps = (first_m[..., axis] - second_m[..., axis] for axis in range(axes))
    return np.sqrt(sum(_nearest_image(step, wrap_m if axis < 2 else None) ** 2 for axis, step in enumerate(steps)))


def neighbours(position_m: np.ndarray, wrap_m: float | None) -> KDTree:
    """For positions with two or three axes."""
    if wrap_m is None:
        return KDTree(position_m)
    # Twice, since the remainder of a tiny negative number rounds up to the period.
    inside = np.column_stack([position_m[:, :2] % wrap_m % wrap_m, position_m[:, 2:]])
    return KDTree(inside, boxsize=[wrap_m, wrap_m, 0][: position_m.shape[1]])
