"""What plans, maps and roles expect of a detector: under `lrt` by the closed form, and otherwise by the forecast."""

import numpy as np
import torch
from scipy import special
from torch import Tensor

from isacnet.config import Detection
from isacnet.detection.detect import check_detectable
from isacnet.detection.forecast import dwell_lengths, forecast, forecast_and_dwell, needed_dwell_s
from isacnet.detection.scene import scanning
from isacnet.detection.trials import Powers
from isacnet.echoes.closed_form import ClosedForm
from isacnet.echoes.clutter import possible
from isacnet.echoes.links import SentLinks
from isacnet.physics.network import Network
from isacnet.physics.radar import blocks_in
from isacnet.support import limits
from isacnet.support.machine import one_blas_thread, threads_for


def _has_closed_form(network: Network, settings: Detection) -> bool:
    """It takes each target's place as known."""
    is_known = not (scanning(network) or settings.receiver_mismatch)
    return is_known and network.num_antennas <= limits.CLOSED_FORM_ANTENNAS


def is_by_closed_form(network: Network, settings: Detection) -> bool:
    """Whether the chances of plans, maps and roles come from the closed form."""
    return settings.detector == "lrt" and _has_closed_form(network, settings)


def has_position_error(network: Network, settings: Detection) -> bool:
    """Whether `position_errors_m` can be had."""
    is_placed = network.ap_position_m is not None and network.target_position_m is not None
    return is_placed and bool(network.num_targets) and _has_closed_form(network, settings)


@torch.no_grad()
def _scnr(
    network: Network, powers: Powers, settings: Detection, tested: np.ndarray | None
) -> tuple[ClosedForm, Tensor]:
    settings = possible(network, settings)[0]
    check_detectable(network, settings)
    with one_blas_thread(), threads_for(0):
        form = ClosedForm(network, SentLinks.at_usual_sampling(network), settings, tested)
        return form, form.scnr(torch.from_numpy(form.links.powers(*powers)))


def expected_chances(
    network: Network, powers: Powers, settings: Detection, seed: int, device: str, tested: np.ndarray | None = None
) -> np.ndarray:
    """The chance of each target, or of each that is `tested`."""
    if not is_by_closed_form(network, settings):
        return forecast(network, powers, settings, seed, device, tested)
    form, scnr = _scnr(network, powers, settings, tested)
    return special.ndtr(form.score(scnr).numpy())


def position_errors_m(network: Network, powers: Powers, settings: Detection) -> np.ndarray:
    """[L] the Cramér–Rao bound from the paths of `lrt`, or for any other detector from those of `glrt-local`."""
    form, scnr = _scnr(network, powers, settings, None)
    return form.position_error_m(scnr).numpy()


def outlook(
    network: Network, powers: Powers, settings: Detection, seed: int, device: str, tested: np.ndarray | None = None
) -> np.ndarray:
    """[targets, 3]: the chance, the dwell in seconds that brings it to 95%, and the position's error, or NaN."""
    is_closed = is_by_closed_form(network, settings)
    has_error = has_position_error(network, settings)
    if is_closed or has_error:
        form, scnr = _scnr(network, powers, settings, tested)
    if is_closed:
        blocks = blocks_in(settings.dwell_s, network.blocks_per_s)
        chances = special.ndtr(form.score(scnr).numpy())
        scores = np.column_stack([form.score(scnr * (length / blocks)) for length in dwell_lengths(network)])
        found = np.column_stack([chances, needed_dwell_s(network, settings, chances, scores)])
    else:
        found = forecast_and_dwell(network, powers, settings, seed, device, tested)
    return np.column_stack([found, form.position_error_m(scnr) if has_error else np.full(len(found), np.nan)])
