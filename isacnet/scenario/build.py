"""From positions, given or drawn, to a network."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from isacnet.config import Config, ConfigLike, Scenario
from isacnet.config.idle import warn_of_idle
from isacnet.config.loading import with_precoder
from isacnet.config.precoders import PrecoderLike
from isacnet.physics.checks import check_reach
from isacnet.physics.masts import masts_at
from isacnet.physics.network import Network, Origin
from isacnet.physics.pairs import LazyPairs, held, held_if_small, pieces, scaled
from isacnet.scenario import association, geometry, propagation, statistics
from isacnet.scenario.deployment import Deployment, Sites, checked_sizes, is_by_pair
from isacnet.scenario.distances import apart_m
from isacnet.scenario.geometry import Area, Split
from isacnet.scenario.rician import rician_channels
from isacnet.scenario.validity import beyond_the_laws
from isacnet.support import sizes
from isacnet.support.errors import InputError
from isacnet.support.warning import warn

Streams = Callable[..., np.random.Generator]


def _with_heights(sites: Sites, default_m: np.ndarray | float) -> np.ndarray:
    position = np.array(sites.position_m, float)
    position[:, 2] = np.where(np.isnan(position[:, 2]), default_m, position[:, 2])
    return position


def _ue_gains(s: Scenario, ue_m: np.ndarray, ap_m: np.ndarray, rng: Streams, by_pair: bool) -> Any:
    (k, m), shadowing, sight = (len(ue_m), len(ap_m)), rng(5), rng(6)
    if by_pair:
        compute = partial(propagation.ue_gain_by_pair, s, [int(own.integers(2**63)) for own in (shadowing, sight)])
        return LazyPairs(compute, (ue_m, np.arange(k)), (ap_m, np.arange(m)), mean=partial(propagation.mean_ue_gain, s))
    gain = np.empty((k, m), np.float32 if k * m > sizes.DOUBLE_PRECISION_GAINS else float)
    for rows in pieces(k, m):
        shape = gain[rows].shape
        chances = sight.random(shape) if s.ue_line_of_sight else None
        gain[rows] = propagation.ue_gain(s, ue_m[rows, None], ap_m, shadowing.standard_normal(shape), chances)
    return gain


def _gain_errors(s: Scenario, rng: Streams, by_pair: bool) -> Any:
    """The believed gains over the true ones. A seed gives the same errors at any deviation, but for their size."""
    if not s.gain_error_db:
        return None
    law = partial(propagation.gain_error_by_pair, s.gain_error_db, int(rng(10).integers(2**63)))
    ratio = LazyPairs(law, (np.arange(s.num_ues),), (np.arange(s.num_aps),))
    return ratio if by_pair else held(ratio)


def target_gains(s: Scenario, target_m: np.ndarray, ap_m: np.ndarray, rng: Streams, by_pair: bool) -> Any:
    """[L, M], with the lines of sight drawn. They are lazy if `by_pair`, and the same either way."""
    key = 0 if s.target_line_of_sight == "always" else int(rng(9).integers(2**63))
    targets, aps = np.arange(len(target_m)), np.arange(len(ap_m))
    law, mean = partial(propagation.target_gain_by_pair, s, key), partial(propagation.target_gain, s)
    if by_pair:
        return LazyPairs(law, (target_m, targets), (ap_m, aps), mean=mean)
    return law(target_m[:, None], targets[:, None], ap_m, aps)


def equipment(s: Scenario, aps: Sites | None, rng: Streams) -> tuple[np.ndarray, np.ndarray]:
    """Which way each array faces, from the x axis, and each budget. Those that the sites do not state are drawn."""
    m = len(aps.position_m) if aps else s.num_aps
    facing, power = (
        rng(3).uniform(0, 2 * np.pi, m),
        s.ap_power_w * 10 ** (-rng(4).uniform(0, s.ap_power_spread_db, m) / 10),
    )
    if aps and aps.azimuth_deg is not None:
        facing = np.where(np.isnan(aps.azimuth_deg), facing, np.radians((90 - aps.azimuth_deg) % 360))
    if aps and aps.power_w is not None:
        power = np.where(np.isnan(aps.power_w), power, aps.power_w)
    return facing, power


def _scanned(
    s: Scenario, area: Area, ap_m: np.ndarray, rng: Streams
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The centres and the size of what is scanned, and the listeners where they follow the inspected cell."""
    target_m, region_m = geometry.regions(s, area)
    if s.sensing_aps == "region":
        return target_m, region_m, None
    # The network is one step of the scan: each region shrinks to the cell that it inspects.
    target_m, region_m = geometry.inspected_cells(s, target_m, region_m, rng(7, s.scan_step))
    listens = association.own_receivers(apart_m(target_m[:, None], ap_m, s.wrap_side_m), s.receivers_per_target)
    if s.sensing_aps == "cell":
        return target_m, region_m, listens
    # One cell is inspected at a time. The others only decide which APs listen.
    return target_m[[rng(8, s.scan_step).integers(len(target_m))]], region_m, listens.max(axis=0, keepdims=True)


