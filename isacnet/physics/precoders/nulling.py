"""Beams that spare their AP's own UEs: w ∝ (α Σ_i η_i (ĥ_i ĥ_iᴴ + C_i) + I)⁻¹ a, over the UEs i that it serves.

α = 0 leaves the beam a as it is. A large α gives the null-space beam, where the AP has more antennas than UEs.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.estimation import Estimates
from isacnet.physics.precoders.known import Known, Patch, heard_at_aps
from isacnet.physics.precoders.moments import Sampling, at_all_ues, scale_for


class Beams(NamedTuple):
    """Of E sensing links, each scaled to E‖w‖² = 1."""

    covariance: Tensor
    """[E, N, N] W"""
    at_ues: Tensor
    """[E, K] E|hᴴw|²"""
    scale: Tensor
    """[E] what scales `turning` times a to that."""


def turning(known: Known, nulling: float) -> Tensor:
    """[draws, M, N, N] the matrix that each AP turns its beams by."""
    heard = heard_at_aps(known)
    return torch.linalg.inv(nulling * heard + torch.eye(heard.shape[-1]).to(heard))


def _at_ap(patch: Patch, aimed: Tensor, nulling: float, sampling: Sampling) -> tuple[Tensor, Tensor]:
    """For beams with E[a aᴴ] = `aimed`: E[w wᴴ], and how far E|ĥᴴw|² lies from what independence would give."""
    covariance = received = aimed.new_zeros(())
    for known in patch.sampled(sampling):
        turn = turning(known, nulling)
        covariance = covariance + (turn @ aimed @ turn.mH).sum(0) / sampling.draws
        seen = known.channel[:, :, 0].conj() @ turn[:, 0]
        received = received + torch.einsum("dki,dkj->kij", seen, seen.conj()) / sampling.draws
    power = torch.einsum("kij,eij->ek", received, aimed).real
    return covariance, power - at_all_ues(patch.estimated, np.zeros(len(aimed), int), covariance)


def beams(
    estimates: Estimates, serves: np.ndarray, aps: np.ndarray, aimed: Tensor, nulling: float, sampling: Sampling
) -> Beams:
    """Of sensing links from the `aps` [E], whose plain beams have the covariances `aimed` [E, N, N]."""
    if not nulling:
        return Beams(aimed, at_all_ues(estimates.covariance, aps, aimed), aimed.real.new_ones(len(aimed)))
    covariance = aimed.clone()
    correction = aimed.real.new_zeros(len(aimed), len(serves))
    for ap in np.unique(aps[serves[:, aps].any(axis=0)]).tolist():
        own = np.flatnonzero(aps == ap)
        patch = Patch.at_ap(estimates, serves, ap)
        covariance[own], correction[own[:, None], patch.ues] = _at_ap(patch, aimed[own], nulling, sampling)
    scale = scale_for(covariance.diagonal(0, 1, 2).real.sum(1))
    at_ues = at_all_ues(estimates.covariance, aps, covariance) + correction
    return Beams(covariance * scale.square()[:, None, None], at_ues * scale.square()[:, None], scale)
