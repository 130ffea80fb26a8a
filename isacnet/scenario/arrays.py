"""Half-wavelength line arrays: responses and spatial correlation.

Element n responds with exp(jπ n u), where u = sin φ cos θ for azimuth φ from broadside and elevation θ.
"""

from functools import cache

import numpy as np


def direction(offset_m: np.ndarray, azimuth_rad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(φ, θ) of offsets [..., 3] from arrays whose broadside faces `azimuth_rad`."""
    x, y, z = np.moveaxis(offset_m, -1, 0)
    return np.arctan2(y, x) - azimuth_rad, np.arctan2(z, np.hypot(x, y))


def response(azimuth: np.ndarray, elevation: np.ndarray, num_antennas: int) -> np.ndarray:
    """Array responses [..., N], with elements of modulus 1."""
    out = np.ones((*np.broadcast_shapes(np.shape(azimuth), np.shape(elevation)), num_antennas), complex)
    step = np.exp(1j * np.pi * np.sin(azimuth) * np.cos(elevation))
    for n in range(1, num_antennas):
        out[..., n] = out[..., n - 1] * step
    return out


def toeplitz(first_column: np.ndarray) -> np.ndarray:
    """Hermitian Toeplitz matrices [..., N, N]."""
    n = first_column.shape[-1]
    lags = np.concatenate([first_column[..., :0:-1].conj(), first_column], axis=-1)
    return lags.take(np.arange(n)[:, None] - np.arange(n) + n - 1, axis=-1)


def local_scattering(
    azimuth: np.ndarray, elevation: np.ndarray, spread_deg: float, num_antennas: int, gain: np.ndarray | float = 1.0
) -> np.ndarray:
    """Covariances [..., N, N] with `gain` on the diagonal: Gaussian scattering in azimuth, to first order."""
    width = np.pi * np.radians(spread_deg) * np.cos(azimuth) * np.cos(elevation)
    decay = np.exp(-0.5 * (width[..., None] * np.arange(num_antennas)) ** 2) * np.asarray(gain)[..., None]
    return toeplitz(response(azimuth, elevation, num_antennas) * decay)


@cache
def _quadrature(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights for a mean over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


def beam_with_error(azimuth: np.ndarray, elevation: np.ndarray, error_rad: float, num_antennas: int) -> np.ndarray:
    """W of eq. W_tracking, [..., N, N]: the mean of w wᴴ over Gaussian errors in both angles, by quadrature."""
    nodes, weights = _quadrature(min(101, 5 + int(8 * error_rad * num_antennas) * 2))
    column = np.zeros((*azimuth.shape, num_antennas), complex)
    across = np.pi * np.sin(azimuth[..., None] + error_rad * nodes)
    for node, weight in zip(nodes, weights, strict=True):
        step = np.exp(1j * (across * np.cos(elevation[..., None] + error_rad * node)))
        turned = np.ones_like(step)
        for lag in range(num_antennas):
            column[..., lag] += turned @ (weight * weights)
            turned *= step
    return toeplitz(column / num_antennas)
