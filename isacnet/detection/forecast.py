"""Detection probabilities without trials.

Only the fading and the symbols are drawn, a few times. Given those, a statistic is a sum of exponentials, weighted by
the eigenvalues of what the filter lets through.
"""

import warnings
from typing import Any

import numpy as np
import torch

from isacnet.config import ConfigLike, Detection, changed, without_none
from isacnet.detection.clutter import has_clutter_geometry
from isacnet.detection.detect import PowersLike, check_detectable, given_powers, reviewed
from isacnet.detection.rest import Rest
from isacnet.detection.scene import scenes
from isacnet.detection.tails import chances
from isacnet.detection.trials import Powers, Trials
from isacnet.errors import IsacnetWarning
from isacnet.parallel import check_device, one_blas_thread
from isacnet.physics.network import Network, checked_network
from isacnet.physics.setup import Setup
from isacnet.progress import progress
from isacnet.scenario.geometry import generator

_DRAWS = 10
_STREAM = 210


def possible(network: Network, settings: Detection) -> tuple[Detection, list[str]]:
    """Settings that the network allows, and a note if they leave something out."""
    if not settings.clutter_factor or has_clutter_geometry(network):
        return settings, []
    note = "the forecast leaves out clutter, which needs the APs' positions, so it is optimistic"
    return changed(settings, clutter_factor=0), [note]


@torch.inference_mode()
def weights(
    trials: Trials, pairs: np.ndarray, draws: int, rng: np.random.Generator
) -> dict[tuple[int, int], np.ndarray]:
    """For the marked `pairs` of a target and an AP: eigenvalues [draws, 2, ·], without the target and with it."""
    scene, rcs, found = trials.scene, 10 ** (trials.settings.rcs_dbsm / 10), {}
    for receiver, test in trials.tests(pairs, draws, rng):
        own, others = test.spread[:, 0], test.spread[:, 1:].transpose(1, 2).flatten(2)
        absent = test.disturbance_covariance + rcs * others @ others.mH
        values = torch.linalg.eigvalsh(torch.stack([absent, absent + rcs * own @ own.mH], 1)).flip(2).clamp_min(1e-9)
        used = torch.arange(values.shape[2], device=values.device) < test.rank[:, None, None]
        found[int(scene.tested[test.present[0]]), int(scene.receivers[receiver])] = (values * used).cpu().numpy()
    return found


def forecast(
    network: Network,
    powers: Powers,
    settings: Detection,
    seed: int = 0,
    device: str = "cpu",
    stream: int = _STREAM,
    tested: np.ndarray | None = None,
) -> tuple[np.ndarray, list[str]]:
    """The chance of each target, or of each that is `tested`; and the notes of `possible`."""
    if not network.num_targets:
        return np.zeros(0), []
    settings, notes = possible(network, settings)
    check_detectable(network, settings)
    found, results = scenes(network, settings, tested), [np.zeros(0)]
    rest = Rest.of(network, powers, settings, found)
    with one_blas_thread(), progress("Forecasting", len(found)) as advance:
        for index, scene in enumerate(found):
            trials, pairs = Trials(network, powers, scene, settings, device, rest), scene.pairs(network.listens)
            table = weights(trials, pairs, _DRAWS, generator(seed, "test", stream, index))
            tests = [[table[own, ap] for ap in np.flatnonzero(network.listens[own]).tolist()] for own in scene.tested]
            results.append(chances(tests, settings.false_alarm)[:, 0])
            advance()
    return np.concatenate(results), notes


def forecast_detection(
    network: Network,
    allocation: PowersLike,
    detector: str | None = None,
    false_alarm: float | None = None,
    clutter_factor: float | None = None,
    seed: int = 0,
    *,
    config: ConfigLike | None = None,
    device: str = "cpu",
    **settings: Any,
) -> np.ndarray:
    """Each target's probability of detection, [L], at the false-alarm rate asked for.

    It estimates `detect(...).calibrated_detection_rate`, with the same settings, in a small part of the time. It
    refuses a detector that cannot run on the network, and warns where it has to leave out clutter.
    """
    named = without_none(detector=detector, false_alarm=false_alarm, clutter_factor=clutter_factor)
    network = checked_network(network)
    checked = reviewed("forecast_detection", network, allocation, Setup.of(config, detection=named | settings))
    check_device(str(device))
    found, notes = forecast(network, given_powers(network, allocation), checked, seed, str(device))
    for note in notes:
        warnings.warn(note, IsacnetWarning, stacklevel=2)
    return found
