"""The moments of a precoder that the SINR needs, and the draws that estimate them where there is no closed form."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.pairs import pieces


class Moments(NamedTuple):
    """Of the precoders w on E serving pairs of a UE and an AP. Channels are divided by the noise's amplitude.

    The pairs form S links, each scaled to E‖w‖² = 1: one for each pair, or under centralised precoding for each UE.
    """

    covariance: Tensor
    """[E, N, N] W = E[w wᴴ] of each pair, scaled to a trace of 1."""
    mean: Tensor
    """[S, K] E[hᴴw] at each UE, which is zero off the link's own pilot."""
    variance: Tensor
    """[S, K] of hᴴw"""
    part: Tensor
    """[E] each pair's part of its link's energy."""
    scale: Tensor
    """[E] what turns the precoder's function into a pair's precoder with an energy of 1."""


class Sampling(NamedTuple):
    """How the moments are drawn. The default is fixed, so that every policy and the scorer see the same ones."""

    draws: int = 2048
    seed: int = 0


DEFAULT_SAMPLING = Sampling()


def scale_for(energy: Tensor) -> Tensor:
    """1/√energy, or zero. Its gradient is finite also there."""
    return (energy > 0) * torch.where(energy > 0, energy, 1).rsqrt()


def at_all_ues(covariance: Tensor, aps: np.ndarray, sent: Tensor) -> Tensor:
    """[E, K] tr(C W), from C [K, M, N, N] and the matrices W [E, N, N] of links from the `aps`."""
    some = pieces(len(aps), covariance[:, 0].numel())
    parts = [torch.einsum("keij,eji->ek", covariance[:, aps[own]], sent[own]).real for own in some]
    return torch.cat([sent.real.new_zeros(0, len(covariance)), *parts])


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
