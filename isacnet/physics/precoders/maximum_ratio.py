"""Maximum-ratio precoding: w ∝ ĥ."""

import numpy as np
import torch
from torch import Tensor

from isacnet.compiled.statistics import Statistics
from isacnet.physics.draws import factor, gaussian
from isacnet.physics.estimation import Estimates, pilot_covariance
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.known import Known
from isacnet.physics.precoders.moments import Moments, Sampling, at_all_ues, scale_for


def precode(known: Known) -> Tensor:
    """The estimates themselves."""
    return known.channel


def moments(estimates: Estimates, serves: np.ndarray, sampling: Sampling) -> Moments:
    """In closed form: W = E[ĥ ĥᴴ]/E‖ĥ‖², and hᴴw has the variance tr(C W), less what a direct path makes certain."""
    ap, ue = serves.T.nonzero()
    links = np.arange(len(ue))
    shaping = estimates.shaping[ue, ap]
    direct = torch.zeros_like(shaping[..., 0]) if estimates.direct_path is None else estimates.direct_path[ue, ap]
    estimated = shaping @ shaping.mH + direct[..., None] * direct[..., None, :].conj()
    scale = scale_for(estimated.diagonal(0, 1, 2).real.sum(1))
    covariance = estimated * scale.square()[:, None, None]

    row, mate = (estimates.pilot_index[ue, None] == estimates.pilot_index).nonzero()
    variance = at_all_ues(estimates.covariance, ap, covariance)
    mean = shaping.new_zeros(variance.shape)
    mean[row, mate] = (estimates.shaping[mate, ap[row]].conj() * shaping[row]).sum((1, 2)) * scale[row]
    certain = torch.zeros_like(variance)
    certain[links, ue] = (direct * direct.conj()).real.sum(1) * scale
    return Moments(covariance, mean + certain, variance - certain.square(), (scale > 0).to(scale), scale.to(mean))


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
