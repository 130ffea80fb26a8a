"""From positions, given or drawn, to a network."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
from scipy.spatial.distance import cdist

from isacnet import sizes
from isacnet.config import Config, ConfigLike, Scenario, load_config
from isacnet.config.idle import warn_of_idle
from isacnet.errors import InputError
from isacnet.physics.checks import check_reach
from isacnet.physics.network import Network, Origin
from isacnet.physics.pairs import LazyPairs, pieces
from isacnet.scenario import arrays, association, geometry, propagation
from isacnet.scenario.deployment import Deployment, Sites, checked_sizes
from isacnet.scenario.geometry import Area, Split


@dataclass(frozen=True)
class _Channels:
    """The statistics of any (node, AP) pairs, from the geometry."""

    scenario: Scenario
    ap_m: np.ndarray
    ap_azimuth_rad: np.ndarray

    def _direction(self, position_m: np.ndarray, aps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return arrays.direction(position_m - self.ap_m[aps], self.ap_azimuth_rad[aps])

    def covariance(self, ue_m: np.ndarray | None, gain: np.ndarray, ues: np.ndarray, aps: np.ndarray) -> np.ndarray:
        s = self.scenario
        if ue_m is None:
            return gain[ues, aps][..., None, None] * np.eye(s.num_antennas, dtype=complex)
        azimuth, elevation = self._direction(ue_m[ues], aps)
        return arrays.local_scattering(azimuth, elevation, s.angular_spread_deg, s.num_antennas, gain[ues, aps])

    def steering(self, target_m: np.ndarray, targets: np.ndarray, aps: np.ndarray) -> np.ndarray:
        return arrays.response(*self._direction(target_m[targets], aps), self.scenario.num_antennas)

    def tracking_beam(self, target_m: np.ndarray, targets: np.ndarray, aps: np.ndarray) -> np.ndarray:
        s = self.scenario
        return arrays.beam_with_error(*self._direction(target_m[targets], aps), s.pointing_error_rad, s.num_antennas)

    def scanning_beam(
        self, centre_m: np.ndarray, size_m: np.ndarray, regions: np.ndarray, aps: np.ndarray
    ) -> np.ndarray:
        """W of eq. W_detection: the mean of w wᴴ over the centres of the region's cells."""
        n = self.scenario.num_antennas
        cells = geometry.grid_offsets(np.array(self.scenario.cells_per_region), size_m)
        column = np.zeros((*regions.shape, n), complex)
        for part in pieces(len(cells), column.size):
            direction = self._direction(centre_m[regions][..., None, :] + cells[part], aps[..., None])
            column += arrays.response(*direction, n).sum(axis=-2)
        return arrays.toeplitz(column / (n * len(cells)))


