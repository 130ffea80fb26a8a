"""The chance of detection, where each statistic is a weighted sum of independent exponentials.

Both tails come from the saddlepoint approximation, in Barndorff-Nielsen's form. A law that only matches moments is too
hopeful about the last few per cent of misses, which are the ones that a planner asks about.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import special

from isacnet.config import Detection
from isacnet.echoes.tails import threshold_for
from isacnet.physics.pairs import pieces

# Saddlepoints, in standard deviations. None is zero, where the formula has a removable pole.
_GRID = np.sinh(np.linspace(3.4, -3.4, 44))


def _curves(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points [..., grid] of each law: the statistic's logarithm, rising, and its normal score."""
    largest = weights.max(axis=-1, keepdims=True)
    shares = np.where(largest > 0, weights / largest.clip(1e-300), 1)
    saddle = -np.expm1(_GRID / np.linalg.norm(shares, axis=-1, keepdims=True))
    damped = 1 - saddle[..., None] * shares[..., None, :]
    tilted = shares[..., None, :] / damped
    statistic = tilted.sum(axis=-1)
    root = np.sign(saddle) * np.sqrt(2 * (saddle * statistic + np.log(damped).sum(axis=-1)))
    score = root + np.log(saddle * np.linalg.norm(tilted, axis=-1) / root) / root
    return np.log(statistic * largest.clip(1e-200)), score


def _between(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """Linear interpolation and extrapolation along the last axis, at one x for each curve."""
    after = (known_x < x[..., None]).sum(axis=-1, keepdims=True).clip(1, known_x.shape[-1] - 1)
    (x0, x1), (y0, y1) = (
        np.moveaxis(np.take_along_axis(known, after - [1, 0], -1), -1, 0) for known in (known_x, known_y)
    )
    return y0 + (x - x0) * (y1 - y0) / (x1 - x0)


def nominal_threshold(means: np.ndarray, settings: Detection) -> np.ndarray:
    """[...] what white noise passes at the false-alarm rate, in rows with these mean energies [..., rows].

    The GLRTs' rows all count alike, so theirs is the Gamma law's. It is infinite without any row.
    """
    rank = np.count_nonzero(means, axis=-1)
    threshold = np.where(rank > 0, special.gammainccinv(rank.clip(1), settings.false_alarm), np.inf)
    if settings.detector == "lrt":
        threshold[rank > 0] = threshold_for(torch.from_numpy(means[rank > 0]), settings.false_alarm).numpy()
    return threshold


def _chances(weights: np.ndarray, settings: Detection) -> np.ndarray:
    false_alarm = settings.false_alarm
    rank = np.count_nonzero(weights[:, :, :1], axis=-1)
    level, score = _curves(weights / nominal_threshold(weights[:, :, :1], settings)[..., None])

    def above(threshold: np.ndarray, hypotheses: slice) -> np.ndarray:
        found = _between(threshold[:, None, None], level[:, :, hypotheses], score[:, :, hypotheses])
        return (special.ndtr(-found) * (rank > 0)).mean(axis=1)

    # The pooled threshold lies between those of the single draws.
    own = _between(np.full(1, -special.ndtri(false_alarm)), score[:, :, 0], level[:, :, 0]).clip(-20)
    low, high = own.min(axis=1), own.max(axis=1)
    while (high - low).max() > 1e-3:
        middle = (low + high) / 2
        too_low, narrow = above(middle, slice(1))[:, 0] > false_alarm, high - low <= 1e-3
        low, high = np.where(too_low & ~narrow, middle, low), np.where(too_low | narrow, high, middle)
    return above(high, slice(1, None))


def chances(tests: Sequence[Sequence[np.ndarray]], settings: Detection) -> np.ndarray:
    """[tests, cases]. A test has weights [draws, 1 + cases, ·] for each receiver; the first are without a target.

    As in the trials, one threshold serves all draws, in units of the nominal one.
    """
    joined = [np.concatenate(receivers, axis=-1) for receivers in tests]
    weights = np.zeros((len(joined), *joined[0].shape[:2], max(own.shape[-1] for own in joined)))
    for row, own in zip(weights, joined, strict=True):
        row[..., : own.shape[-1]] = own
    parts = pieces(len(weights), weights[0].size * len(_GRID))
    return np.concatenate([_chances(weights[part], settings) for part in parts])
