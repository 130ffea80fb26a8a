"""The statistics of clutter: the scattered part of the Rician AP–AP channels (eq. Channel_AP)."""

from typing import Any

import numpy as np

from isacnet.config import Detection, Scenario, changed
from isacnet.echoes.line_arrays import line_azimuths
from isacnet.physics.network import Network
from isacnet.scenario import arrays, propagation
from isacnet.scenario.distances import apart_m, offset_m
from isacnet.support.errors import InputError
from isacnet.support.warning import warn


def has_clutter_geometry(network: Network) -> bool:
    """Whether it has the positions that the paths between its APs follow from."""
    return network.ap_position_m is not None and (
        network.ap_azimuth_rad is not None or network.target_position_m is not None
    )


def check_positions(network: Network, settings: Detection) -> None:
    """Refuse clutter on a network that lacks the positions for it."""
    if settings.clutter_factor and not has_clutter_geometry(network):
        raise InputError(
            "clutter comes from the paths between APs, so it needs positions (ap_position_m and target_position_m), "
            "which this network lacks; add them, or set clutter_factor to 0"
        )


def clutter_gain(radio: Scenario, settings: Detection, receiver_m: np.ndarray, source_m: np.ndarray) -> np.ndarray:
    """The gain of the scattered part between APs at these positions [..., 3]."""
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


def possible(network: Network, settings: Detection) -> tuple[Detection, list[str]]:
    """Settings that the network allows, and a note if they leave something out."""
    if not (settings.clutter_factor and network.num_targets) or has_clutter_geometry(network):
        return settings, []
    note = "the forecast leaves out clutter, which needs the APs' positions, so it is optimistic"
    return changed(settings, clutter_factor=0), [note]


def warn_of_left_out(network: Network, settings: Detection) -> None:
    """Say what `possible` has to leave out."""
    for note in possible(network, settings)[1]:
        warn(note, stacklevel=3)


def arriving_covariance(network: Network, transmitters: np.ndarray, receivers: Any, settings: Detection) -> np.ndarray:
    """[transmitters, N, N] at one receiver or at one for each, per watt and divided by the noise."""
    assert network.ap_position_m is not None
    source_m, receiver_m = network.ap_position_m[transmitters], network.ap_position_m[receivers]
    gain = clutter_gain(propagation.radio_of(network), settings, receiver_m, source_m) / network.noise_w
    gain[transmitters == receivers] = 0
    return _spread(network, receivers, offset_m(source_m, receiver_m, network.wrap_side_m), settings, gain)


def leaving_covariance(network: Network, transmitters: np.ndarray, receivers: Any, settings: Detection) -> np.ndarray:
    """[transmitters, N, N] at the transmitters of the same paths, with ones on the diagonal."""
    assert network.ap_position_m is not None
    towards_m = offset_m(network.ap_position_m[receivers], network.ap_position_m[transmitters], network.wrap_side_m)
    return _spread(network, transmitters, towards_m, settings, np.ones(len(transmitters)))
