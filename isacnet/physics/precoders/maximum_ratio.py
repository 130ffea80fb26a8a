"""Maximum-ratio precoding: w ∝ ĥ."""

import numpy as np
import torch

from isacnet.compiled.statistics import Statistics
from isacnet.physics.draws import factor, gaussian
from isacnet.physics.estimation import Estimates, pilot_covariance
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.moments import Moments, Sampling, scale_for


def moments(network: Network, estimates: Estimates, ues: np.ndarray, aps: np.ndarray, sampling: Sampling) -> Moments:
    """In closed form: W = Φ/tr Φ, and hᴴw has the variance tr(C W)."""
    shaping = estimates.shaping[ues, aps]
    energy = torch.view_as_real(shaping).square().sum((1, 2, 3))
    precoder = shaping * scale_for(energy)[:, None, None]
    covariance = precoder @ precoder.mH
    same_pilot = torch.from_numpy(network.pilot_index[ues, None] == network.pilot_index).to(shaping.device)
    mean = torch.einsum("keij,eij->ek", estimates.shaping[:, aps].conj(), precoder) * same_pilot
    variance = torch.einsum("keij,eji->ek", estimates.covariance[:, aps], covariance).real
    return Moments(covariance, mean, variance)


def compiled_moments(sampling: Sampling, statistics: Statistics) -> None:
    """The compiled statistics start from the moments of MR, so nothing is left to replace."""


class Sampler:
    """ĥ ∝ C Γ^(−1/2) z, with one white observation z for all the UEs on a pilot at an AP."""

    def __init__(self, network: Network, ues: np.ndarray, aps: np.ndarray) -> None:
        observed, self.observation = np.unique(network.pilot_index[ues] * network.num_aps + aps, return_inverse=True)
        pilots, at = np.divmod(observed, network.num_aps)
        total = np.zeros((len(observed), network.num_antennas, network.num_antennas), complex)
        row, ue = np.nonzero(pilots[:, None] == network.pilot_index)
        for part in pieces(len(row), total[0].size if len(total) else 1):
            np.add.at(total, row[part], network.ue_covariance[ue[part], at[row[part]]] / network.noise_w)
        gamma = pilot_covariance(total, network.pilot_length * network.pilot_power_w)
        shaping = network.ue_covariance[ues, aps] @ factor(np.linalg.inv(gamma))[self.observation]
        self.shaping = shaping / np.linalg.norm(shaping, axis=(1, 2), keepdims=True).clip(1e-300)
        self.shape = total.shape[:2]

    def draw(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        return np.einsum("eij,tej->tei", self.shaping, gaussian(rng, trials, *self.shape)[:, self.observation])
