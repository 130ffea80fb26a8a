"""The scattered part of the Rician AP–AP channels (eq. Channel_AP), in the Kronecker model."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection, Scenario
from isacnet.detection.draws import factor
from isacnet.errors import InputError
from isacnet.physics.network import Network
from isacnet.scenario import arrays, propagation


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


def azimuths(network: Network, aps: np.ndarray) -> np.ndarray:
    """Which way the arrays face: as stored, or as best explains their responses towards the targets."""
    if network.ap_azimuth_rad is not None:
        return network.ap_azimuth_rad[aps]
    assert network.target_position_m is not None and network.ap_position_m is not None
    grid = np.radians(np.arange(0, 360, 0.25))
    fitted = []
    for ap in aps:
        nearest = np.argsort(-network.target_gain[:, ap])[:16]
        direction = arrays.direction(network.target_position_m[nearest] - network.ap_position_m[ap], grid[:, None])
        match = (arrays.response(*direction, network.num_antennas).conj() * network.target_steering[nearest, ap]).sum(
            axis=-1
        )
        fitted.append(grid[(np.abs(match) ** 2).sum(axis=1).argmax()])
    return np.array(fitted)


@dataclass(frozen=True)
class Clutter:
    """At one receiver, G = A Z Bᴴ from each transmitter, with Z white. A holds the gain, divided by the noise."""

    arriving: Tensor
    """A, [transmitters, N, N]"""
    leaving: Tensor
    """B, [transmitters, N, N]"""

    def observe(self, sent: Tensor, white: Tensor) -> tuple[Tensor, Tensor]:
        """The clutter [trials, τN] for Z = `white`, and Ψ [trials, τN, τN], its covariance plus the noise's."""
        trials, samples, _, n = sent.shape
        launched = sent.transpose(1, 2) @ self.leaving.conj()
        clutter = (launched @ (self.arriving @ white).mT).sum(1).flatten(1)
        # Ψ = I + Σ (time covariance) ⊗ (receive correlation), as one product over the transmitters.
        in_time = (launched @ launched.mH).flatten(2)
        in_space = (self.arriving @ self.arriving.mH).flatten(1)
        covariance = (
            (in_time.mT @ in_space)
            .view(trials, samples, samples, n, n)
            .transpose(2, 3)
            .reshape(trials, samples * n, -1)
        )
        covariance.diagonal(dim1=1, dim2=2).add_(1)
        return clutter, covariance


def clutter_paths(
    network: Network, transmitters: np.ndarray, receivers: np.ndarray, settings: Detection, device: str
) -> list[Clutter]:
    assert network.ap_position_m is not None
    radio = Scenario.model_construct(carrier_hz=network.carrier_hz)
    source_m, facing = network.ap_position_m[transmitters], azimuths(network, transmitters)
    found = []
    for receiver_m, receiver_facing in zip(network.ap_position_m[receivers], azimuths(network, receivers), strict=True):
        distance = np.linalg.norm(source_m - receiver_m, axis=1).clip(radio.min_distance_m)
        clear = propagation.los_probability(distance)
        weight = clear if settings.clutter_path_loss == "mean" else float(settings.clutter_path_loss == "los")
        los = 10 ** (-propagation.los_loss_db(distance, source_m[:, 2], receiver_m[2], network.carrier_hz) / 10)
        nlos = 10 ** (-propagation.nlos_loss_db(distance, radio) / 10)
        # The known LoS part is removed, which leaves b/(1 + c) = b(1 − P_LoS).
        gain = settings.clutter_factor * (weight * los + (1 - weight) * nlos) * (1 - clear) / network.noise_w
        spread, n = settings.clutter_spread_deg, network.num_antennas
        arriving = arrays.local_scattering(*arrays.direction(source_m - receiver_m, receiver_facing), spread, n, gain)
        leaving = arrays.local_scattering(*arrays.direction(receiver_m - source_m, facing), spread, n)
        found.append(Clutter(*(torch.from_numpy(factor(matrix)).to(device) for matrix in (arriving, leaving))))
    return found
