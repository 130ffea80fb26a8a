"""Which listeners a detector joins for each target, and which transmitters' echoes it looks for."""

import numpy as np

from isacnet.config import Detection
from isacnet.physics.network import Network
from isacnet.scenario.association import strongest

JOINED_LISTENERS = 4
"""Of `lrt`, unless a target has more of its own."""
BRIGHTEST = 8
"""The transmitters whose echoes `glrt-local` and `lrt` look for."""


def listeners_of(network: Network, settings: Detection) -> np.ndarray:
    """[L, M] the APs whose signals go into each target's test.

    `lrt` adds to a target's own the strongest of those that listen anyway. A scan's regions keep their own.
    """
    if settings.detector != "lrt" or network.region_size_m is not None:
        return network.listens
    own = network.listens & (network.target_gain > 0)
    first_own = np.where(own, np.inf, network.target_gain)
    return network.listens | strongest(first_own, network.listens.sum(axis=0) > 0, JOINED_LISTENERS)


def rcs_correlation(view_m: np.ndarray, settings: Detection) -> np.ndarray:
    """[..., A, A] a Cholesky factor of the RCS's correlation between a target's offsets [..., A, 3] to some APs."""
    identity = np.eye(view_m.shape[-2])
    # Gaussian in the chord between the directions of view. In the angle itself it would not be a covariance.
    view = view_m / np.linalg.norm(view_m, axis=-1, keepdims=True).clip(1e-9)
    chord = ((view[..., None, :] - view[..., None, :, :]) ** 2).sum(axis=-1)
    kernel = np.exp(-chord / (2 * np.radians(settings.rcs_correlation_deg) ** 2))
    return np.linalg.cholesky((kernel + 1e-9 * identity) / (1 + 1e-9))
