"""Path gains and spatial correlation of many pairs of nodes at once."""

import math

import numpy as np

from isacnet.kernels import propagation
from isacnet.kernels.compiling import plain


def ue_gain_by_pair(
    law: tuple[float, ...],
    line_of_sight: bool,
    keys: list[int],
    of_ues: tuple[np.ndarray, np.ndarray],
    of_aps: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """[K, A] from positions [K, 3] and [·, A, 3], each with the nodes' numbers. `law` is the first fields of `Law`."""
    whole = propagation.Law._make([*map(float, law), line_of_sight, *map(np.uint64, keys)])
    ues = plain(of_ues[0]), plain(of_ues[1], np.uint64)
    aps = plain(of_aps[0].mT), plain(of_aps[1], np.uint64)
    gain = np.empty((len(ues[1]), aps[1].shape[1]))
    propagation.ue_gain_by_pair(whole, *ues, *aps, np.empty((4, gain.shape[1])), gain)
    return gain


def scattering_lags(
    node_m: np.ndarray, ap_m: np.ndarray, facing: np.ndarray, gain: np.ndarray, spread_deg: float, wrap_m: float, n: int
) -> np.ndarray:
    """[APs, 2N − 1, nodes] the Toeplitz covariances of line arrays in short, with the gains [nodes, APs]."""
    lags = np.empty((len(ap_m), 2 * n - 1, len(node_m)))
    geometry = plain(node_m.T), plain(ap_m), plain(facing), math.radians(spread_deg), float(wrap_m)
    propagation.local_scattering(*geometry, plain(gain), np.empty((5, len(node_m))), lags)
    return lags
