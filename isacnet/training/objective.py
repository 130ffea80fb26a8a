"""The loss of a batch, and the schedule of the learning rate."""

import math

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Training
from isacnet.goals.loss import goal_loss
from isacnet.training.drops import Batch
from isacnet.training.learners import Learner

# Shares this far below a node's strongest link do not matter to the supervised loss.
_LABEL_FLOOR = 1e-3


def floor_price(batch: Batch) -> Tensor:
    """[B, 1, 1] The floor's true price grows as 1/(1 − floor/ceiling). Under a cheaper hinge, missing it would pay."""
    room = 1 - 10 ** ((batch.sir_floor_db - batch.ceiling_db) / 10)
    return 1 / room.clamp_min(0.01).view(-1, 1, 1).to(batch.coefficients.signal)


def label_loss(power_w: Tensor, label_w: Tensor, num_ues: int) -> Tensor:
    """A robust distance between log powers. Links that the label all but switches off need only be small."""
    strongest = label_w.amax(1, keepdim=True)
    floor = _LABEL_FLOOR * torch.maximum(strongest, strongest[..., :num_ues].amin(2, keepdim=True)) + 1e-30
    error = ((power_w + floor) / (label_w + floor)).log()
    return torch.nn.functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=0.1).mean((1, 2))


def rollout_loss(
    learner: Learner, batch: Batch, settings: Training, elapsed: float, rng: np.random.Generator
) -> Tensor:
    """The loss of each network, [B], averaged over the later rounds. `elapsed` runs from 0 to 1."""
    c, readings = batch.coefficients, learner.rollout(batch, settings, rng)
    if batch.label_w is not None and elapsed < settings.supervised_share:
        losses = [label_loss(now.power_w * (c.budget_w > 0), batch.label_w, c.num_ues) for now in readings]
    else:
        first, last = settings.sharpness
        sharpness, price = first * (last / first) ** elapsed, settings.floor_weight * floor_price(batch)
        losses = [goal_loss(c, batch.goal, now.power_w, now.level, now.shortfall, sharpness, price) for now in readings]
    weight = torch.arange(1.0, len(losses) + 1, device=c.ap.device)
    return (weight / weight.sum()) @ torch.stack(losses)


def learning_rate_factor(step: int, steps: int) -> float:
    """A short linear rise, then a cosine decay."""
    return min(1, (step + 1) / min(100, 1 + steps // 10)) * (0.01 + 0.99 * (1 + math.cos(math.pi * step / steps)) / 2)
