"""Local partial MMSE precoding at one AP, and the moments of it that the SINR needs."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from isacnet.physics.estimation import pilot_covariance
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces

# A UE whose estimate holds less than this share of its channel counts as independent of the precoders.
_KNOWN_SHARE = 1e-5


class Sampling(NamedTuple):
    """How the moments are drawn. The default is fixed, so that every policy and the scorer see the same ones."""

    draws: int = 2048
    seed: int = 0


DEFAULT_SAMPLING = Sampling()


class Moments(NamedTuple):
    """Of the precoders w of an AP's U UEs, each scaled to E‖w‖² = 1."""

    covariance: np.ndarray
    """[U, N, N] W = E[w wᴴ]"""
    mean: np.ndarray
    """[U, K] E[hᴴw], which is zero off the link's own pilot."""
    correction: np.ndarray
    """[U, K] the variance of hᴴw, minus the tr(C W) that it would be if h and w were independent."""


@lru_cache(maxsize=32)
def _white(sampling: Sampling, size: int) -> np.ndarray:
    """CN(0, I), [draws, size]: Sobol points whose sample covariance is made exact, as MR's moments then are."""
    if 4 * size > sampling.draws:
        uniform = torch.from_numpy(np.random.default_rng(sampling.seed).random((sampling.draws, 2 * size)))
    else:
        uniform = torch.quasirandom.SobolEngine(2 * size, True, sampling.seed).draw(sampling.draws, dtype=torch.float64)
    white = torch.special.ndtri(uniform.clamp(1e-12, 1 - 1e-12)).numpy().view(complex) * np.sqrt(0.5)
    if 4 * size > sampling.draws:
        return white
    return white @ np.linalg.inv(np.linalg.cholesky(white.conj().T @ white / len(white))).conj().T


class LocalMmse:
    """w_k ∝ (Σ_i (ĥ_i ĥ_iᴴ + C_i − Φ_i) + I σ²/η̄)⁻¹ ĥ_k, over the UEs i that the AP serves.

    All estimates on one pilot are functions of one white vector, so a draw is `white` [draws, pilots, N].
    """

    def __init__(self, network: Network, ap: int) -> None:
        self.served = np.flatnonzero(network.serves[:, ap])
        self.pilots = np.unique(network.pilot_index[self.served])
        self.num_ues = network.num_ues
        heard = np.flatnonzero(np.isin(network.pilot_index, self.pilots))
        pilot = np.searchsorted(self.pilots, network.pilot_index[heard])
        covariance = network.ue_covariance[heard, ap] / network.noise_w
        energy = network.pilot_length * network.pilot_power_w
        total = np.tensordot(np.arange(len(self.pilots))[:, None] == pilot, covariance, 1)
        if network.outside and network.outside.pilot_gain is not None:
            stray = network.outside.pilot_gain[self.pilots, ap] / network.noise_w
            total += stray[:, None, None] * np.eye(network.num_antennas)
        root = np.linalg.cholesky(pilot_covariance(total, energy))
        # ĥ = shaping · white
        shaping = np.sqrt(energy) * covariance @ np.linalg.inv(root).conj().mT[pilot]
        known = (abs(shaping) ** 2).sum((1, 2)) > _KNOWN_SHARE * np.einsum("kii->k", covariance).real
        kept = known | network.serves[heard, ap]
        self._heard, self._pilot, self._shaping = heard[kept], pilot[kept], shaping[kept]
        self._own = own = np.searchsorted(self._heard, self.served)
        error = covariance[kept][own] - self._shaping[own] @ self._shaping[own].conj().mT
        self._regulariser = error.sum(axis=0) + np.eye(network.num_antennas) / network.pilot_power_w

    def _estimates(self, white: np.ndarray, ues: np.ndarray | slice) -> np.ndarray:
        """[draws, UEs, N]"""
        return (white.transpose(1, 0, 2)[self._pilot[ues]] @ self._shaping[ues].mT).transpose(1, 0, 2)

    def precoders(self, white: np.ndarray) -> np.ndarray:
        """[draws, U, N], not yet scaled."""
        own = self._estimates(white, self._own)
        count, n = own.shape[1:]
        if count >= n:
            return np.linalg.solve(own.mT @ own.conj() + self._regulariser, own.mT).mT
        # The same by the push-through identity, with a smaller system.
        weighted = own @ np.linalg.inv(self._regulariser).T
        return np.linalg.solve(weighted @ own.conj().mT + np.eye(count), weighted)

    def _draws(self, sampling: Sampling) -> Iterator[np.ndarray]:
        count, n = len(self.served), len(self._regulariser)
        white = _white(sampling, len(self.pilots) * n).reshape(sampling.draws, -1, n)
        return (white[part] for part in pieces(sampling.draws, (len(self._heard) + min(count, n)) * (n + count)))

    def scale(self) -> np.ndarray:
        """[U] what makes E‖w‖² = 1."""
        energy = sum((abs(self.precoders(white)) ** 2).sum((0, 2)) for white in self._draws(DEFAULT_SAMPLING))
        return np.sqrt(np.divide(DEFAULT_SAMPLING.draws, energy, out=np.zeros(len(self.served)), where=energy > 0))

    def moments(self, sampling: Sampling = DEFAULT_SAMPLING) -> Moments:
        """Only the estimates are drawn; their errors are independent of w, and enter through W."""
        count, n = len(self.served), len(self._regulariser)
        covariance, mean, square = np.zeros((count, n, n), complex), 0j, 0.0
        for white in self._draws(sampling):
            precoders = self.precoders(white)
            by_ue = np.ascontiguousarray(precoders.transpose(1, 0, 2))
            covariance += by_ue.mT @ by_ue.conj()
            received = precoders @ self._estimates(white, slice(None)).conj().mT
            mean, square = mean + received.sum(axis=0), square + (received.real**2 + received.imag**2).sum(axis=0)
        energy = np.einsum("uii->u", covariance).real
        inverse = np.divide(1, energy, out=np.zeros(count), where=energy > 0)[:, None]
        covariance *= inverse[..., None]
        mean = mean * np.sqrt(inverse / sampling.draws) * (self._pilot[self._own, None] == self._pilot)
        independent = np.einsum("kij,uji->uk", self._shaping @ self._shaping.conj().mT, covariance).real
        means, corrections = np.zeros((count, self.num_ues), complex), np.zeros((count, self.num_ues))
        means[:, self._heard], corrections[:, self._heard] = mean, square * inverse - abs(mean) ** 2 - independent
        return Moments(covariance, means, corrections)
