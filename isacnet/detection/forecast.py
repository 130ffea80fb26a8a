"""Detection probabilities without trials.

Only the fading and the symbols are drawn, a few times. Given those, a statistic is a weighted sum of exponentials,
whose cumulants are traces. A shifted Gamma law with the same first three stands for each hypothesis.
"""

import warnings
from typing import Any

import numpy as np
import torch
from scipy import special

from isacnet import sizes
from isacnet.config import ConfigLike, Detection, without_none
from isacnet.detection.clutter import has_clutter_geometry
from isacnet.detection.detect import PowersLike, check_detectable, given_powers, reviewed
from isacnet.detection.scene import scanning, senders
from isacnet.detection.trials import Powers, Trials
from isacnet.errors import IsacnetWarning
from isacnet.parallel import check_device, one_blas_thread
from isacnet.physics.network import Network
from isacnet.physics.setup import Setup
from isacnet.progress import progress
from isacnet.scenario.geometry import generator
from isacnet.text import counted

_DRAWS = 10
_STREAM = 210
_NEARBY_TRANSMITTERS, _NEARBY_TARGETS = 14, 4


def within_reach(network: Network, settings: Detection) -> tuple[Detection, list[str]]:
    """Settings with which the forecast is possible and quick, and a note on each thing that they leave out."""
    changes: dict[str, Any] = {}
    notes = []
    if settings.clutter_factor and not has_clutter_geometry(network):
        changes["clutter_factor"] = 0.0
        notes.append("the forecast leaves out clutter, which needs the APs' positions, so it is optimistic")
    transmitters, targets = len(senders(network)), 1 if scanning(network) else network.num_targets
    rows = network.num_antennas * settings.samples
    nulled = targets if settings.detector == "glrt-nulling" else 1
    small = transmitters <= sizes.TRANSMITTERS_FORECAST_WHOLE and targets <= sizes.TARGETS_FORECAST_WHOLE
    whole = small and transmitters * nulled <= rows
    if not whole and settings.nearby_transmitters is None and settings.nearby_targets is None:
        targets = min(targets, _NEARBY_TARGETS, rows)
        transmitters = min(transmitters, _NEARBY_TRANSMITTERS, rows // min(nulled, targets))
        changes |= {"nearby_transmitters": transmitters, "nearby_targets": targets}
        notes.append(
            f"the forecast takes only the {transmitters} transmit APs and {counted(targets, 'target')} nearest to "
            "each target, and leaves out the clutter and echoes of the rest"
        )
    return settings.model_copy(update=changes), notes


@torch.inference_mode()
def cumulants(trials: Trials, pairs: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """[tested, receivers, draws, 2, 4]: the rank and the traces of Σ, Σ² and Σ³, without the target and with it.

    Σ is the covariance after the filter. Traces add up over receivers. Only the marked `pairs` are computed.
    """
    out, rcs = np.zeros((*pairs.shape, draws, 2, 4)), 10 ** (trials.settings.rcs_dbsm / 10)
    for receiver, _, test in trials.tests(pairs, draws, rng):
        echoes = rcs * test.spread @ test.spread.mH
        absent = test.disturbance_covariance + echoes[:, 1:].sum(1)
        both = torch.stack([absent, absent + echoes[:, 0]], 1)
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
    network: Network, powers: Powers, settings: Detection, seed: int = 0, device: str = "cpu", stream: int = _STREAM
) -> tuple[np.ndarray, list[str]]:
    """Each target's chance, and the notes of `within_reach`."""
    if not network.num_targets:
        return np.zeros(0), []
    settings, notes = within_reach(network, settings)
    found, chances = check_detectable(network, settings), []
    with one_blas_thread(), progress("Forecasting", len(found)) as advance:
        for index, scene in enumerate(found):
            trials, pairs = Trials(network, powers, scene, settings, device), scene.pairs(network.listens)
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

    It estimates `detect(...).calibrated_detection_rate`, with the same settings, in a small part of the time. Where it
    has to leave out clutter, or the far parts of a large network, it warns.
    """
    named = without_none(detector=detector, false_alarm=false_alarm, clutter_factor=clutter_factor)
    checked = reviewed("forecast_detection", network, allocation, Setup.of(config, detection=named | settings))
    check_device(str(device))
    chances, notes = forecast(network, given_powers(network, allocation), checked, seed, str(device))
    for note in notes:
        warnings.warn(note, IsacnetWarning, stacklevel=2)
    return chances
