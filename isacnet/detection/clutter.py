"""The scattered part of the Rician AP–AP channels (eq. Channel_AP), in the Kronecker model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection, Scenario
from isacnet.detection.line_arrays import line_azimuths
from isacnet.detection.whitening import Covariance
from isacnet.physics.draws import factor
from isacnet.physics.network import Network
from isacnet.scenario import arrays, propagation
from isacnet.scenario.distances import apart_m, offset_m
from isacnet.support.errors import InputError


def has_clutter_geometry(network: Network) -> bool:
    return network.ap_position_m is not None and (
        network.ap_azimuth_rad is not None or network.target_position_m is not None
    )


def check_positions(network: Network, settings: Detection) -> None:
    if settings.clutter_factor and not has_clutter_geometry(network):
        raise InputError(
            "clutter comes from the paths between APs, so it needs positions (ap_position_m and target_position_m), "
            "which this network lacks; add them, or set clutter_factor to 0"
        )


@dataclass(frozen=True)
class Clutter:
    """At one receiver, G = A Z Bᴴ from each transmitter, with Z white. A holds the gain, divided by the noise."""

    arriving: Tensor
    """A, [transmitters, N, N]"""
    leaving: Tensor
    """B, [transmitters, N, N]"""

    def observe(self, sent: Tensor, white: Tensor) -> tuple[Tensor, Covariance]:
        """The clutter [trials, τN] for Z = `white`, and its covariance plus the noise's."""
        launched = torch.einsum("btmi,mij->bmtj", sent, self.leaving.conj())
        clutter = launched.transpose(1, 2).flatten(2) @ (self.arriving @ white).mT.flatten(1, 2)
        return clutter.flatten(1), Covariance(launched, self.arriving @ self.arriving.mH)


def clutter_gain(radio: Scenario, settings: Detection, receiver_m: np.ndarray, source_m: np.ndarray) -> np.ndarray:
    distance = apart_m(source_m, receiver_m, radio.wrap_side_m).clip(radio.min_distance_m)
    clear = propagation.los_probability(distance)
    weight = clear if settings.clutter_path_loss == "mean" else float(settings.clutter_path_loss == "los")
    los = 10 ** (-propagation.los_loss_db(distance, source_m[..., 2], receiver_m[..., 2], radio.carrier_hz) / 10)
    nlos = 10 ** (-propagation.nlos_loss_db(distance, radio) / 10)
    # The known LoS part is removed, which leaves b/(1 + c) = b(1 − P_LoS).
    return settings.clutter_factor * (weight * los + (1 - weight) * nlos) * (1 - clear)


def _spread(network: Network, aps: Any, towards_m: np.ndarray, settings: Detection, gain: np.ndarray) -> np.ndarray:
    """Around the direction of each offset. How other arrays than lines respond to it is unknown."""
    if (facing := line_azimuths(network)) is None:
        return gain[:, None, None] * np.eye(network.num_antennas, dtype=complex)
    direction = arrays.direction(towards_m, facing[aps])
    return arrays.local_scattering(*direction, settings.clutter_spread_deg, network.num_antennas, gain)


def arriving_covariance(network: Network, transmitters: np.ndarray, receiver: int, settings: Detection) -> np.ndarray:
    """[transmitters, N, N] per watt, divided by the noise."""
    assert network.ap_position_m is not None
    source_m, receiver_m = network.ap_position_m[transmitters], network.ap_position_m[receiver]
    gain = clutter_gain(propagation.radio_of(network), settings, receiver_m, source_m) / network.noise_w
    gain[transmitters == receiver] = 0
    return _spread(network, receiver, offset_m(source_m, receiver_m, network.wrap_side_m), settings, gain)


def clutter_paths(
    network: Network, transmitters: np.ndarray, receivers: np.ndarray, settings: Detection, device: str
) -> list[Clutter]:
    assert network.ap_position_m is not None
    source_m, found = network.ap_position_m[transmitters], []
    for receiver in receivers:
        towards_m = offset_m(network.ap_position_m[receiver], source_m, network.wrap_side_m)
        leaving = _spread(network, transmitters, towards_m, settings, np.ones(len(transmitters)))
        matrices = arriving_covariance(network, transmitters, receiver, settings), leaving
        found.append(Clutter(*(torch.from_numpy(factor(matrix)).to(device) for matrix in matrices)))
    return found
