"""MMSE channel estimation statistics (the paper's Section III-B)."""

import numpy as np
import torch


def rank_in_group(keys: np.ndarray) -> np.ndarray:
    """For sorted keys, how many equal keys come before each one."""
    return np.arange(len(keys)) - keys.searchsorted(keys)


def pilot_peers(pilot_index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For pilots [B, K]: the other UEs on each UE's pilot, padded to [B, K, P], and the mask of real entries."""
    size, k = pilot_index.shape
    keys = (pilot_index * size + np.arange(size)[:, None]).ravel()
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    first = ordered.searchsorted(keys)[:, None]
    count = ordered.searchsorted(keys, "right")[:, None] - first
    # Each UE goes once around its group, starting after itself.
    step = np.arange(1, max(2, count.max()))
    peers = order[first + (order.argsort()[:, None] - first + step) % count] % k
    return peers.reshape(size, k, -1), (step < count).reshape(size, k, -1)


def pilot_covariance(pilot_total: np.ndarray, pilot_energy: np.ndarray | float) -> np.ndarray:
    """Γ = τp η̄ ΣC + I, from the sum [..., N, N] of the covariances on one pilot, divided by the noise power."""
    return pilot_energy * pilot_total + np.eye(pilot_total.shape[-1])


def mmse_statistics(
    covariance: np.ndarray, pilot_total: np.ndarray, pilot_energy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Λᴴ = τp η̄ Γ⁻¹ C and the estimate's covariance Φ = C Λᴴ, both [..., N, N]."""
    system = pilot_covariance(pilot_total, pilot_energy), pilot_energy * covariance
    # On many small systems torch takes half of NumPy's time. Γ is never singular.
    adjoint = np.ascontiguousarray(torch.linalg.solve_ex(*map(torch.from_numpy, system)).result.numpy())
    return adjoint, covariance @ adjoint
