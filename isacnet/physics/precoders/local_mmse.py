"""Local partial MMSE precoding: w_k ∝ (Σ_i η_i (ĥ_i ĥ_iᴴ + C_i − Φ_i) + σ² I)⁻¹ ĥ_k, over the UEs i that an AP serves.

η_i is UE i's pilot power. The moments have no closed form.
"""

from functools import cached_property, lru_cache, partial
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from isacnet.compiled.arrays import plain
from isacnet.compiled.statistics import Statistics
from isacnet.physics.draws import gaussian
from isacnet.physics.estimation import pilot_covariance
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.known import Known, heard_at_aps
from isacnet.physics.precoders.moments import DEFAULT_SAMPLING, Sampling, white_draws


def precode(known: Known) -> Tensor:
    """Each AP solves one system for all UEs."""
    heard = heard_at_aps(known)
    return torch.linalg.solve(heard + torch.eye(heard.shape[-1]).to(heard), known.channel.movedim(1, 3)).movedim(3, 1)


@lru_cache(maxsize=32)
def _white_blocks(sampling: Sampling, size: int, block: int) -> np.ndarray:
    """[blocks, size, 2, block]. The zeros that fill the last block add nothing to any moment."""
    white = np.pad(white_draws(sampling, size), ((0, -sampling.draws % block), (0, 0)))
    return plain(white.view(float).reshape(-1, block, size, 2).transpose(0, 2, 3, 1))


def compiled_moments(sampling: Sampling, statistics: Statistics) -> None:
    """The moments for the APs that the compiled statistics are at."""
    statistics.precode_by_local_mmse(partial(_white_blocks, sampling), sampling.draws)


class _SamplerAtAp:
    """A draw is `white` [draws, pilots, N]."""

    def __init__(self, network: Network, ap: int) -> None:
        served = np.flatnonzero(network.serves[:, ap])
        self.pilots, self._pilot = np.unique(network.pilot_index[served], return_inverse=True)
        heard = np.flatnonzero(np.isin(network.pilot_index, self.pilots))
        covariance = network.ue_covariance[heard, ap] / network.noise_w
        energy = network.pilot_length * network.pilot_power_w
        total = np.tensordot(self.pilots[:, None] == network.pilot_index[heard], covariance, 1)
        if network.outside and network.outside.pilot_gain is not None:
            stray = network.outside.pilot_gain[self.pilots, ap] / network.noise_w
            total += stray[:, None, None] * np.eye(network.num_antennas)
        root = np.linalg.cholesky(pilot_covariance(total, energy))
        own = covariance[heard.searchsorted(served)]
        # ĥ = shaping · white
        self._shaping = np.sqrt(energy) * own @ np.linalg.inv(root).conj().mT[self._pilot]
        error = own - self._shaping @ self._shaping.conj().mT
        self._regulariser = error.sum(axis=0) + np.eye(network.num_antennas) / network.pilot_power_w

    def precoders(self, white: np.ndarray) -> np.ndarray:
        """[draws, U, N], not yet scaled."""
        own = (white.transpose(1, 0, 2)[self._pilot] @ self._shaping.mT).transpose(1, 0, 2)
        count, n = own.shape[1:]
        if count >= n:
            return np.linalg.solve(own.mT @ own.conj() + self._regulariser, own.mT).mT
        # The same by the push-through identity, with a smaller system.
        weighted = own @ np.linalg.inv(self._regulariser).T
        return np.linalg.solve(weighted @ own.conj().mT + np.eye(count), weighted)

    @cached_property
    def scale(self) -> np.ndarray:
        """[U] what makes E‖w‖² = 1."""
        count, n, _ = self._shaping.shape
        draws = DEFAULT_SAMPLING.draws
        white = white_draws(DEFAULT_SAMPLING, len(self.pilots) * n).reshape(draws, -1, n)
        parts = pieces(draws, 2 * count * (n + count))
        energy = sum((abs(self.precoders(white[part])) ** 2).sum((0, 2)) for part in parts)
        return np.sqrt(np.divide(draws, energy, out=np.zeros(count), where=energy > 0))


# Finding the scale takes long, and each scene and policy of a network needs the same.
_samplers = WeakKeyDictionary[Network, dict[int, _SamplerAtAp]]()


class Sampler:
    """Scaled as in the link coefficients."""

    def __init__(self, network: Network, ues: np.ndarray, aps: np.ndarray) -> None:
        self.shape = len(ues), network.num_antennas
        known = _samplers.setdefault(network, {})
        for ap in set(aps.tolist()) - known.keys():
            known[ap] = _SamplerAtAp(network, ap)
        self.by_ap = [(aps == ap, known[ap], known[ap].scale) for ap in np.unique(aps).tolist()]

    def draw(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        beams = np.empty((trials, *self.shape), complex)
        for links, local, scale in self.by_ap:
            beams[:, links] = local.precoders(gaussian(rng, trials, len(local.pilots), self.shape[1])) * scale[:, None]
        return beams