def build_network(
    s: Scenario, seed: int, split: Split = "test", known: Deployment | None = None, tiles: bool = False
) -> Network:
    """Draw one network. Each kind of randomness has its own stream, so changing K moves no AP or target.

    For `tiles`, and with shadowing by pair, it is a city: nothing is held over all pairs.
    """
    known = known or Deployment()
    rng, scanning, by_pair = partial(geometry.generator, seed, split), s.phase == "detection", is_by_pair(s, known)
    if scanning and known.targets:
        raise InputError("the detection phase scans regions and takes no target positions; use the tracking phase")
    k, m, targets = checked_sizes(s, known, tiles)
    s = s.model_copy(update={"num_ues": k, "num_aps": m})
    aps_placed = known.ue_gain is None or known.aps is not None
    ues_placed = aps_placed and (known.ue_gain is None or known.ues is not None)
    if targets and not aps_placed:
        raise InputError("targets need the positions of the APs; add --aps")

    area = known.area or (Area.around(known.aps.position_m) if known.aps else Area.square(s))
    ap_m = _with_heights(known.aps, s.ap_height_m) if known.aps else geometry.place_aps(s, area, rng(0))
    ue_m = _with_heights(known.ues, s.ue_height_m) if known.ues else geometry.place_ues(s, area, ap_m, rng(1))
    facing, power = equipment(s, known.aps, rng)
    aps, region_m, beams = (ap_m, facing), None, s.transmitters_per_target
    listens: Any = None
    if scanning:
        target_m, region_m, listens = _scanned(s, area, ap_m, rng)
        s = s if listens is None else s.model_copy(update={"cells_per_region": (1, 1, 1)})
        beams = None if s.sensing_aps == "all" else beams
    elif known.targets:
        target_m = _with_heights(known.targets, rng(2).uniform(*s.target_height_m, targets))
    else:
        target_m = geometry.place_targets(s, area, ap_m, rng(2))
    gain: Any = _ue_gains(s, ue_m, ap_m, rng, by_pair) if known.ue_gain is None else known.ue_gain
    target_gain = target_gains(s, target_m, ap_m, rng, by_pair)
    nearest = partial(association.nearest_in_sight, s, target_gain, target_m, ap_m)
    listens = nearest(np.ones(m, bool), s.receivers_per_target, listen=True) if listens is None else listens
    transmits = association.transmitting(listens, power > 0, masts_at(ap_m) if s.silent_masts else None)
    error = _gain_errors(s, rng, by_pair)
    believed = gain if error is None else scaled(gain, error)
    if by_pair:
        serves, pilots = association.by_neighbours(s, believed, ue_m, ap_m, transmits)
    else:
        serves = association.strongest(believed, transmits, s.aps_per_ue)
        pilots = association.assign_pilots(believed, transmits, s.pilot_length)
    ue, ap = serves.nonzero()
    check_reach(snr := gain[ue, ap] * s.num_antennas * power[ap] / s.noise_w, snr)

    keep: Any = (lambda lazy: lazy) if by_pair else held_if_small
    channels = {"ue_covariance": statistics.covariances(s, ue_m, aps, gain, ues_placed)}
    if s.ue_fading == "rician" and s.ue_line_of_sight and known.ue_gain is None:
        # The same numbers that gave the gains their lines of sight.
        sight = int(rng(6).integers(2**63)) if by_pair else rng(6).random((k, m))
        channels = rician_channels(s, ue_m, aps, gain, sight, int(rng(11).integers(2**63)))
    network = Network(
        **{name: keep(pairs) for name, pairs in channels.items()},
        pilot_index=pilots,
        serves=serves,
        target_steering=keep(statistics.steering(s, target_m, aps)),
        beam_covariance=keep(statistics.beams(s, target_m, aps, region_m)),
        target_gain=target_gain,
        illuminates=nearest(transmits, beams, listen=False),
        listens=sparse.csr_array(listens) if by_pair else listens,
        ap_power_w=power,
        noise_w=s.noise_w,
        pilot_power_w=s.pilot_power_w,
        pilot_length=s.pilot_length,
        carrier_hz=s.carrier_hz,
        bandwidth_hz=s.bandwidth_hz,
        coherence_samples=s.coherence_samples,
        precoder=s.precoder,
        beam_nulling=s.beam_nulling or None,
        ap_position_m=ap_m if aps_placed else None,
        ue_position_m=ue_m if ues_placed else None,
        target_position_m=target_m if aps_placed else None,
        ap_azimuth_rad=aps[1] if aps_placed else None,
        pointing_error_rad=None if scanning else s.pointing_error_rad,
        region_size_m=region_m,
        cells_per_region=np.array(s.cells_per_region) if scanning else None,
        ap_name=known.aps.name if known.aps else known.ap_name,
        ue_name=known.ues.name if known.ues else known.ue_name,
        target_name=known.targets.name if known.targets else None,
        ap_row=known.aps.row if known.aps else None,
        ue_row=known.ues.row if known.ues else None,
        target_row=known.targets.row if known.targets else None,
        map_origin_deg=known.origin_deg,
        wrap_side_m=s.wrap_side_m,
        nlos_law=propagation.stored_law(s),
        ue_wanted_rate_bps=known.ues.wanted_rate_bps if known.ues else None,
        ue_priority=known.ues.priority if known.ues else None,
        ue_min_rate_bps=known.ues.min_rate_bps if known.ues else None,
        gain_error_db=s.gain_error_db or None,
        believed_gain_ratio=error,
        downlink_share=s.downlink_share,
        target_path_loss=None if s.target_path_loss == "free-space" else s.target_path_loss,
        readings=known.readings,
        check=False,
    )
    return network if tiles else network.whole()


def drawn(
    config: Config, seed: int, split: Split = "test", known: Deployment | None = None, tiles: bool = False
) -> Network:
    """For a user, whose later calls may forget the config."""
    network = build_network(config.scenario, seed, split, known, tiles)
    for note in beyond_the_laws(config.scenario, network, known):
        warn(note, stacklevel=3)
    return replace(network, check=False, origin=Origin.of(config))


def simulate(
    config: ConfigLike = "paper", seed: int = 0, *, split: Split = "test", precoder: PrecoderLike | None = None
) -> Network:
    """One random drop of a config: a bundled name, a path, or a `Config`.

    Training draws from the splits "train" and "validation", so no seed of "test" was ever trained on.
    """
    config = with_precoder(config, precoder)
    warn_of_idle(config.scenario)
    return drawn(config, seed, split)
