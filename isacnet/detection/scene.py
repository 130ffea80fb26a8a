"""Which transmitters, receivers and targets take part in a group of tests."""

from dataclasses import dataclass

import numpy as np

from isacnet.config import Detection
from isacnet.errors import InputError
from isacnet.physics.network import Network
from isacnet.text import counted


@dataclass(frozen=True)
class Scene:
    tested: np.ndarray
    """The targets whose tests are run."""
    targets: np.ndarray
    """The targets whose echoes are simulated, the tested ones first."""
    transmitters: np.ndarray
    receivers: np.ndarray
    """One that is also among the transmitters is taken as silent, as it would be if it listened."""

    def pairs(self, listens: np.ndarray) -> np.ndarray:
        """[tested, receivers]"""
        return listens[self.tested][:, self.receivers]


def scanning(network: Network) -> bool:
    """In the detection phase each region is tested alone, with no echoes from the others."""
    return network.region_size_m is not None


def senders(network: Network) -> np.ndarray:
    return np.flatnonzero(network.serves.any(axis=0) | network.illuminates.any(axis=0))


def _best(score: np.ndarray, count: int | None) -> np.ndarray:
    return np.argsort(-score, kind="stable")[:count]


def scenes(network: Network, settings: Detection) -> list[Scene]:
    """One scene for the whole network; or, with a limit on what is nearby, one for each target."""
    transmitters, targets = senders(network), np.arange(network.num_targets)
    if not len(targets):
        return []
    if settings.nearby_transmitters is None and settings.nearby_targets is None:
        return [Scene(targets, targets, transmitters, np.flatnonzero(network.listens.any(axis=0)))]
    found = []
    for target in targets:
        receivers = np.flatnonzero(network.listens[target])
        loudness = network.target_gain[:, receivers].sum(axis=1)
        loudness[target] = np.inf
        near = transmitters[_best(network.target_gain[target, transmitters], settings.nearby_transmitters)]
        heard = _best(loudness, 1 if scanning(network) else settings.nearby_targets)
        found.append(Scene(targets[[target]], heard, np.sort(near), receivers))
    return found


def check_samples(network: Network, scene: Scene, settings: Detection) -> None:
    nulled = len(scene.targets) if settings.detector == "glrt-nulling" and not scanning(network) else 1
    columns, rows = len(scene.transmitters) * nulled, network.num_antennas * settings.samples
    if rows < columns:
        raise InputError(
            f"too few samples: {network.num_antennas} antennas × {settings.samples} samples give {rows} values, but "
            f"{settings.detector} estimates {columns} reflections ({len(scene.transmitters)} transmit APs × "
            f"{counted(nulled, 'target')}); raise detection.samples, or set detection.nearby_transmitters and "
            "detection.nearby_targets"
        )
