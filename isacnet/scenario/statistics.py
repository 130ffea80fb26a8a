"""The channel statistics of any (node, AP) pairs, from where the nodes stand and which way the arrays face."""

from functools import partial
from typing import Any

import numpy as np

from isacnet.config import Scenario
from isacnet.physics.pairs import LazyPairs, pieces
from isacnet.scenario import arrays, geometry
from isacnet.scenario.distances import offset_m

# Positions [M, 3] and azimuths [M].
Aps = tuple[np.ndarray, np.ndarray]


def _direction(s: Scenario, node_m: np.ndarray, ap_m: np.ndarray, facing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return arrays.direction(offset_m(node_m, ap_m, s.wrap_side_m), facing)


def _scattered(s: Scenario, ue_m: np.ndarray, ap_m: np.ndarray, facing: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return arrays.local_scattering(*_direction(s, ue_m, ap_m, facing), s.angular_spread_deg, s.num_antennas, gain)


def _lags(
    s: Scenario, spread_deg: float, node_m: np.ndarray, ap_m: np.ndarray, facing: np.ndarray, gain: np.ndarray
) -> np.ndarray:
    from isacnet.compiled.propagation import scattering_lags

    return scattering_lags(node_m, ap_m, facing, gain, spread_deg, s.wrap_side_m or 0, s.num_antennas)


def _uncorrelated(s: Scenario, *given: np.ndarray) -> np.ndarray:
    return given[-1][..., None, None] * np.eye(s.num_antennas, dtype=complex)


def _steering(s: Scenario, target_m: np.ndarray, ap_m: np.ndarray, facing: np.ndarray) -> np.ndarray:
    return arrays.response(*_direction(s, target_m, ap_m, facing), s.num_antennas)


def _tracking_beam(s: Scenario, target_m: np.ndarray, ap_m: np.ndarray, facing: np.ndarray) -> np.ndarray:
    return arrays.beam_with_error(*_direction(s, target_m, ap_m, facing), s.pointing_error_rad, s.num_antennas)


def _scanning_beam(
    s: Scenario, size_m: np.ndarray, centre_m: np.ndarray, ap_m: np.ndarray, facing: np.ndarray
) -> np.ndarray:
    """W of eq. W_detection: the mean of w wᴴ over the centres of the region's cells."""
    n, cells = s.num_antennas, geometry.grid_offsets(np.array(s.cells_per_region), size_m)
    column = np.zeros((*(centre_m - ap_m).shape[:-1], n), complex)
    for part in pieces(len(cells), column.size):
        column += _steering(s, centre_m[..., None, :] + cells[part], ap_m[..., None, :], facing[..., None]).sum(axis=-2)
    return arrays.toeplitz(column / (n * len(cells)))


def covariances(s: Scenario, ue_m: np.ndarray, aps: Aps, gain: Any, placed: bool) -> LazyPairs:
    """Measured gains without positions say nothing of directions, so their fading is uncorrelated."""
    compute = partial(_scattered, s) if placed else partial(_uncorrelated, s)
    lags = partial(_lags, s, s.angular_spread_deg) if placed else None
    return LazyPairs(compute, (ue_m,), aps, (s.num_antennas, s.num_antennas), gain, lags=lags)


def steering(s: Scenario, target_m: np.ndarray, aps: Aps) -> LazyPairs:
    return LazyPairs(partial(_steering, s), (target_m,), aps, (s.num_antennas,), lags=partial(_lags, s, 0))


def beams(s: Scenario, target_m: np.ndarray, aps: Aps, region_m: np.ndarray | None) -> LazyPairs:
    compute = partial(_tracking_beam, s) if region_m is None else partial(_scanning_beam, s, region_m)
    return LazyPairs(compute, (target_m,), aps, (s.num_antennas, s.num_antennas))
