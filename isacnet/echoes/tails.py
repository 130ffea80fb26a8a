"""The chance that a sum of independent exponentials passes a threshold, differentiable in their means.

It is the saddlepoint approximation in Barndorff-Nielsen's form. Kernels find the roots, and one Newton step there in
torch gives the gradient.
"""

from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor

from isacnet.compiled.echoes import saddlepoints, thresholds

# Nearer to the mean than this many deviations, the formula is taken at its limit.
_NEAR_THE_MEAN = 1e-3


def _score(means: Tensor, level: Tensor, root: Tensor) -> Tensor:
    """[·] the normal score of a `level`, whose saddlepoint is `root`, for sums with the `means` [·, terms]."""
    tilted = means / (1 - root.unsqueeze(1) * means)
    saddle = root + (level - tilted.sum(1)) / tilted.square().sum(1).detach()
    damping = -saddle.unsqueeze(1) * means
    tilted = means / (1 + damping)
    variance = tilted.square().sum(1)
    standard = saddle * variance.sqrt()
    is_near = standard.abs() < _NEAR_THE_MEAN
    deviance = 2 * (saddle * level + damping.log1p().sum(1))
    signed = standard.sign() * torch.where(is_near, 1, deviance).sqrt()
    signed, safe = torch.where(is_near, 1, signed), torch.where(is_near, 1, standard)
    far = signed + (safe / signed).log() / signed
    return torch.where(is_near, standard + tilted.pow(3).sum(1) / (3 * variance**1.5), far)


def threshold_for(means: Tensor, false_alarm: float) -> Tensor:
    """[·] what sums with the `means` [·, terms] pass with this chance. Each needs a mean above zero."""
    wanted = -float(special.ndtri(false_alarm))
    level, root, slope = (torch.from_numpy(own).to(means) for own in thresholds(means.numpy(force=True), wanted))
    return level - (_score(means, level, root) - wanted) / slope if means.requires_grad else level


def _score_and_slopes(means: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`_score` at its saddlepoint, and its slopes in the means [·, terms] and in the level."""
    spread = np.sqrt((means**2).sum(1, keepdims=True))
    # The formula has a removable singularity at the mean, so it is taken beside that and extended in a line.
    saddle = np.copysign(np.maximum(abs(root[:, None]), _NEAR_THE_MEAN / spread), root[:, None])
    passed = 1 / (1 - saddle * means)
    tilted = means * passed
    level, variance, skew = ((tilted**order).sum(1, keepdims=True) for order in (1, 2, 3))
    signed = np.copysign(np.sqrt(2 * (saddle * level + np.log1p(-saddle * means).sum(1, keepdims=True))), saddle)
    correction = np.log(saddle * np.sqrt(variance) / signed)
    by_deviance = saddle / signed * (1 - (correction + 1) / signed**2)
    by_saddle = (1 / saddle + skew / variance) / (signed * variance)
    by_means = passed**2 * (tilted / (signed * variance) - by_saddle) - passed * by_deviance
    score = signed + correction / signed + spread * (root[:, None] - saddle)
    return score[:, 0], by_means, by_deviance + by_saddle


class _Quickly(torch.autograd.Function):
    """`detection_score` with its slopes written out, which takes a fifth of the time. It has no second derivative."""

    @staticmethod
    def forward(ctx: Any, absent: Tensor, present: Tensor, false_alarm: float) -> Tensor:
        without, with_it = absent.numpy(force=True), present.numpy(force=True)
        level, root, _ = thresholds(without, -float(special.ndtri(false_alarm)))
        score, by_present, by_level = _score_and_slopes(with_it, saddlepoints(with_it, level))
        if any(ctx.needs_input_grad):
            _, by_absent, by_threshold = _score_and_slopes(without, root)
            ctx.slopes = by_level * by_absent / by_threshold, -by_present
        return torch.from_numpy(-score)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return *(torch.from_numpy(slope * gradient.numpy()[:, None]) for slope in ctx.slopes), None


def detection_score(absent: Tensor, present: Tensor, false_alarm: float, runtime: bool = True) -> Tensor:
    """[·] Φ⁻¹ of the chance of detection, from the terms' means [·, terms] without the target and with it.

    Without `runtime`, autograd finds the gradient, and can differentiate it again.
    """
    if runtime and absent.is_cpu:
        return _Quickly.apply(absent, present, false_alarm)
    level = threshold_for(absent, false_alarm)
    root = saddlepoints(present.numpy(force=True), level.numpy(force=True))
    return -_score(present, level, torch.from_numpy(root).to(level))