def _pairs(shape: tuple[int, ...], compute: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray | LazyPairs:
    lazy = LazyPairs(shape, compute)
    return lazy if prod(shape) > sizes.HELD_STATISTICS else lazy[:]


def _with_heights(sites: Sites, default_m: np.ndarray | float) -> np.ndarray:
    position = np.array(sites.position_m, float)
    position[:, 2] = np.where(np.isnan(position[:, 2]), default_m, position[:, 2])
    return position


def build_network(s: Scenario, seed: int, split: Split = "test", known: Deployment | None = None) -> Network:
    """Draw one network. Each kind of randomness has its own stream, so changing K moves no AP or target."""
    known = known or Deployment()
    rng = partial(geometry.generator, seed, split)
    scanning = s.phase == "detection"
    per_cell = scanning and s.sensing_aps != "region"
    if scanning and known.targets:
        raise InputError("the detection phase scans regions and takes no target positions; use the tracking phase")
    (k, m, targets), n = checked_sizes(s, known), s.num_antennas
    s = s.model_copy(update={"num_ues": k, "num_aps": m})
    area = known.area or (Area.around(known.aps.position_m) if known.aps else Area.square(s))
    ap_m = _with_heights(known.aps, s.ap_height_m) if known.aps else geometry.place_aps(s, area, rng(0))
    ue_m = _with_heights(known.ues, s.ue_height_m) if known.ues else geometry.place_ues(s, area, ap_m, rng(1))
    channels = _Channels(s, ap_m, rng(3).uniform(0, 2 * np.pi, m))
    if scanning:
        target_m, region_m = geometry.regions(s, area)
        if per_cell:
            # The network is one step of the scan: each region shrinks to the cell that it inspects.
            target_m, region_m = geometry.inspected_cells(s, target_m, region_m, rng(7, s.scan_step))
            s = s.model_copy(update={"cells_per_region": (1, 1, 1)})
            channels = replace(channels, scenario=s)
        if per_cell and s.sensing_aps == "all":
            # One cell is inspected at a time. The others only decide which APs listen.
            every_cell_m, target_m, targets = target_m, target_m[[rng(8, s.scan_step).integers(targets)]], 1
        beam = partial(channels.scanning_beam, target_m, region_m)
    else:
        if known.targets:
            target_m = _with_heights(known.targets, rng(2).uniform(*s.target_height_m, targets))
        else:
            target_m = geometry.place_targets(s, area, rng(2))
        beam = partial(channels.tracking_beam, target_m)

    power = s.ap_power_w * 10 ** (-rng(4).uniform(0, s.ap_power_spread_db, m) / 10)
    if known.aps and known.aps.power_w is not None:
        power = np.where(np.isnan(known.aps.power_w), power, known.aps.power_w)

    # Measured gains without positions say nothing of directions, so their fading is uncorrelated.
    aps_placed = known.ue_gain is None or known.aps is not None
    ues_placed = aps_placed and (known.ue_gain is None or known.ues is not None)
    if targets and not aps_placed:
        raise InputError("targets need the positions of the APs; add --aps")
    gain = known.ue_gain
    if gain is None:
        gain = np.empty((k, m), np.float32 if k * m > sizes.DOUBLE_PRECISION_GAINS else float)
        shadowing, sight = rng(5), rng(6)
        for rows in pieces(k, m):
            distance = cdist(ue_m[rows], ap_m).clip(s.min_distance_m)
            gain[rows] = propagation.ue_gain(distance, ue_m[rows, 2], ap_m[:, 2], s, shadowing, sight)

    distance = cdist(target_m, ap_m)
    target_gain = propagation.free_space_gain(distance.clip(s.min_distance_m), s.carrier_hz)
    nearness, beams = 1 / (1 + distance), s.transmitters_per_target
    if not per_cell:
        listens = association.strongest(nearness, np.ones(m, bool), s.receivers_per_target)
    elif s.sensing_aps == "cell":
        listens = association.own_receivers(distance, s.receivers_per_target)
    else:
        listens = association.own_receivers(cdist(every_cell_m, ap_m), s.receivers_per_target).max(
            axis=0, keepdims=True
        )
        beams = None
    transmits = association.transmitting(listens, power > 0)
    illuminates = association.strongest(nearness, transmits, beams)
    serves = association.strongest(gain, transmits, s.aps_per_ue)
    noise_w = 10 ** ((s.noise_dbm_per_hz + s.noise_figure_db - 30) / 10) * s.bandwidth_hz
    check_reach(gain, n * power / noise_w, serves)

    return Network(
        ue_covariance=_pairs((k, m, n, n), partial(channels.covariance, ue_m if ues_placed else None, gain)),
        pilot_index=association.assign_pilots(gain, transmits, s.pilot_length),
        serves=serves,
        target_steering=_pairs((targets, m, n), partial(channels.steering, target_m)),
        beam_covariance=_pairs((targets, m, n, n), beam),
        target_gain=target_gain,
        illuminates=illuminates,
        listens=listens,
        ap_power_w=power,
        noise_w=noise_w,
        pilot_power_w=s.pilot_power_w,
        pilot_length=s.pilot_length,
        carrier_hz=s.carrier_hz,
        bandwidth_hz=s.bandwidth_hz,
        coherence_samples=s.coherence_samples,
        precoder=s.precoder,
        ap_position_m=ap_m if aps_placed else None,
        ue_position_m=ue_m if ues_placed else None,
        target_position_m=target_m if aps_placed else None,
        ap_azimuth_rad=channels.ap_azimuth_rad if aps_placed else None,
        pointing_error_rad=None if scanning else s.pointing_error_rad,
        region_size_m=region_m if scanning else None,
        cells_per_region=np.array(s.cells_per_region) if scanning else None,
        ap_name=known.aps.name if known.aps else known.ap_name,
        ue_name=known.ues.name if known.ues else known.ue_name,
        target_name=known.targets.name if known.targets else None,
        ap_row=known.aps.row if known.aps else None,
        ue_row=known.ues.row if known.ues else None,
        target_row=known.targets.row if known.targets else None,
        map_origin_deg=known.origin_deg,
        nlos_law=propagation.stored_law(s),
        check=False,
    )


def drawn(config: Config, seed: int, split: Split = "test", known: Deployment | None = None) -> Network:
    """For a user, whose later calls may forget the config."""
    return replace(build_network(config.scenario, seed, split, known), check=False, origin=Origin.of(config))


def simulate(config: ConfigLike = "paper", seed: int = 0, *, split: Split = "test") -> Network:
    """One random drop of a config: a bundled name, a path, or a `Config`.

    Training draws from the splits "train" and "validation", so no seed of "test" was ever trained on.
    """
    config = load_config(config)
    warn_of_idle(config.scenario)
    return drawn(config, seed, split)
