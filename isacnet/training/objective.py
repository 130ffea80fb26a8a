"""The loss of a run of rounds."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Model, Training
from isacnet.physics.loss import soft_loss
from isacnet.policies.gnn.graph import Graph
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.gnn.state import State, read
from isacnet.training.drops import Batch

_GRADIENT_CAP = 3.0
# Shares this far below a node's strongest link do not matter to the supervised loss.
_LABEL_FLOOR = 1e-3


class _CapGradient(torch.autograd.Function):
    """The identity. Going back, it caps each network's gradient, so that one chaotic drop cannot drown a batch."""

    @staticmethod
    def forward(ctx: Any, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(tensor.view_as(tensor) for tensor in tensors)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        clean = [gradient.nan_to_num(0, 0, 0) for gradient in gradients]
        norm = torch.stack([gradient.square().sum((1, 2), keepdim=True) for gradient in clean]).sum(0).sqrt()
        scale = _GRADIENT_CAP / norm.clamp_min(_GRADIENT_CAP)
        return tuple(gradient * scale for gradient in clean)


class _EqualSay(torch.autograd.Function):
    """Lends the weights to each of `count` networks. Going back, none counts for much more than the median one."""

    @staticmethod
    def forward(ctx: Any, count: int, *weights: Tensor) -> tuple[Tensor, ...]:
        return tuple(weight.expand(count, -1, -1).contiguous() for weight in weights)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        flat = torch.cat([gradient.flatten(1) for gradient in gradients], 1).nan_to_num(0, 0, 0)
        norm = flat.norm(dim=1)
        mean = (1 / norm.maximum(1.5 * norm.median()).clamp_min(1e-12)) @ flat / len(flat)
        parts = mean.split([gradient[0].numel() for gradient in gradients])
        return None, *(part.view_as(gradient[0]) for part, gradient in zip(parts, gradients, strict=True))


def _narrowed(settings: Model, share: float) -> Model:
    """Fewer neighbours on a small network teach what it is like to hear only part of a large one."""
    names = ("ue_neighbours", "target_neighbours", "pilot_neighbours")
    return settings.model_copy(update={name: math.ceil(getattr(settings, name) * share) for name in names})


def floor_price(batch: Batch) -> Tensor:
    """[B, 1] The floor's true price grows as 1/(1 − floor/ceiling). Under a cheaper hinge, missing it would pay."""
    room = 1 - 10 ** ((batch.sir_floor_db - batch.ceiling_db.to(batch.sir_floor_db)) / 10)
    return 1 / room.clamp_min(0.01).unsqueeze(1)


def label_loss(power_w: Tensor, label_w: Tensor, is_data: Tensor) -> Tensor:
    """A robust distance between log powers. Links that the label all but switches off need only be small."""
    strongest = label_w.amax(1, keepdim=True)
    weakest_ue = torch.where(is_data[:, :1] > 0, strongest, torch.inf).amin(2, keepdim=True)
    floor = _LABEL_FLOOR * torch.maximum(strongest, weakest_ue) + 1e-30
    error = ((power_w + floor) / (label_w + floor)).log()
    return torch.nn.functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=0.1).mean((-1, -2))


def rollout_loss(
    model: PowerGNN, batch: Batch, settings: Training, progress: float, rng: np.random.Generator
) -> Tensor:
    """The loss of each network, [B], averaged over the later rounds. `progress` runs from 0 to 1."""
    graph = Graph(batch.coefficients, batch.sir_floor_db, _narrowed(model.settings, batch.family.neighbour_share))
    state = model.start(graph)
    count = int(rng.integers(settings.rounds[0], settings.rounds[1] + 1))
    # Rounds without gradients first, now and then, keep the model improving far beyond its training depth.
    if rng.random() < settings.head_start_share:
        with torch.no_grad():
            *_, (state, _) = model.rounds(graph, state, int(rng.integers(1, settings.head_start_rounds + 1)))

    now = read(graph, state.log_share)
    names, weights = zip(*model.named_parameters(), strict=True)
    lent = dict(zip(names, _EqualSay.apply(len(batch.coefficients), *weights), strict=True))
    readings = []
    for _ in range(count):
        state = torch.func.functional_call(model, lent, (graph, state, now), tie_weights=False)
        log_share, log_weight = _CapGradient.apply(state.log_share, state.log_weight)
        state = State._replace(state, log_share=log_share, log_weight=log_weight)
        now = read(graph, log_share)
        readings.append(now)

    readings = readings[count // 3 :]
    if batch.label_w is not None and progress < settings.supervised_share:
        losses = label_loss(torch.stack([r.power_w for r in readings]) * graph.live, batch.label_w, graph.is_data)
    else:
        first, last = settings.sharpness
        level, shortfall = torch.stack([r.level for r in readings]), torch.stack([r.shortfall for r in readings])
        floor_weight = settings.floor_weight * floor_price(batch)
        losses = soft_loss(level, shortfall, first * (last / first) ** progress, floor_weight).squeeze(2)
    weight = torch.arange(1.0, len(readings) + 1, device=losses.device)
    return (weight / weight.sum()) @ losses


def learning_rate_factor(step: int, steps: int) -> float:
    """A short linear rise, then a cosine decay."""
    return min(1, (step + 1) / min(100, 1 + steps // 10)) * (0.01 + 0.99 * (1 + math.cos(math.pi * step / steps)) / 2)
