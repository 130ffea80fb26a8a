"""MMSE channel estimation statistics (the paper's Section III-B)."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Estimates(NamedTuple):
    """Of one network, with the channels divided by the noise's amplitude."""

    covariance: Tensor
    """[K, M, N, N] C, of the channels themselves."""
    shaping: Tensor
    """[K, M, N, N] S in ĥ = S z, where z is the AP's whitened observation of the UE's pilot. So Φ = S Sᴴ."""
    direct_path: Tensor | None
    """[K, M, N] h̄. The AP knows it with its phase, so that ĥ = h̄ exp(jφ) + S z."""
    pilot_index: np.ndarray
    pilot_power_w: Tensor
    """[K] η"""


def estimates_of(
    covariance: Tensor,
    direct_path: Tensor | None,
    pilot_index: np.ndarray,
    pilot_power_w: Tensor,
    pilot_length: int,
    stray_snr: np.ndarray | None = None,
) -> Estimates:
    """The MMSE estimates ĝ_k = √(τp η_k) G_k Γ⁻¹ y of the scattered parts, whose covariances are G = C − h̄ h̄ᴴ.

    Γ = Σ τp η_i G_i + I sums over the UEs on k's pilot. In a tile, those outside add their `stray_snr` [pilots, M].
    """
    scattered = covariance
    if direct_path is not None:
        scattered = covariance - direct_path[..., None] * direct_path[..., None, :].conj()
    pilots, pilot = np.unique(pilot_index, return_inverse=True)
    energy = pilot_length * pilot_power_w[:, None, None, None]
    identity = torch.eye(covariance.shape[-1]).to(covariance)
    received = covariance.new_zeros(len(pilots), *covariance.shape[1:])
    received = received.index_add(0, torch.from_numpy(pilot).to(covariance.device), energy * scattered)
    if stray_snr is not None:
        received = (
            received + pilot_length * torch.from_numpy(stray_snr[pilots]).to(identity)[..., None, None] * identity
        )
    whitening = torch.linalg.solve_triangular(torch.linalg.cholesky(received + identity), identity, upper=False)
    shaping = energy.sqrt() * scattered @ whitening[pilot].mH
    return Estimates(covariance, shaping, direct_path, pilot_index, pilot_power_w)


def rank_in_group(keys: np.ndarray) -> np.ndarray:
    """For sorted keys, how many equal keys come before each one."""
    return np.arange(len(keys)) - keys.searchsorted(keys)


def pilot_peers(pilot_index: np.ndarray, width: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """For pilots [B, K]: the other UEs on each UE's pilot, padded to [B, K, P ≥ width], and the mask of real ones."""
    size, k = pilot_index.shape
    keys = (pilot_index * size + np.arange(size)[:, None]).ravel()
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    first = ordered.searchsorted(keys)[:, None]
    count = ordered.searchsorted(keys, "right")[:, None] - first
    # Each UE goes once around its group, starting after itself.
    step = np.arange(1, max(width + 1, count.max()))
    peers = order[first + (order.argsort()[:, None] - first + step) % count] % k
    return peers.reshape(size, k, -1), (step < count).reshape(size, k, -1)


def pilot_covariance(pilot_total: np.ndarray, pilot_energy: np.ndarray | float) -> np.ndarray:
    """Γ = τp η̄ ΣC + I, from the sum [..., N, N] of the covariances on one pilot, divided by the noise power."""
    return pilot_energy * pilot_total + np.eye(pilot_total.shape[-1])
