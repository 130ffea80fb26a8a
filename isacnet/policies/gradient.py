"""`gradient`: accelerated projected gradient on the training loss, with nothing learned."""

import math
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.formulas import totals
from isacnet.physics.loss import NEPER_PER_DB, log_sinr, log_sir, soft_loss
from isacnet.physics.network import Allocation, Network
from isacnet.policies.iterative import Found, search_and_secure
from isacnet.policies.options import GradientOptions

# From a coordinate search on validation drops of the paper's scenario, for 20 and 200 steps together.
_STEP = 1.5, 0.08
_SHARPNESS = 3.0, 100.0
_MOMENTUM, _MEMORY, _FLOOR_WEIGHT = 0.7, 0.6, 8.0


def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** progress


def _descend(steps: int, c: LinkCoefficients, sir_floor_db: Tensor) -> Found:
    """Nesterov momentum with Adam's scaling, on log powers: the optimal ones span many orders of magnitude."""
    live = (c.budget_w > 0).to(c.signal)
    root_budget, log_floor = c.budget_w.sqrt(), sir_floor_db.view(-1, 1, 1) * NEPER_PER_DB
    strength = c.signal.square() * c.budget_w
    total = strength.sum(1, keepdim=True)
    weakest = total[..., : c.num_ues].amin(2, keepdim=True)
    # Start each UE on its stronger links, and the stronger UEs at less power.
    log_share = (strength / total * (weakest / total) ** 0.5).nan_to_num(0.01, 0.01).clamp_min(1e-8).log()
    momentum, energy = torch.zeros_like(live), torch.zeros_like(live)
    found, everyone, history = Found.empty(c), torch.arange(len(c), device=live.device), []
    for step in range(steps + 1):
        progress = step / steps
        log_share.requires_grad_()
        projected = log_share - c.ap_total(log_share.exp() * live).clamp_min(1).log()
        amplitude = (projected / 2).exp() * root_budget
        measured = totals(c, amplitude * amplitude, amplitude)
        level, shortfall = log_sinr(measured), log_floor - log_sir(measured)
        history.append((projected.detach(), level.detach().amin((1, 2)), shortfall.detach()))
        if len(history) == 32 or step == steps:
            found.record(everyone, *(torch.stack(column) for column in zip(*history, strict=True)))
            history.clear()
        if step == steps:
            break
        sharpness = _between(_SHARPNESS, progress)
        (slope,) = torch.autograd.grad(soft_loss(level, shortfall, sharpness, _FLOOR_WEIGHT).sum(), log_share)
        momentum.lerp_(slope, 1 - _MOMENTUM)
        energy.lerp_(slope * slope, 1 - _MEMORY)
        size = _between(_STEP, progress) * math.sqrt(1 - _MEMORY ** (step + 1))
        move = momentum.lerp(slope, 1 - _MOMENTUM) / (energy.sqrt() + 1e-9)
        log_share = log_share.detach().sub(move, alpha=size).clamp(-25, 1)
    return found


def gradient(
    networks: Sequence[Network], sir_floor_db: float | None, device: str, options: GradientOptions
) -> list[Allocation]:
    with torch.inference_mode(False), torch.enable_grad():
        c = link_coefficients(networks, torch.float32, device)
        return search_and_secure(networks, c, sir_floor_db, partial(_descend, options.steps), options.last_step)
