"""Networks that might be the true one, given a believed one and the size of its errors."""

from dataclasses import replace

import numpy as np

from isacnet.physics.network import Network


def drawn_around(believed: Network, rng: np.random.Generator, count: int = 1) -> list[Network]:
    """The network with each UE–AP gain off by a log-normal error of its `gain_error_db`, under the same roles.

    The errors come in opposite pairs, so that few draws give a good mean.
    """
    networks = []
    for number in range(count):
        if number % 2 == 0:
            error_db = (believed.gain_error_db or 0) * rng.standard_normal(believed.serves.shape)
        factor = 10 ** ((-1) ** number * error_db / 10)
        networks.append(replace(believed, check=False, **believed.scaled_channels(factor)))
    return networks
