"""Where the targets are in each trial, where the APs believe they are, and how they reflect."""

from dataclasses import dataclass

import numpy as np

from isacnet.config import Detection
from isacnet.detection.scene import Scene, scanning
from isacnet.echoes.line_arrays import line_azimuths
from isacnet.echoes.listeners import rcs_correlation
from isacnet.physics.draws import gaussian
from isacnet.physics.network import Network
from isacnet.scenario import arrays, propagation, statistics
from isacnet.scenario.distances import offset_m
from isacnet.support.errors import InputError

# The Frobenius distance between two beam covariances, of trace 1, that rounding in a file may explain.
_SAME_BEAM = 1e-3


def _is_placed(network: Network) -> bool:
    known = network.ap_position_m, network.target_position_m, network.ap_azimuth_rad
    return all(array is not None for array in known) and (scanning(network) or network.pointing_error_rad is not None)


def has_geometry(network: Network) -> bool:
    """Whether beams can be aimed anywhere, and not only as stored."""
    return _is_placed(network) and line_azimuths(network) is not None


def steered_beams(network: Network, targets: np.ndarray, aps: np.ndarray) -> np.ndarray:
    """Which of some beams have the covariance of one that is aimed at its target. The others are sent as stored."""
    if not (len(targets) and has_geometry(network)):
        return np.zeros(len(targets), bool)
    assert network.target_position_m is not None and network.ap_position_m is not None
    assert network.ap_azimuth_rad is not None
    aiming: dict[str, object] = {
        "num_antennas": network.num_antennas,
        "pointing_error_rad": network.pointing_error_rad or 0,
    }
    if network.cells_per_region is not None:
        aiming["cells_per_region"] = tuple(network.cells_per_region)
    radio = propagation.radio_of(network).model_copy(update=aiming)
    sites = network.ap_position_m, network.ap_azimuth_rad
    aimed = statistics.beams(radio, network.target_position_m, sites, network.region_size_m)[targets, aps]
    return np.linalg.norm(aimed - network.beam_covariance[targets, aps], axis=(1, 2)) < _SAME_BEAM


def check_geometry(network: Network, settings: Detection) -> None:
    if (scanning(network) or settings.receiver_mismatch) and not has_geometry(network):
        need = (
            "half-wavelength line arrays, but this network's target_steering is of other arrays"
            if _is_placed(network)
            else "ap_position_m, target_position_m, ap_azimuth_rad and either region_size_m or pointing_error_rad, "
            "which this network lacks"
        )
        raise InputError(f"scanning regions and receiver_mismatch need {need}")


@dataclass(frozen=True)
class Paths:
    """Between a scene's targets and some APs. The first axis is the trials, or 1 if nothing moves."""

    steering: np.ndarray
    """[·, targets, APs, N]"""
    gain: np.ndarray
    """[·, targets, APs]"""
    believed: np.ndarray
    """The steering that the receiver's dictionary is built on."""
    correlation: np.ndarray
    """[·, targets, APs, APs], a Cholesky factor of the correlation of the RCS."""


class Targets:
    """Some targets in one batch of trials. They stay as they are through the `blocks` of each."""

    def __init__(
        self, network: Network, targets: np.ndarray, trials: int, rng: np.random.Generator, blocks: int = 1
    ) -> None:
        self.network, self.targets = network, np.unique(targets)
        shape = trials, len(self.targets)
        centres = network.target_position_m
        self.true_m = self.believed_m = None if centres is None else centres[self.targets][None]
        self.error = np.zeros((2, 1, len(self.targets)))
        if network.region_size_m is not None and network.cells_per_region is not None:
            # A random cell is scanned, and the target lies anywhere inside it.
            cells = network.cells_per_region
            cell_m = network.region_size_m / cells
            believed_m = self.true_m + (rng.integers(cells, size=(*shape, 3)) + 0.5 - cells / 2) * cell_m
            true_m = believed_m + (rng.random((*shape, 3)) - 0.5) * cell_m
            self.believed_m, self.true_m = believed_m.repeat(blocks, 0), true_m.repeat(blocks, 0)
        else:
            self.error = rng.standard_normal((2, *shape)).repeat(blocks, 1) * (network.pointing_error_rad or 0)

    def _offset(self, position_m: np.ndarray | None, targets: np.ndarray, aps: np.ndarray) -> np.ndarray:
        assert position_m is not None and self.network.ap_position_m is not None
        own_m = position_m[:, np.searchsorted(self.targets, targets)]
        return offset_m(own_m, self.network.ap_position_m[aps], self.network.wrap_side_m)

    def _direction(
        self, position_m: np.ndarray | None, targets: np.ndarray, aps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        assert self.network.ap_azimuth_rad is not None
        return arrays.direction(self._offset(position_m, targets, aps), self.network.ap_azimuth_rad[aps])

    def believed(self, targets: np.ndarray, aps: np.ndarray) -> np.ndarray:
        """Responses [trials, ..., N] towards where the APs point (eq. Position_tracking)."""
        azimuth, elevation = self._direction(self.believed_m, targets, aps)
        error = self.error[:, :, np.searchsorted(self.targets, targets)]
        return arrays.response(azimuth + error[0], elevation + error[1], self.network.num_antennas)

    def paths(self, targets: np.ndarray, aps: np.ndarray, settings: Detection) -> Paths:
        network, targets = self.network, targets[:, None]
        if scanning(network):
            steering = arrays.response(*self._direction(self.true_m, targets, aps), network.num_antennas)
            distance = np.linalg.norm(self._offset(self.true_m, targets, aps), axis=-1)
            assert self.true_m is not None
            height_m = self.true_m[:, np.searchsorted(self.targets, targets), 2]
            gain = propagation.gain_in_sight(propagation.radio_of(network), distance, height_m)
            # What hides a region's centre hides all of it.
            gain = gain * (network.target_gain[targets, aps] > 0)
        else:
            steering, gain = network.target_steering[targets, aps][None], network.target_gain[targets, aps][None]

        correlation = np.broadcast_to(np.eye(len(aps)), (1, len(targets), len(aps), len(aps)))
        if settings.rcs_correlation_deg and self.true_m is not None and network.ap_position_m is not None:
            correlation = rcs_correlation(self._offset(self.true_m, targets, aps), settings)
        return Paths(
            steering, gain, self.believed(targets, aps) if settings.receiver_mismatch else steering, correlation
        )


def reflections(scene: Scene, into: Paths, out_of: Paths, trials: int, rng: np.random.Generator) -> np.ndarray:
    """Swerling-I coefficients of unit variance, [trials, targets, receivers, transmitters]."""
    white = gaussian(rng, trials, len(scene.targets), len(scene.receivers), len(scene.transmitters))
    return out_of.correlation @ white @ into.correlation.swapaxes(-1, -2)
