"""Networks that might be the true one, given a believed one and the size of its errors."""

from dataclasses import replace

import numpy as np

from isacnet.physics.network import Network
from isacnet.physics.pairs import scaled


def drawn_around(believed: Network, rng: np.random.Generator) -> Network:
    """The network with each UE–AP gain off by a log-normal error of its `gain_error_db`, under the same roles."""
    error_db = (believed.gain_error_db or 0) * rng.standard_normal(believed.serves.shape)
    return replace(believed, check=False, ue_covariance=scaled(believed.ue_covariance, 10 ** (error_db / 10)))
