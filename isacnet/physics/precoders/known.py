"""What a precoder knows in each coherence block, and draws of it. Channels are divided by the noise's amplitude."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.draws import gaussian
from isacnet.physics.estimation import Estimates
from isacnet.physics.precoders.moments import Sampling, white_draws

# A piece of the draws has about so many entries of estimates, which stay in the cache. Fewer would cost more Python.
_ENTRIES, _FEWEST_DRAWS = 2**17, 16


@dataclass(frozen=True, eq=False)
class Known:
    """What a precoder's function is given. It returns precoders [draws, K, M, N], at any scale."""

    channel: Tensor
    """[draws, K, M, N] the estimates ĥ."""
    error_covariance: Tensor
    """[K, M, N, N] of h − ĥ."""
    serves: Tensor
    """[K, M]"""
    pilot_power_w: Tensor
    """One number; or [K], where `link_coefficients` was given the UEs' own."""

    @property
    def weight(self) -> Tensor:
        """[K] the pilot power η of each UE."""
        return self.pilot_power_w.expand(len(self.serves))


def at_pairs(values: Tensor, ues: np.ndarray, aps: np.ndarray) -> Tensor:
    """`values[:, ues, aps]` of [draws, K, M, N], in a third of its time."""
    pairs = ues * values.shape[2] + aps
    chosen = values.flatten(1, 2).index_select(1, torch.from_numpy(pairs.ravel()).to(values.device))
    return chosen.unflatten(1, pairs.shape)


def heard_at_aps(known: Known) -> Tensor:
    """[draws, M, N, N] Σ η (ĥ ĥᴴ + C) over the UEs that each AP serves, where C is the errors' covariance."""
    weight = known.weight[:, None] * known.serves
    by_ap = known.channel.movedim(1, 3)
    return (by_ap * weight.T[:, None]) @ by_ap.mH + (weight[..., None, None] * known.error_covariance).sum(0)


@lru_cache(maxsize=8)
def _shuffled(sampling: Sampling, count: int, stream: int) -> np.ndarray:
    """[count, draws] the draws in as many orders. The first of stream 0 is their own."""
    orders = np.tile(np.arange(sampling.draws, dtype=np.int32), (count, 1))
    shuffled = np.random.default_rng([sampling.seed, stream]).permuted(orders, axis=1)
    return np.concatenate([orders[:1], shuffled[1:]]) if stream == 0 else shuffled


class Patch:
    """Some UEs at some APs, whose estimates are drawn together."""

    def __init__(self, estimates: Estimates, serves: np.ndarray, ues: np.ndarray, aps: np.ndarray) -> None:
        self.ues, self.aps = ues, aps
        self.serves = serves[np.ix_(ues, aps)]
        pairs = ues[:, None], aps
        self._shaping = estimates.shaping[pairs]
        self._direct = None if estimates.direct_path is None else estimates.direct_path[pairs]
        pilots, pilot = np.unique(estimates.pilot_index[ues], return_inverse=True)
        self._pilot = torch.from_numpy(pilot).to(self._shaping.device)
        self._white_shape = len(pilots), self._shaping.shape[-1]
        self.estimated = self._shaping @ self._shaping.mH
        """[K, M, N, N] E[ĥ ĥᴴ]"""
        if self._direct is not None:
            self.estimated = self.estimated + self._direct[..., None] * self._direct[..., None, :].conj()
        self._error = estimates.covariance[pairs] - self.estimated
        power_w = estimates.pilot_power_w[ues]
        self._power_w = power_w if power_w.requires_grad or (power_w != power_w[0]).any() else power_w[0]

    @classmethod
    def at_ap(cls, estimates: Estimates, serves: np.ndarray, ap: int) -> "Patch":
        """One AP, with all UEs on the pilots of those that it serves."""
        heard = np.isin(estimates.pilot_index, estimates.pilot_index[serves[:, ap]])
        return cls(estimates, serves, np.flatnonzero(heard), np.array([ap]))

    @classmethod
    def whole(cls, estimates: Estimates, serves: np.ndarray) -> "Patch":
        """All UEs at all APs."""
        return cls(estimates, serves, *map(np.arange, serves.shape))

    def _known(self, white: np.ndarray, turns: np.ndarray | None) -> Known:
        """From white observations [draws, pilots, M, N], and the direct paths' phases [draws, K, M] in turns."""
        # All estimates on one pilot at one AP are functions of one white vector.
        observed = torch.from_numpy(white).to(self._shaping)
        observed = observed.movedim(0, 3).contiguous().index_select(0, self._pilot)
        channel = (self._shaping @ observed).movedim(3, 0).contiguous()
        if self._direct is not None and turns is not None:
            channel = channel + torch.from_numpy(np.exp(2j * np.pi * turns)).to(channel)[..., None] * self._direct
        return Known(channel, self._error, torch.from_numpy(self.serves).to(channel.device), self._power_w)

    def pieces(self, draws: int) -> list[slice]:
        """Of so many draws, within the memory."""
        step = max(_ENTRIES // self._shaping[..., 0].numel(), _FEWEST_DRAWS)
        return [slice(start, min(start + step, draws)) for start in range(0, draws, step)]

    def sampled(self, sampling: Sampling) -> Iterator[Known]:
        """The draws that stand for the expectations, in pieces.

        All APs take the same evenly spread points, each in another order. The phases are evenly spread too.
        """
        k, m = self.serves.shape
        white = white_draws(sampling, int(np.prod(self._white_shape))).reshape(-1, *self._white_shape)
        order = _shuffled(sampling, m, 0)
        for part in self.pieces(sampling.draws):
            own = order[:, part].T
            turns = None
            if self._direct is not None:
                turns = _shuffled(sampling, 1 << (k - 1).bit_length(), 1)[:k, own].swapaxes(0, 1) / sampling.draws
            yield self._known(white[own].swapaxes(1, 2), turns)

    def drawn(self, draws: int, rng: np.random.Generator) -> Known:
        """Independent draws."""
        k, m = self.serves.shape
        white = gaussian(rng, draws, self._white_shape[0], m, self._white_shape[1])
        return self._known(white, None if self._direct is None else rng.random((draws, k, m)))
