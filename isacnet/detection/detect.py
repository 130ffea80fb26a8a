"""Are the targets really seen under an allocation?"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import torch

from isacnet.config import ConfigLike, Detection, changed, without_none
from isacnet.config.precoders import PrecoderLike
from isacnet.detection.distant_sources import DistantSources
from isacnet.detection.scene import Scene, lack_of_samples, scanning, scenes
from isacnet.detection.scoring import DetectionResult, Tally
from isacnet.detection.targets import check_geometry
from isacnet.detection.trials import Trials
from isacnet.echoes.clutter import check_positions
from isacnet.goals.given import ECHO_SETTINGS
from isacnet.goals.setup import Setup
from isacnet.physics.masts import warn_of_deafened
from isacnet.physics.network import Network, checked_network
from isacnet.scenario.geometry import generator
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import checked_powers
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.machine import check_device, one_blas_thread
from isacnet.support.progress import progress
from isacnet.support.warning import warn

PowersLike = Allocation | tuple[np.ndarray, np.ndarray]

_STREAM = 200
_TRIALS = 1000


def given_powers(network: Network, allocation: PowersLike) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(allocation, tuple | list):
        allocation = allocation.data_power_w, allocation.sensing_power_w
    return checked_powers(network, *allocation)


def reviewed(call: str, network: Network, allocation: PowersLike, setup: Setup) -> Detection:
    """The settings of a public call, after a warning if they fall back from what the powers were made for."""
    if isinstance(allocation, Allocation) and allocation.goal and allocation.goal.uses_echo_snr:
        known = network.origin.settings if network.origin else {}
        echo = Detection(**allocation.goal.given(*ECHO_SETTINGS)).unusual()
        if lost := setup.dropped(echo, echo.keys() - known.keys()):
            warn(f"the powers are for {lost}, but {call} takes the defaults; pass that too", stacklevel=3)
    setup.review(call, [network], allocates=False)
    warn_of_deafened(network)
    return setup.detection


def check_detectable(network: Network, settings: Detection) -> None:
    if network.num_targets:
        check_positions(network, settings)
        check_geometry(network, settings)
        if cause := lack_of_samples(network, settings):
            raise InputError(cause)


def _gamma_law_holds(network: Network, scene: Scene, settings: Detection) -> bool:
    """Whether the filter leaves nothing but white noise when the target is absent."""
    if settings.detector == "glrt-noise-only" and (settings.clutter_factor or not scene.whole):
        return False
    if scanning(network) or len(scene.targets) == 1:
        return True
    if settings.detector == "lrt":
        return not settings.receiver_mismatch
    if settings.detector == "glrt-local" and settings.rcs_correlation_deg:
        # The other echoes are whitened at each receiver, but not across receivers.
        return not settings.receiver_mismatch and scene.pairs(network.listens).sum(axis=1).max() == 1
    return settings.detector in ("glrt-nulling", "glrt-local") and not settings.receiver_mismatch


@torch.inference_mode()
def sweep_rcs(
    network: Network,
    powers: tuple[np.ndarray, np.ndarray],
    settings: Detection,
    rcs_dbsm: Sequence[float],
    seed: int,
    device: str = "cpu",
    step: int = 0,
    tested: np.ndarray | None = None,
) -> list[DetectionResult]:
    """One result for each RCS, all from the same trials. Each `step` of a scan has random numbers of its own."""
    check_detectable(network, settings)
    found = scenes(network, settings, tested)
    whole = all(scene.whole for scene in found)
    if list(rcs_dbsm) != [settings.rcs_dbsm] and (settings.is_local or not whole):
        # The filter itself depends on the RCS.
        each = [changed(settings, rcs_dbsm=rcs) for rcs in rcs_dbsm]
        return [sweep_rcs(network, powers, own, [own.rcs_dbsm], seed, device, step, tested)[0] for own in each]
    rest = DistantSources.of(network, powers, settings, found)
    parts = [[Tally(0, settings.trials, rcs, settings.false_alarm).result(True)] for rcs in rcs_dbsm]
    with one_blas_thread(), progress("Detecting", len(found) * settings.trials) as advance:
        for index, scene in enumerate(found):
            limits.check(
                "targets × trials", len(scene.tested) * settings.trials * len(rcs_dbsm), limits.DETECTION_SCORES
            )
            trials = Trials(network, powers, scene, settings, device, rest)
            rng = generator(seed, "test", _STREAM, *((index, step) if step else (index,)))
            tallies = [
                Tally(len(scene.tested), settings.trials, rcs, settings.false_alarm, trials.draws) for rcs in rcs_dbsm
            ]
            for count in trials.batches:
                sums = trials.run(count, rng)
                for tally in tallies:
                    tally.add(sums)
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
    precoder: PrecoderLike | None = None,
    device: str = "cpu",
    **settings: Any,
) -> DetectionResult:
    """Simulate the signals and test for each target, by glrt, glrt-noise-only, glrt-nulling, glrt-local or lrt.

    The settings are the keys of a config's `detection` section, such as `rcs_dbsm` and `dwell_s`. Those that are not
    given come from `config`. Without one they are the paper's: glrt, 1% false alarms, 1,000 trials and a clutter factor
    of 0.01. With the same seed, all allocations of a network meet the same random numbers.
    """
    trials = _TRIALS if trials is None and config is None else trials
    named = without_none(detector=detector, false_alarm=false_alarm, trials=trials, clutter_factor=clutter_factor)
    network = checked_network(network, precoder)
    checked = reviewed("detect", network, allocation, Setup.of(config, detection=named | settings))
    check_device(str(device))
    return sweep_rcs(network, given_powers(network, allocation), checked, [checked.rcs_dbsm], seed, str(device))[0]
