"""Detection probabilities without trials.

Only the fading and the symbols are drawn, a few times. Given those, a statistic is a sum of exponentials, weighted by
the eigenvalues of what the filter lets through.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy import special

from isacnet.config import ConfigLike, Detection, without_none
from isacnet.config.precoders import PrecoderLike
from isacnet.config.schema import LONGEST_DWELL_S
from isacnet.detection.detect import PowersLike, check_detectable, given_powers, reviewed
from isacnet.detection.distant_sources import DistantSources
from isacnet.detection.scene import Scene, scenes
from isacnet.detection.tails import chances
from isacnet.detection.trials import Powers, Trials
from isacnet.echoes.clutter import possible, warn_of_left_out
from isacnet.echoes.listeners import listeners_of
from isacnet.goals.setup import Setup
from isacnet.physics.network import Network, checked_network
from isacnet.physics.radar import blocks_in
from isacnet.scenario.geometry import generator
from isacnet.support.machine import check_device, one_blas_thread
from isacnet.support.progress import progress

WATCHED = 0.95
"""3GPP's studies of drone detection ask for at most 5% misses."""
# Of the fading, and at most of a dwell's blocks. What a test does not whiten sets its threshold by its rare peaks.
DRAWS = {"lrt": 10, "glrt-local": 10, "glrt-nulling": 10, "glrt": 20, "glrt-noise-only": 60}
_STREAM = 210

Runs = Sequence[tuple[float | None, Sequence[float]]]
"""Each is a dwell, and further `lengths` as in `weights`."""


@torch.inference_mode()
def weights(
    trials: Trials, pairs: np.ndarray, draws: int, rng: np.random.Generator, lengths: Sequence[float] = ()
) -> dict[tuple[int, int], np.ndarray]:
    """Eigenvalues [draws, 2 + lengths, ·] for the marked `pairs` of a target and an AP.

    They are without the target, with it, and with it in dwells of other `lengths`, in blocks. The blocks of a dwell
    average the fading as well as draws do.
    """
    scene, dwell, rcs = trials.scene, trials.dwell, 10 ** (trials.settings.rcs_dbsm / 10)
    gains = rcs / dwell.blocks * torch.tensor([0, dwell.blocks, *lengths], dtype=torch.float64, device=trials.device)
    found, dwells = defaultdict(list), math.ceil(draws / dwell.trials)
    for start in range(0, dwells, trials.most_at_once):
        for receiver, test in trials.tests(pairs, min(trials.most_at_once, dwells - start), rng):
            absent = test.disturbance_covariance + rcs * test.others @ test.others.mH
            cases = absent.unsqueeze(1) + gains[:, None, None] * (test.own @ test.own.mH).unsqueeze(1)
            values = torch.linalg.eigvalsh(cases).flip(2).clamp_min(1e-9 if test.weight is None else 1e-18)
            used = torch.arange(values.shape[2], device=values.device) < test.rank[:, None, None]
            found[int(scene.tested[test.target]), int(scene.receivers[receiver])].append((values * used).cpu().numpy())
    return {pair: np.concatenate(parts) for pair, parts in found.items()}


def forecast_scenes(
    network: Network,
    powers: Powers,
    settings: Detection,
    found: list[Scene],
    rest: DistantSources | None,
    seed: int,
    device: str,
    stream: int,
    runs: Runs,
) -> list[np.ndarray]:
    """For each run, the chances [tested targets, 1 + lengths]."""
    draws = DRAWS[settings.detector]
    listeners = listeners_of(network, settings)
    results = [[np.zeros((0, 1 + len(lengths)))] for _, lengths in runs]
    with one_blas_thread(), progress("Forecasting", len(found)) as advance:
        for index, scene in enumerate(found):
            trials = Trials(network, powers, scene, settings, device, rest, draws)
            receivers = [np.flatnonzero(listeners[own]).tolist() for own in scene.tested]
            for result, (dwell_s, lengths) in zip(results, runs, strict=True):
                rng = generator(seed, "test", stream, index)
                table = weights(trials.with_dwell(dwell_s), scene.pairs(listeners), draws, rng, lengths)
                tests = [[table[own, ap] for ap in aps] for own, aps in zip(scene.tested, receivers, strict=True)]
                result.append(chances(tests, settings))
            advance()
    return list(map(np.concatenate, results))


