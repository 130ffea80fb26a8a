"""Whether a network's arrays are the half-wavelength lines that moving beams and clutter assume."""

from weakref import WeakKeyDictionary

import numpy as np

from isacnet.physics.network import Network
from isacnet.physics.pairs import LazyPairs
from isacnet.scenario import arrays
from isacnet.scenario.distances import offset_m
from isacnet.support.warning import warn

# The least share of its gain that a beam by the formula must keep at the stored response.
_FIT = 0.9
_NEAREST = 16
_GRID_RAD = np.radians(np.arange(0, 360, 0.25))
_found: WeakKeyDictionary[Network, np.ndarray | None] = WeakKeyDictionary()


def _fits(network: Network, ap: int, azimuth_rad: np.ndarray) -> np.ndarray:
    """[azimuths, targets] the share of its gain that a beam by the formula has at the targets that an AP sees best."""
    assert network.target_position_m is not None and network.ap_position_m is not None
    gain = network.target_gain[:, ap]
    seen = np.argsort(-gain)[: min(_NEAREST, np.count_nonzero(gain))]
    towards_m = offset_m(network.target_position_m[seen], network.ap_position_m[ap], network.wrap_side_m)
    direction = arrays.direction(towards_m, azimuth_rad[:, None])
    match = arrays.response(*direction, network.num_antennas).conj() * network.target_steering[seen, ap]
    return np.abs(match.mean(axis=-1)) ** 2


def _checked(network: Network) -> np.ndarray | None:
    stored, facing = network.ap_azimuth_rad, np.zeros(network.num_aps)
    for ap in range(network.num_aps):
        tried = _GRID_RAD if stored is None else stored[ap, None]
        best = (fits := _fits(network, ap, tried)).sum(axis=1).argmax()
        if fits[best].min(initial=1) < _FIT:
            message = (
                "target_steering is not that of half-wavelength line arrays at the stored positions, so beams follow "
                "beam_covariance, with no further pointing error, and clutter is uncorrelated between antennas"
            )
            warn(message, stacklevel=2)
            return None
        facing[ap] = tried[best]
    return facing


def line_azimuths(network: Network) -> np.ndarray | None:
    """Which way the arrays face, as stored or as best explains their responses. None if they are no such lines."""
    if isinstance(network.target_steering, LazyPairs) or network.target_position_m is None:
        return network.ap_azimuth_rad
    if network not in _found:
        _found[network] = _checked(network)
    return _found[network]
