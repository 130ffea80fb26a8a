"""From trials to rates, thresholds, intervals and ROC curves."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from isacnet.detection.trials import Sums

_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectionResult:
    """One entry for each target, [L]. Ratios are linear, and intervals [L, 2] are at 95%."""

    scnr: np.ndarray
    """eq. gamma_detection"""
    sicnr: np.ndarray
    """eq. gamma_tracking"""
    detection_rate: np.ndarray
    """At the nominal threshold: from the Gamma law, or for `lrt` from that of its weighted sum."""
    false_alarm_rate: np.ndarray
    """Measured at the same threshold, with the other targets present in tracking."""
    calibrated_detection_rate: np.ndarray
    """At the false-alarm rate that was asked for: where the Gamma law fails, the threshold is measured."""
    gamma_law_holds: np.ndarray
    scnr_interval: np.ndarray
    sicnr_interval: np.ndarray
    detection_interval: np.ndarray
    false_alarm_interval: np.ndarray
    calibrated_detection_interval: np.ndarray
    """Leaves out the uncertainty of a measured threshold."""
    roc_false_alarm: np.ndarray
    """[L, points]"""
    roc_detection: np.ndarray
    """[L, points]"""


def binomial_interval(hits: np.ndarray, trials: float) -> np.ndarray:
    """Clopper–Pearson, [..., 2]. The counts need not be whole."""
    tail = (1 - _CONFIDENCE) / 2
    low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1e-9), trials - hits + 1, tail), 0)
    high = np.where(hits < trials, special.betaincinv(hits + 1, np.maximum(trials - hits, 1e-9), 1 - tail), 1)
    return np.stack([low, high], axis=-1)


class Tally:
    """Keeps two scores a trial, and running moments, for some targets at one RCS."""

    def __init__(self, targets: int, trials: int, rcs_dbsm: float, false_alarm: float, draws: int = 1) -> None:
        """`draws` is the number of independent waveforms among the trials."""
        self.trials, self.false_alarm, self.draws, self.filled = trials, false_alarm, draws, 0
        self.power = np.array([10 ** (rcs_dbsm / 10)] * 2 + [1])
        # The statistic over its nominal threshold, without the target and with it.
        self.scores = np.empty((2, targets, trials), np.float32)
        self.first, self.second = np.zeros((targets, 3)), np.zeros((targets, 3, 3))

    def add(self, sums: Sums) -> None:
        threshold = sums.threshold
        amplitude = np.sqrt(self.power) * [[0, 1, 1], [1, 1, 1]]
        start, self.filled = self.filled, self.filled + threshold.shape[1]
        self.scores[..., start : self.filled] = (
            np.einsum("hi,ltij,hj->hlt", amplitude, sums.products, amplitude) / threshold
        )
        expected = sums.expected * self.power
        self.first += expected.sum(axis=1) / self.trials
        self.second += expected.swapaxes(1, 2) @ expected / self.trials

    def _ratio(self, below: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The mean echo over the mean of the parts that `below` marks, with its interval by the delta method."""
        denominator = (self.first @ below).clip(1e-300)
        ratio = self.first[:, 0] / denominator
        slope = [1, 0, 0] - ratio[:, None] * below
        variance = np.einsum("li,lij,lj->l", slope, self.second, slope).clip(0) / max(1, self.draws - 1)
        half = special.ndtri((1 + _CONFIDENCE) / 2) * np.sqrt(variance) / denominator
        return ratio, np.column_stack([(ratio - half).clip(0), ratio + half])

    def result(self, gamma_law_holds: bool) -> DetectionResult:
        self.scores.sort(axis=2)
        absent, present = self.scores
        trials = self.trials

        def hits(scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
            counts = [
                trials - np.searchsorted(row, limit, side="right")
                for row, limit in zip(scores, thresholds, strict=True)
            ]
            return np.array(counts, int).reshape(thresholds.shape)

        nominal = np.ones(len(absent), np.float32)
        # A fresh trial exceeds the k-th largest of n with probability k/(n + 1), whatever their law.
        measured = absent[:, -int(np.clip(round(self.false_alarm * (trials + 1)), 1, trials))]
        detected, alarms = hits(present, nominal), hits(absent, nominal)
        calibrated = detected if gamma_law_holds else hits(present, measured)
        places = np.unique(np.geomspace(1, trials, 60).round().astype(int))
        (scnr, scnr_interval), (sicnr, sicnr_interval) = self._ratio([0, 0, 1]), self._ratio([0, 1, 1])
        return DetectionResult(
            scnr=scnr,
            sicnr=sicnr,
            detection_rate=detected / trials,
            false_alarm_rate=alarms / trials,
            calibrated_detection_rate=calibrated / trials,
            gamma_law_holds=np.full(len(absent), gamma_law_holds),
            scnr_interval=scnr_interval,
            sicnr_interval=sicnr_interval,
            detection_interval=binomial_interval(detected, trials),
            false_alarm_interval=binomial_interval(alarms, trials),
            calibrated_detection_interval=binomial_interval(calibrated, trials),
            roc_false_alarm=np.tile(places / (trials + 1), (len(absent), 1)),
            roc_detection=hits(present, absent[:, -places]) / trials,
        )
