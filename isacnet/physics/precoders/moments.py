"""The moments of a precoder that the SINR needs, and the draws that estimate them where there is no closed form."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Moments(NamedTuple):
    """Of the precoders w of E data links, each scaled to E‖w‖² = 1. Channels are divided by the noise's amplitude."""

    covariance: Tensor
    """[E, N, N] W = E[w wᴴ]"""
    mean: Tensor
    """[E, K] E[hᴴw] at each UE, which is zero off the link's own pilot."""
    variance: Tensor
    """[E, K] of hᴴw"""


class Sampling(NamedTuple):
    """How the moments are drawn. The default is fixed, so that every policy and the scorer see the same ones."""

    draws: int = 2048
    seed: int = 0


DEFAULT_SAMPLING = Sampling()


def scale_for(energy: Tensor) -> Tensor:
    """1/√energy, or zero. Its gradient is finite also there."""
    return (energy > 0) * torch.where(energy > 0, energy, 1).rsqrt()


@lru_cache(maxsize=32)
def white_draws(sampling: Sampling, size: int) -> np.ndarray:
    """CN(0, I), [draws, size]: Sobol points whose sample covariance is made exact, as MR's moments then are."""
    if 4 * size > sampling.draws:
        uniform = torch.from_numpy(np.random.default_rng(sampling.seed).random((sampling.draws, 2 * size)))
    else:
        uniform = torch.quasirandom.SobolEngine(2 * size, True, sampling.seed).draw(sampling.draws, dtype=torch.float64)
    white = torch.special.ndtri(uniform.clamp(1e-12, 1 - 1e-12)).numpy().view(complex) * np.sqrt(0.5)
    if 4 * size > sampling.draws:
        return white
    return white @ np.linalg.inv(np.linalg.cholesky(white.conj().T @ white / len(white))).conj().T