def _forecasts(
    network: Network,
    powers: Powers,
    settings: Detection,
    seed: int,
    device: str,
    tested: np.ndarray | None,
    stream: int,
    runs: Runs,
) -> list[np.ndarray]:
    settings = possible(network, settings)[0]
    check_detectable(network, settings)
    found = scenes(network, settings, tested)
    rest = DistantSources.of(network, powers, settings, found)
    return forecast_scenes(network, powers, settings, found, rest, seed, device, stream, runs)


def forecast(
    network: Network,
    powers: Powers,
    settings: Detection,
    seed: int = 0,
    device: str = "cpu",
    tested: np.ndarray | None = None,
    stream: int = _STREAM,
) -> np.ndarray:
    """The chance of each target, or of each that is `tested`, with the settings that are `possible`."""
    return _forecasts(network, powers, settings, seed, device, tested, stream, [(settings.dwell_s, ())])[0][:, 0]


def dwell_lengths(network: Network) -> np.ndarray:
    """In blocks, the dwells between which the needed one is looked for."""
    return np.geomspace(1, blocks_in(LONGEST_DWELL_S, network.blocks_per_s), 24)


def needed_dwell_s(network: Network, settings: Detection, found: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """From the chances that were `found`, and Φ⁻¹ of those [targets, lengths] in the `dwell_lengths`."""
    blocks = blocks_in(settings.dwell_s, network.blocks_per_s)
    log_lengths = np.log(dwell_lengths(network))
    needed = np.ceil(np.exp([np.interp(special.ndtri(WATCHED), own, log_lengths, right=np.inf) for own in scores]))
    return np.where(found >= WATCHED, needed.clip(max=blocks), needed.clip(blocks + 1)) / network.blocks_per_s


def forecast_and_dwell(
    network: Network, powers: Powers, settings: Detection, seed: int, device: str, tested: np.ndarray | None = None
) -> np.ndarray:
    """[targets, 2]: the chance, and the dwell in seconds that brings it to `WATCHED`; infinite if none does."""
    lengths = dwell_lengths(network)
    if blocks_in(settings.dwell_s, network.blocks_per_s) >= DRAWS[settings.detector]:
        runs = [(settings.dwell_s, lengths.tolist())]
    else:
        # The few blocks of a short dwell cannot stand for those of a long one.
        runs = [(settings.dwell_s, []), (LONGEST_DWELL_S, lengths.tolist())]
    results = _forecasts(network, powers, settings, seed, device, tested, _STREAM, runs)
    found = results[0][:, 0]
    scores = special.ndtri(results[-1][:, 1:].clip(1e-15, 1 - 1e-15))
    return np.column_stack([found, needed_dwell_s(network, settings, found, scores)])


def forecast_detection(
    network: Network,
    allocation: PowersLike,
    detector: str | None = None,
    false_alarm: float | None = None,
    clutter_factor: float | None = None,
    seed: int = 0,
    *,
    config: ConfigLike | None = None,
    precoder: PrecoderLike | None = None,
    device: str = "cpu",
    **settings: Any,
) -> np.ndarray:
    """Each target's probability of detection, [L], at the false-alarm rate asked for.

    It estimates `detect(...).calibrated_detection_rate`, with the same settings, in a small part of the time. It
    refuses a detector that cannot run on the network, and warns where it has to leave out clutter.
    """
    named = without_none(detector=detector, false_alarm=false_alarm, clutter_factor=clutter_factor)
    network = checked_network(network, precoder)
    checked = reviewed("forecast_detection", network, allocation, Setup.of(config, detection=named | settings))
    check_device(str(device))
    warn_of_left_out(network, checked)
    return forecast(network, given_powers(network, allocation), checked, seed, str(device))
