"""Detection probabilities without trials.

Only the fading and the symbols are drawn, a few times. Given those, a statistic is a weighted sum of exponentials,
whose cumulants are traces. A shifted Gamma law with the same first three stands for each hypothesis.
"""

import warnings
from typing import Any

import numpy as np
import torch
from scipy import special

from isacnet.config import ConfigLike, Detection, changed, without_none
from isacnet.detection.clutter import has_clutter_geometry
from isacnet.detection.detect import PowersLike, check_detectable, given_powers, reviewed
from isacnet.detection.rest import Rest
from isacnet.detection.scene import scenes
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
def cumulants(trials: Trials, pairs: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """[tested, receivers, draws, 2, 4]: the rank and the traces of Σ, Σ² and Σ³, without the target and with it.

    Σ is the covariance after the filter. Traces add up over receivers. Only the marked `pairs` are computed.
    """
    out, rcs = np.zeros((*pairs.shape, draws, 2, 4)), 10 ** (trials.settings.rcs_dbsm / 10)
    for receiver, test in trials.tests(pairs, draws, rng):
        own, others = test.spread[:, 0], test.spread[:, 1:].transpose(1, 2).flatten(2)
        absent = test.disturbance_covariance + rcs * others @ others.mH
        both = torch.stack([absent, absent + rcs * own @ own.mH], 1)
        square = both @ both
        traces = [matrix.diagonal(dim1=2, dim2=3).real.sum(2) for matrix in (both, square, square @ both)]
        out[test.present[0], receiver] = torch.stack([test.rank[:, None].expand(-1, 2), *traces], 2).cpu().numpy()
    return out


def chance(summed: np.ndarray, false_alarm: float) -> np.ndarray:
    """[...] from cumulants [..., draws, 2, 4]. As in the trials, one threshold serves all draws, in units of the
    Gamma law's own, and is set for the false-alarm rate."""
    rank, mean, variance, third = np.moveaxis(summed.clip(1e-30), -1, 0)
    scale = third / variance
    shape, unit = variance / scale**2, special.gammainccinv(rank[..., 0].clip(1), false_alarm)
    shift = mean - shape * scale

    def above(threshold: np.ndarray, h: int) -> np.ndarray:
        excess = (threshold[..., None] * unit - shift[..., h]).clip(0) / scale[..., h]
        return (special.gammaincc(shape[..., h], excess) * (rank[..., h] >= 1)).mean(axis=-1)

    # The pooled threshold lies between those of the single draws.
    own = np.log((shift[..., 0] + scale[..., 0] * special.gammainccinv(shape[..., 0], false_alarm)).clip(1e-9) / unit)
    low, high = own.min(axis=-1), own.max(axis=-1)
    for _ in range(14):
        middle = (low + high) / 2
        too_low = above(np.exp(middle), 0) > false_alarm
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return above(np.exp(high), 1)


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
    found, chances = scenes(network, settings, tested), [np.zeros(0)]
    rest = None if all(scene.whole for scene in found) else Rest(network, powers, settings)
    with one_blas_thread(), progress("Forecasting", len(found)) as advance:
        for index, scene in enumerate(found):
            trials, pairs = Trials(network, powers, scene, settings, device, rest), scene.pairs(network.listens)
            summed = cumulants(trials, pairs, _DRAWS, generator(seed, "test", stream, index)).sum(axis=1)
            chances.append(chance(summed, settings.false_alarm))
            advance()
    return np.concatenate(chances), notes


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
    chances, notes = forecast(network, given_powers(network, allocation), checked, seed, str(device))
    for note in notes:
        warnings.warn(note, IsacnetWarning, stacklevel=2)
    return chances
