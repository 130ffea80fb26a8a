"""The Cramér–Rao bound on a target's position, from the delay and the angle of arrival on each of its paths.

Each path has an unknown gain. The paths are taken to be told apart, and the APs' clocks to agree.
"""

import math

import numpy as np
import torch
from torch import Tensor

from isacnet.echoes.line_arrays import line_azimuths
from isacnet.physics.network import Network
from isacnet.physics.radar import range_cell_m
from isacnet.scenario.distances import offset_m
from isacnet.support.errors import InputError

LARGEST_ERROR_M = 1e6
"""That of a target whose paths do not fix its position. It is finite, so that its log is."""


def information_per_scnr(network: Network, target: np.ndarray, ap: np.ndarray, listener: np.ndarray) -> np.ndarray:
    """[..., 3, 3] π² (⅔ (B/c)² d dᵀ + (N² − 1)/6 · q qᵀ) of paths from APs over targets to listeners.

    d is the sum of the unit vectors from the two APs to the target. q is the gradient of the cosine between the
    listener's array and its unit vector. Arrays that are no lines give no angle.
    """
    if network.ap_position_m is None or network.target_position_m is None:
        raise InputError("the position's error needs ap_position_m and target_position_m, which this network lacks")
    at_m = network.target_position_m[target]
    lit_m, heard_m = (offset_m(at_m, network.ap_position_m[end], network.wrap_side_m) for end in (ap, listener))
    distance_m = np.linalg.norm(heard_m, axis=-1, keepdims=True).clip(1e-9)
    towards = heard_m / distance_m
    delay = (
        (towards + lit_m / np.linalg.norm(lit_m, axis=-1, keepdims=True).clip(1e-9))
        / range_cell_m(network.bandwidth_hz)
        / 2
    )
    information = 2 / 3 * delay[..., :, None] * delay[..., None, :]
    if (facing := line_azimuths(network)) is not None:
        axis = np.stack([-np.sin(facing), np.cos(facing), 0 * facing], axis=-1)[listener]
        turn = (axis - (axis * towards).sum(axis=-1, keepdims=True) * towards) / distance_m
        information = information + (network.num_antennas**2 - 1) / 6 * turn[..., :, None] * turn[..., None, :]
    return math.pi**2 * information


def position_error_m(scnr: Tensor, information: Tensor) -> Tensor:
    """[L] √tr J⁻¹, from the SCNRs [L, paths] and their `information_per_scnr` [L, paths, 3, 3]."""
    total = (scnr[..., None, None] * information).sum(1)
    # Rounding leaves a singular J with eigenvalues of either sign, far under its largest.
    least = 3 / LARGEST_ERROR_M**2 + 1e-14 * total.diagonal(dim1=1, dim2=2).sum(1)
    total = total + least[:, None, None] * torch.eye(3).to(total)
    return torch.linalg.inv(total).diagonal(dim1=1, dim2=2).sum(1).sqrt()
