"""Are the targets really seen under an allocation?"""

import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import torch

from isacnet import limits
from isacnet.config import ConfigLike, Detection, without_none
from isacnet.detection.clutter import check_positions
from isacnet.detection.scene import Scene, check_samples, scanning, scenes
from isacnet.detection.scoring import DetectionResult, Tally
from isacnet.detection.targets import check_geometry
from isacnet.detection.trials import Trials
from isacnet.errors import IsacnetWarning
from isacnet.parallel import check_device, one_blas_thread
from isacnet.physics.allocation import Allocation
from isacnet.physics.goal import ECHO_SETTINGS
from isacnet.physics.metrics import checked_powers
from isacnet.physics.network import Network, checked_network
from isacnet.physics.setup import Setup
from isacnet.progress import progress
from isacnet.scenario.geometry import generator

PowersLike = Allocation | tuple[np.ndarray, np.ndarray]

_STREAM = 200
_TRIALS = 1000


def given_powers(network: Network, allocation: PowersLike) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(allocation, tuple | list):
        allocation = allocation.data_power_w, allocation.sensing_power_w
    return checked_powers(network, *allocation)


def reviewed(call: str, network: Network, allocation: PowersLike, setup: Setup) -> Detection:
    """The settings of a public call, after a warning if they fall back from what the powers were made for."""
    if isinstance(allocation, Allocation) and allocation.goal and allocation.goal.sensing_weight:
        known = network.origin.settings if network.origin else {}
        echo = Detection(**allocation.goal.given(*ECHO_SETTINGS)).unusual()
        if lost := setup.dropped(echo, echo.keys() - known.keys()):
            warnings.warn(f"the powers are for {lost}, but {call} takes the defaults; pass that too", IsacnetWarning, 3)
    setup.review(call, [checked_network(network)], allocates=False)
    return setup.detection


def check_detectable(network: Network, settings: Detection) -> list[Scene]:
    found = scenes(network, settings)
    if found:
        check_positions(network, settings)
        check_geometry(network, settings)
    for scene in found:
        check_samples(network, scene, settings)
    return found


def _gamma_law_holds(network: Network, scene: Scene, settings: Detection) -> bool:
    """Whether the filter leaves nothing but white noise when the target is absent."""
    whitens = settings.detector != "glrt-noise-only" or not settings.clutter_factor
    nulls = settings.detector == "glrt-nulling" and not settings.receiver_mismatch
    return whitens and (nulls or scanning(network) or len(scene.targets) == 1)


@torch.inference_mode()
def sweep_rcs(
    network: Network,
    powers: tuple[np.ndarray, np.ndarray],
    settings: Detection,
    rcs_dbsm: Sequence[float],
    seed: int,
    device: str = "cpu",
    step: int = 0,
) -> list[DetectionResult]:
    """One result for each RCS, all from the same trials. Each `step` of a scan has random numbers of its own."""
    found = check_detectable(network, settings)
    parts = [[Tally(0, settings.trials, rcs, settings.false_alarm).result(True)] for rcs in rcs_dbsm]
    with one_blas_thread(), progress("Detecting", len(found) * settings.trials) as advance:
        for index, scene in enumerate(found):
            limits.check(
                "targets × trials", len(scene.tested) * settings.trials * len(rcs_dbsm), limits.DETECTION_SCORES
            )
            trials = Trials(network, powers, scene, settings, device)
            rng = generator(seed, "test", _STREAM, *((index, step) if step else (index,)))
            tallies = [Tally(len(scene.tested), settings.trials, rcs, settings.false_alarm) for rcs in rcs_dbsm]
            for count in trials.batches:
                outcome = trials.run(count, rng)
                for tally in tallies:
                    tally.add(outcome)
                advance(count)
            for part, tally in zip(parts, tallies, strict=True):
                part.append(tally.result(_gamma_law_holds(network, scene, settings)))
    names = [field.name for field in fields(DetectionResult)]
    return [
        DetectionResult(**{name: np.concatenate([getattr(r, name) for r in part]) for name in names}) for part in parts
    ]


def detect(
    network: Network,
    allocation: PowersLike,
    detector: str | None = None,
    false_alarm: float | None = None,
    trials: int | None = None,
    clutter_factor: float | None = None,
    seed: int = 0,
    *,
    config: ConfigLike | None = None,
    device: str = "cpu",
    **settings: Any,
) -> DetectionResult:
    """Simulate the signals and run a GLRT for each target: glrt, glrt-noise-only or glrt-nulling.

    The settings are the keys of a config's `detection` section, such as `samples` and `rcs_dbsm`. Those that are not
    given come from `config`. Without one they are the paper's: glrt, 1% false alarms, 1,000 trials and a clutter factor
    of 0.01. With the same seed, all allocations of a network meet the same random numbers.
    """
    trials = _TRIALS if trials is None and config is None else trials
    named = without_none(detector=detector, false_alarm=false_alarm, trials=trials, clutter_factor=clutter_factor)
    checked = reviewed("detect", network, allocation, Setup.of(config, detection=named | settings))
    check_device(str(device))
    return sweep_rcs(network, given_powers(network, allocation), checked, [checked.rcs_dbsm], seed, str(device))[0]
