"""The loss of a batch, and the schedule of the learning rate."""

import math

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Training
from isacnet.goals.loss import goal_loss
from isacnet.training.learners import Learner
from isacnet.training.problems import Problem

# Shares this far below a node's strongest link do not matter to the supervised loss.
_LABEL_FLOOR = 1e-3


def label_loss(power_w: Tensor, label_w: Tensor, num_ues: int) -> Tensor:
    """A robust distance between log powers. Links that the label all but switches off need only be small."""
    strongest = label_w.amax(1, keepdim=True)
    floor = _LABEL_FLOOR * torch.maximum(strongest, strongest[..., :num_ues].amin(2, keepdim=True)) + 1e-30
    error = ((power_w + floor) / (label_w + floor)).log()
    return torch.nn.functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=0.1).mean((1, 2))


def rollout_loss(
    learner: Learner, problem: Problem, settings: Training, elapsed: float, rng: np.random.Generator
) -> Tensor:
    """The loss of each network, [B], averaged over the later rounds. `elapsed` runs from 0 to 1."""
    c = problem.scored_on
    rounds = learner.rollout(problem, settings, rng)
    if problem.label_w is not None and elapsed < settings.supervised_share:
        losses = [label_loss(now.power_w * (c.budget_w > 0), problem.label_w, c.num_ues) for now in rounds]
    else:
        first, last = settings.sharpness
        sharpness = first * (last / first) ** elapsed
        floor_weight = settings.floor_weight * problem.floor_price
        losses = [goal_loss(c, problem.terms, now, sharpness, floor_weight) for now in rounds]
    weight = torch.arange(1.0, len(losses) + 1).to(losses[0])
    return (weight / weight.sum()) @ torch.stack(losses)


def learning_rate_factor(step: int, steps: int) -> float:
    """A short linear rise, then a cosine decay."""
    rise = min(1, (step + 1) / min(100, 1 + steps // 10))
    return rise * (0.01 + 0.99 * (1 + math.cos(math.pi * min(step, steps) / steps)) / 2)
