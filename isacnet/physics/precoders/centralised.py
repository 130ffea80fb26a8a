"""P-MMSE and P-RZF, as in Demir, Björnson and Sanguinetti's textbook. Vectors stack the APs that serve UE k:

v_k = (Σ_i η_i (ĥ_i ĥ_iᴴ + C_i) + I)⁻¹ ĥ_k

The sum is over the UEs i that share an AP with k. P-RZF leaves out the errors' covariances C_i.
"""

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.precoders.known import Known, at_pairs


def _regularised(known: Known, with_errors: bool) -> Tensor:
    draws, _, _, n = known.channel.shape
    serves = known.serves.numpy(force=True)
    precoders = torch.zeros_like(known.channel)
    # UEs with the same APs share one system.
    clusters, cluster = np.unique(serves, axis=0, return_inverse=True)
    for number, is_in in enumerate(clusters):
        aps, own = np.flatnonzero(is_in), np.flatnonzero(cluster == number)
        near = np.flatnonzero(serves[:, aps].any(axis=1))
        if not len(aps):
            continue
        channel = at_pairs(known.channel, near[:, None], aps).flatten(2)
        weight = known.weight[near]
        errors = (weight[:, None, None, None] * known.error_covariance[near[:, None], aps]).sum(0)
        noise = torch.block_diag(*(with_errors * errors + torch.eye(n).to(errors)))
        system = torch.baddbmm(noise, channel.mT, weight[:, None] * channel.conj())
        solved = torch.linalg.solve(system, torch.stack([channel[:, row] for row in near.searchsorted(own)], 2))
        precoders[:, own[:, None], aps] = solved.mT.reshape(draws, len(own), len(aps), n)
    return precoders


def p_mmse(known: Known) -> Tensor:
    """Partial MMSE."""
    return _regularised(known, with_errors=True)


def p_rzf(known: Known) -> Tensor:
    """Partial regularised zero forcing."""
    return _regularised(known, with_errors=False)
