"""Which paths a test joins for each target, and the chance of detection that their SCNRs give."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.echoes.listeners import rcs_correlation
from isacnet.echoes.tails import detection_score
from isacnet.physics.network import Network
from isacnet.scenario.distances import offset_m

# Every path counts as at least this strong, so that a target without an echo has a statistic, and only false alarms.
_LEAST_SCNR = 1e-9


def _best_in_rows(score: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns of each row's `count` highest scores, the highest first, and the mask of those above zero."""
    columns = np.argsort(-score, axis=1, kind="stable")[:, :count]
    return columns, np.take_along_axis(score, columns, axis=1) > 0


class Paths(NamedTuple):
    """Each target has a path from each of T transmitters to each of R listeners. Both come the strongest first."""

    listeners: np.ndarray
    """[targets, R]"""
    transmitters: np.ndarray
    """[targets, T]"""
    is_real: np.ndarray
    """[targets, R, T] False where a target has fewer."""
    mixing: tuple[np.ndarray, np.ndarray] | None
    """[targets, R, R] and [targets, T, T]: the part of each echo that each independent component of the RCS causes."""

    @classmethod
    def strongest(
        cls,
        network: Network,
        settings: Detection,
        at_m: np.ndarray | None,
        heard: np.ndarray,
        lit: np.ndarray,
        most: tuple[int, int],
    ) -> "Paths":
        """The `most` listeners and transmitters with the highest positive scores in `heard` and `lit` [targets, M]."""
        listeners, is_heard = _best_in_rows(heard, most[0])
        transmitters, is_lit = _best_in_rows(lit, most[1])
        mixing = None
        if settings.rcs_correlation_deg and at_m is not None and (ap_m := network.ap_position_m) is not None:
            views = (offset_m(at_m[:, None], ap_m[aps], network.wrap_side_m) for aps in (listeners, transmitters))
            by_listener, by_transmitter = (rcs_correlation(view, settings) ** 2 for view in views)
            mixing = by_listener, by_transmitter
        return cls(listeners, transmitters, is_heard[:, :, None] & is_lit[:, None, :], mixing)

    def score(self, scnr: Tensor, settings: Detection, runtime: bool = True) -> Tensor:
        """[targets] Φ⁻¹ of the chance of detection, from the SCNRs [targets, R, T] over the dwell.

        `glrt-local` adds up the paths' energies. `lrt` weighs each by s/(1 + s), with the SCNR s that it expects.
        """
        if not len(scnr):
            return scnr.sum((1, 2))
        if settings.detector == "lrt":
            expected = scnr * settings.expected_over_true_rcs + _LEAST_SCNR
            weight = expected / (1 + expected)
            # Only the weights' ratios matter.
            weight = weight / weight.detach().amax((1, 2), keepdim=True)
        else:
            weight = torch.from_numpy(self.is_real).to(scnr) + _LEAST_SCNR
        echo = weight * scnr
        if self.mixing:
            by_listener, by_transmitter = (torch.from_numpy(own).to(scnr) for own in self.mixing)
            echo = by_listener.mT @ echo @ by_transmitter
        return detection_score(weight.flatten(1), (weight + echo).flatten(1), settings.false_alarm, runtime)
