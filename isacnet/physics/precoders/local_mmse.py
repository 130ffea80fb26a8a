"""Local partial MMSE precoding: w_k ∝ (Σ_i η_i (ĥ_i ĥ_iᴴ + C_i − Φ_i) + σ² I)⁻¹ ĥ_k, over the UEs i that an AP serves.

η_i is UE i's pilot power. The moments have no closed form. Only the estimates are drawn; their errors are independent
of w, and enter through W.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from isacnet.physics.draws import gaussian
from isacnet.physics.estimation import Estimates, pilot_covariance
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.moments import DEFAULT_SAMPLING, Moments, Sampling, scale_for, white_draws

# A UE whose estimate holds less than this share of its channel counts as independent of the precoders.
_KNOWN_SHARE = 1e-5


def _moments_at(network: Network, estimates: Estimates, ap: int, sampling: Sampling) -> Moments:
    """Of the links of one AP, in the order of their UEs."""
    served = np.flatnonzero(network.serves[:, ap])
    pilots = np.unique(network.pilot_index[served])
    heard = np.flatnonzero(np.isin(network.pilot_index, pilots))
    own = heard.searchsorted(served)
    shaping = estimates.shaping[heard, ap]
    known = shaping @ shaping.mH
    n = network.num_antennas

    # All estimates on one pilot are functions of one white vector.
    white = torch.from_numpy(white_draws(sampling, len(pilots) * n)).to(shaping).view(sampling.draws, -1, n)
    drawn = torch.einsum("kij,dkj->dki", shaping, white[:, pilots.searchsorted(network.pilot_index[heard])])
    power_w = estimates.pilot_energy[served] / network.pilot_length
    error = estimates.covariance[served, ap] - known[own]
    regulariser = (power_w[:, None, None] * error).sum(0) + torch.eye(n).to(error)
    system = (power_w * drawn[:, own].mT) @ drawn[:, own].conj() + regulariser
    precoders = torch.linalg.solve(system, drawn[:, own].mT).mT
    precoders = precoders * scale_for(torch.view_as_real(precoders).square().sum((2, 3)).mean(0))[:, None]

    covariance = torch.einsum("dui,duj->uij", precoders, precoders.conj()) / sampling.draws
    received = precoders @ drawn.mH
    same_pilot = torch.from_numpy(network.pilot_index[served, None] == network.pilot_index[heard]).to(shaping.device)
    mean = received.mean(0) * same_pilot
    spread = torch.view_as_real(received).square().sum(-1).mean(0) - torch.view_as_real(mean).square().sum(-1)
    # Were h independent of w, the variance would be tr(C W). The part of h that the AP knows is not.
    variance = torch.einsum("kij,uji->uk", estimates.covariance[:, ap], covariance).real
    correction = spread - torch.einsum("kij,uji->uk", known, covariance).real
    columns = torch.from_numpy(heard).to(shaping.device)
    everywhere = mean.new_zeros(variance.shape).index_add(1, columns, mean)
    return Moments(covariance, everywhere, variance.index_add(1, columns, correction))


def moments(network: Network, estimates: Estimates, ues: np.ndarray, aps: np.ndarray, sampling: Sampling) -> Moments:
    """Of all data links, which are given in the order of their UEs."""
    by_ap = [_moments_at(network, estimates, ap, sampling) for ap in np.unique(aps).tolist()]
    order = aps.argsort(kind="stable").argsort()
    return Moments(*(torch.cat(parts)[order] for parts in zip(*by_ap, strict=True)))


class MomentsAtAp(NamedTuple):
    """`Moments` of an AP's U links, as the NumPy statistics take them."""

    covariance: np.ndarray
    mean: np.ndarray
    correction: np.ndarray
    """[U, K] the variance of hᴴw, minus the tr(C W) that it would be if h and w were independent."""


class LocalMmse:
    """The NumPy twin, at one AP and with one pilot power. A draw is `white` [draws, pilots, N]."""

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
        self._heard = heard[kept]
        self._pilot = pilot[kept]
        self._shaping = shaping[kept]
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
        count = len(self.served)
        n = len(self._regulariser)
        white = white_draws(sampling, len(self.pilots) * n).reshape(sampling.draws, -1, n)
        return (white[part] for part in pieces(sampling.draws, (len(self._heard) + min(count, n)) * (n + count)))

    def scale(self) -> np.ndarray:
        """[U] what makes E‖w‖² = 1."""
        energy = sum((abs(self.precoders(white)) ** 2).sum((0, 2)) for white in self._draws(DEFAULT_SAMPLING))
        return np.sqrt(np.divide(DEFAULT_SAMPLING.draws, energy, out=np.zeros(len(self.served)), where=energy > 0))

    def moments(self, sampling: Sampling = DEFAULT_SAMPLING) -> MomentsAtAp:
        count = len(self.served)
        n = len(self._regulariser)
        covariance = np.zeros((count, n, n), complex)
        mean = 0j
        square = 0.0
        for white in self._draws(sampling):
            precoders = self.precoders(white)
            by_ue = np.ascontiguousarray(precoders.transpose(1, 0, 2))
            covariance += by_ue.mT @ by_ue.conj()
            received = precoders @ self._estimates(white, slice(None)).conj().mT
            mean = mean + received.sum(axis=0)
            square = square + (received.real**2 + received.imag**2).sum(axis=0)
        energy = np.einsum("uii->u", covariance).real
        inverse = np.divide(1, energy, out=np.zeros(count), where=energy > 0)[:, None]
        covariance *= inverse[..., None]
        mean = mean * np.sqrt(inverse / sampling.draws) * (self._pilot[self._own, None] == self._pilot)
        independent = np.einsum("kij,uji->uk", self._shaping @ self._shaping.conj().mT, covariance).real
        means = np.zeros((count, self.num_ues), complex)
        corrections = np.zeros((count, self.num_ues))
        means[:, self._heard] = mean
        corrections[:, self._heard] = square * inverse - abs(mean) ** 2 - independent
        return MomentsAtAp(covariance, means, corrections)


class Sampler:
    """Scaled as in the link coefficients."""

    def __init__(self, network: Network, ues: np.ndarray, aps: np.ndarray) -> None:
        self.shape = len(ues), network.num_antennas
        precoders = {ap: LocalMmse(network, ap) for ap in np.unique(aps)}
        self.by_ap = [(aps == ap, local, local.scale()) for ap, local in precoders.items()]

    def draw(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        beams = np.empty((trials, *self.shape), complex)
        for links, local, scale in self.by_ap:
            beams[:, links] = local.precoders(gaussian(rng, trials, len(local.pilots), self.shape[1])) * scale[:, None]
        return beams
