"""Drones that nobody knows of. They are lit by what is sent anyway, and heard by those that listen anyway."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from isacnet.config import Detection, Scenario, changed
from isacnet.detection.distant_sources import DistantSources
from isacnet.detection.forecast import forecast_scenes
from isacnet.detection.outlook import is_by_closed_form
from isacnet.detection.scene import Scene, lack_of_samples, scenes
from isacnet.detection.trials import Powers
from isacnet.echoes.bystanders import bystanders_score
from isacnet.echoes.clutter import possible
from isacnet.echoes.links import SentLinks
from isacnet.physics.network import Network
from isacnet.physics.pairs import held, part_of
from isacnet.scenario import statistics
from isacnet.support import sizes
from isacnet.support.machine import one_blas_thread, threads_for

_STREAM = 220


@dataclass(frozen=True)
class Drones:
    scenario: Scenario
    position_m: np.ndarray
    gain: Any
    """[drones, M]"""
    light_w: np.ndarray | float = 0.0
    """In a tile, what reaches them from outside it."""

    def part(self, drones: np.ndarray, aps: np.ndarray, light_w: np.ndarray) -> "Drones":
        return Drones(self.scenario, self.position_m[drones], part_of(self.gain, drones, aps), light_w)


def _with_drones(network: Network, drones: Drones) -> Network:
    """They follow its own targets, and change none of its roles.

    Each is tested at the listeners that hear it best: as many as a tracked target has, so that the two compare.
    """
    assert network.target_position_m is not None and network.ap_position_m is not None
    assert network.ap_azimuth_rad is not None
    gain = held(drones.gain)
    heard = gain * network.listens.any(axis=0)
    listens = np.zeros(gain.shape, bool)
    np.put_along_axis(listens, np.argsort(-heard, axis=1)[:, : drones.scenario.receivers_per_target], True, axis=1)
    position_m = np.vstack([network.target_position_m, drones.position_m])
    aps = network.ap_position_m, network.ap_azimuth_rad
    outside = network.outside and replace(network.outside, light_w=np.append(network.outside.light_w, drones.light_w))
    return replace(
        network,
        check=False,
        target_position_m=position_m,
        target_gain=np.vstack([network.target_gain, gain]),
        target_steering=statistics.steering(drones.scenario, position_m, aps),
        beam_covariance=statistics.beams(drones.scenario, position_m, aps, None),
        illuminates=np.vstack([network.illuminates, np.zeros(gain.shape, bool)]),
        listens=np.vstack([network.listens, listens & (heard > 0)]),
        outside=outside,
    )


def _among_the_announced(network: Network, announced: int, drone: int) -> tuple[Network, np.ndarray]:
    """The network without the other drones, and the indices of its targets."""
    targets = np.append(np.arange(announced), drone)
    return network.part(np.arange(network.num_ues), np.arange(network.num_aps), targets), targets


def _scene(network: Network, settings: Detection, announced: int, drone: int) -> Scene:
    alone, targets = _among_the_announced(network, announced, drone)
    (scene,) = scenes(alone, settings, np.array([announced]))
    return replace(scene, tested=targets[scene.tested], targets=targets[scene.targets])


def _in_closed_form(network: Network, powers: Powers, drones: Drones, settings: Detection) -> np.ndarray:
    assert network.ap_position_m is not None and network.ap_azimuth_rad is not None
    links = SentLinks.at_usual_sampling(network)
    scores = []
    size = max(1, sizes.PIECE // max(network.num_aps, 32 * network.num_antennas**2))
    for start in range(0, len(drones.position_m), size):
        some = np.arange(start, min(start + size, len(drones.position_m)))
        at_m = drones.position_m[some]
        gain = held(part_of(drones.gain, some, np.arange(network.num_aps)))
        steering = statistics.steering(drones.scenario, at_m, (network.ap_position_m, network.ap_azimuth_rad))
        with one_blas_thread(), threads_for(0):
            scores.append(bystanders_score(network, links, links.powers(*powers), settings, at_m, gain, steering))
    return special.ndtr(np.concatenate(scores))


def forecast_unannounced(
    network: Network, powers: Powers, drones: Drones, settings: Detection, seed: int, device: str
) -> np.ndarray:
    """Each drone's chance, if it alone flew in among the network's targets."""
    if is_by_closed_form(network, settings):
        return _in_closed_form(network, powers, drones, possible(network, settings)[0])
    announced = network.num_targets
    network = _with_drones(network, drones)
    powers = powers[0], np.vstack([powers[1], np.zeros(drones.gain.shape)])
    settings = possible(network, settings)[0]
    if lack_of_samples(_among_the_announced(network, announced, announced)[0], settings):
        # One more echo to remove may be one too many.
        settings = changed(settings, detector="glrt-local")
    heard = np.flatnonzero(network.listens[announced:].any(axis=1))
    found = [_scene(network, settings, announced, announced + drone) for drone in heard.tolist()]
    if rest := DistantSources.of(network, powers, settings, found):
        rest.light_w[announced:] = 0
    chances = np.zeros(len(drones.position_m))
    runs = [(settings.dwell_s, ())]
    chances[heard] = forecast_scenes(network, powers, settings, found, rest, seed, device, _STREAM, runs)[0][:, 0]
    return chances
