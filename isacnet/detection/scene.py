"""Which transmitters, receivers and targets take part in a group of tests."""

from dataclasses import dataclass

import numpy as np

from isacnet.config import Detection
from isacnet.echoes.listeners import listeners_of
from isacnet.physics.network import Network
from isacnet.physics.pairs import sent_by_each
from isacnet.scenario.distances import apart_m
from isacnet.support import sizes
from isacnet.support.text import counted

# Around a target of a local test: the APs nearest to it, those nearest to its receivers, and the loudest echoes there.
_NEAR_TARGET, _NEAR_RECEIVERS, _LOUDEST = 32, 32, 12


@dataclass(frozen=True)
class Scene:
    tested: np.ndarray
    """The targets whose tests are run."""
    targets: np.ndarray
    """The targets whose echoes are simulated, the tested ones first."""
    transmitters: np.ndarray
    receivers: np.ndarray
    """One that is also among the transmitters is taken as silent, as it would be if it listened."""
    whole: bool = True
    """If not, the rest of the network disturbs as noise."""

    def pairs(self, listens: np.ndarray) -> np.ndarray:
        """[tested, receivers]"""
        return listens[self.tested][:, self.receivers]


def scanning(network: Network) -> bool:
    """In the detection phase each region is tested alone, with no echoes from the others."""
    return network.region_size_m is not None


def senders(network: Network) -> np.ndarray:
    return np.flatnonzero(sent_by_each((network.serves, network.illuminates)))


def _best(score: np.ndarray, count: int | None) -> np.ndarray:
    return np.argsort(-score, kind="stable")[:count]


def is_bounded(settings: Detection) -> bool:
    """Whether a test's cost stays the same however large the network is."""
    return settings.is_local or None not in (settings.nearby_transmitters, settings.nearby_targets)


def _around(
    network: Network, settings: Detection, target: int, receivers: np.ndarray, transmitters: np.ndarray
) -> Scene:
    """It does not depend on the powers, so that all policies meet the same random numbers."""
    local = settings.is_local
    loudness = network.target_gain[:, receivers].sum(axis=1)
    loudness[target] = np.inf
    heard = _best(loudness, 1 if scanning(network) else settings.nearby_targets or (_LOUDEST if local else None))
    gain = network.target_gain[target, transmitters]
    if local and not settings.nearby_transmitters:
        near = [_best(gain, _NEAR_TARGET), np.flatnonzero(network.illuminates[target, transmitters])[:_NEAR_RECEIVERS]]
        if (at := network.ap_position_m) is not None:
            distance_m = apart_m(at[receivers, None], at[transmitters], network.wrap_side_m)
            # The listeners that `lrt` joins stand apart, so each has its own neighbours.
            groups = distance_m if settings.detector == "lrt" else [distance_m.min(axis=0)]
            near += [_best(-own, _NEAR_RECEIVERS) for own in groups]
    else:
        near = [_best(gain, settings.nearby_transmitters)]
    kept = transmitters[np.unique(np.concatenate(near))]
    whole = len(kept) == len(transmitters) and (scanning(network) or len(heard) == network.num_targets)
    return Scene(np.array([target]), heard, kept, receivers, whole and not network.outside)


def _in_one_scene(network: Network, settings: Detection) -> bool:
    if settings.nearby_transmitters or settings.nearby_targets or network.outside:
        return False
    small = len(senders(network)) <= sizes.TRANSMITTERS_IN_ONE_SCENE
    return not settings.is_local or (small and network.num_targets <= sizes.TARGETS_IN_ONE_SCENE)


def scenes(network: Network, settings: Detection, tested: np.ndarray | None = None) -> list[Scene]:
    """One scene for the whole network, or one for each target. By default all are `tested`."""
    transmitters, targets = senders(network), np.arange(network.num_targets)
    tested = targets if tested is None else tested
    listeners = listeners_of(network, settings)
    if len(tested) and _in_one_scene(network, settings):
        receivers = np.flatnonzero(listeners[tested].any(axis=0))
        return [Scene(tested, np.append(tested, np.setdiff1d(targets, tested)), transmitters, receivers)]
    return [_around(network, settings, int(own), np.flatnonzero(listeners[own]), transmitters) for own in tested]


def lack_of_samples(network: Network, settings: Detection, sending: int | None = None) -> str | None:
    """Why the detector cannot run, if it has more reflections to estimate than it gets values.

    `sending` is a number of transmit APs, in place of the network's own.
    """
    transmitters = min(sending or len(senders(network)), settings.nearby_transmitters or network.num_aps)
    nulled = min(network.num_targets, settings.nearby_targets or network.num_targets)
    nulled = nulled if settings.detector == "glrt-nulling" and not scanning(network) else 1
    columns, rows = transmitters * nulled, network.num_antennas * settings.samples
    if rows >= columns or settings.is_local:
        return None
    return (
        f"too few samples: {network.num_antennas} antennas × {settings.samples} samples give {rows} values, but "
        f"{settings.detector} estimates {columns:,} reflections ({transmitters:,} transmit APs × "
        f"{counted(nulled, 'target')}); use glrt-local, or set detection.nearby_transmitters and "
        "detection.nearby_targets"
    )
