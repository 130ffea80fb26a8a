"""MMSE channel estimation statistics (the paper's Section III-B)."""

import numpy as np
import torch
from torch import Tensor


def rank_in_group(keys: np.ndarray) -> np.ndarray:
    """For sorted keys, how many equal keys come before each one."""
    return np.arange(len(keys)) - np.searchsorted(keys, keys)


def pilot_peers(pilot_index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For pilots [B, K]: the other UEs on each UE's pilot, padded to [B, K, P], and the mask of real entries."""
    order = np.argsort(pilot_index, axis=1, kind="stable")
    ordered = np.take_along_axis(pilot_index, order, axis=1)
    starts = np.ones(ordered.shape, bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    group = starts.cumsum() - 1
    size = np.bincount(group)[group][:, None]
    rank = rank_in_group(group)[:, None]
    step = np.arange(1, max(2, size.max()))
    peers = order.ravel()[np.arange(len(group))[:, None] - rank + (rank + step) % size]
    back = np.argsort(order, axis=1) + np.arange(len(order))[:, None] * order.shape[1]
    return peers[back], (step < size)[back]


def pilot_covariance(pilot_total: Tensor, pilot_energy: Tensor | float) -> Tensor:
    """Γ = τp η̄ ΣC + I, from the sum [..., N, N] of the covariances on one pilot, divided by the noise power."""
    identity = torch.eye(pilot_total.shape[-1], dtype=pilot_total.dtype, device=pilot_total.device)
    return pilot_energy * pilot_total + identity


def mmse_statistics(covariance: Tensor, pilot_total: Tensor, pilot_energy: Tensor) -> tuple[Tensor, Tensor]:
    """Λ = τp η̄ C Γ⁻¹ and the estimate's covariance Φ = Λ C, both [..., N, N]."""
    estimator = pilot_energy * torch.linalg.solve(pilot_covariance(pilot_total, pilot_energy), covariance).mH
    return estimator, estimator @ covariance
