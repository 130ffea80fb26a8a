"""The chance that a sum of independent exponentials passes a threshold, differentiable in their means.

It is the saddlepoint approximation in Barndorff-Nielsen's form. Kernels find the roots, and one Newton step there in
torch gives the gradient.
"""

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


def detection_score(absent: Tensor, present: Tensor, false_alarm: float) -> Tensor:
    """[·] Φ⁻¹ of the chance of detection, from the terms' means [·, terms] without the target and with it."""
    level = threshold_for(absent, false_alarm)
    root = saddlepoints(present.numpy(force=True), level.numpy(force=True))
    return -_score(present, level, torch.from_numpy(root).to(level))
