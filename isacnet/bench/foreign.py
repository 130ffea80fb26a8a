"""Networks whose UE channels owe nothing to the scenario generator, as if from another simulator."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from isacnet.physics.draws import gaussian
from isacnet.physics.network import Network
from isacnet.scenario.association import strongest
from isacnet.scenario.geometry import generator

_STREAM = 300


def _exponential(rng: np.random.Generator, pairs: tuple[int, ...], n: int) -> np.ndarray:
    lag = np.arange(n)[:, None] - np.arange(n)
    return rng.uniform(0, 0.95, (*pairs, 1, 1)) ** np.abs(lag) * np.exp(2j * np.pi * rng.random((*pairs, 1, 1)) * lag)


def _few_paths(rng: np.random.Generator, pairs: tuple[int, ...], n: int) -> np.ndarray:
    """Singular, and with no array structure at all."""
    paths = gaussian(rng, *pairs, n, 2)
    return paths @ paths.conj().swapaxes(-1, -2) / 2


def with_foreign_channels(network: Network, seed: int) -> Network:
    """Three-slope path loss with 8 dB of shadowing, random pilots, unequal budgets and 2 to 6 APs a UE."""
    rng = generator(seed, "test", _STREAM)
    assert network.ue_position_m is not None and network.ap_position_m is not None
    km = cdist(network.ue_position_m, network.ap_position_m) / 1000
    loss_db = 140.7 + 15 * np.log10(km.clip(0.05)) + 20 * np.log10(km.clip(0.01)) + 8 * rng.standard_normal(km.shape)
    gain = 10 ** (-loss_db / 10)
    correlation = (_exponential, _few_paths)[seed % 2](rng, gain.shape, network.num_antennas)
    transmits = network.listens.sum(axis=0) == 0
    return replace(
        network,
        ue_covariance=gain[..., None, None] * correlation,
        serves=np.concatenate([strongest(row[None], transmits, int(rng.integers(2, 7))) for row in gain]),
        pilot_index=rng.integers(network.pilot_length, size=network.num_ues),
        ap_power_w=rng.choice([0.2, 1.0, 5.0], network.num_aps),
        pilot_power_w=float(rng.choice([0.01, 0.1])),
    )
