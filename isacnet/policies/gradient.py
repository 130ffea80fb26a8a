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

# From coordinate searches on validation drops of the paper's scenario, for runs of 12 and of 200 steps.
_TUNED_STEPS = 12, 200
_TUNED = {
    "first step": (1.5, 0.375),
    "last step": (0.05, 0.02),
    "last sharpness": (60.0, 320.0),
    "momentum": (0.52, 0.76),
    "memory": (0.36, 0.9),
    "floor weight": (2.0, 3.0),
}
_FIRST_SHARPNESS = 1.9


def _between(first: float, last: float, progress: float) -> float:
    return first * (last / first) ** min(max(progress, 0), 1)


def _descend(steps: int, c: LinkCoefficients, sir_floor_db: Tensor) -> Found:
    """Nesterov momentum with Adam's scaling, on log powers: the optimal ones span many orders of magnitude."""
    length = math.log(steps / _TUNED_STEPS[0], _TUNED_STEPS[1] / _TUNED_STEPS[0])
    first_step, last_step, last_sharpness, inertia, memory, floor_weight = (
        _between(*ends, length) for ends in _TUNED.values()
    )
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
        sharpness = _between(_FIRST_SHARPNESS, last_sharpness, progress)
        (slope,) = torch.autograd.grad(soft_loss(level, shortfall, sharpness, floor_weight).sum(), log_share)
        momentum.lerp_(slope, 1 - inertia)
        energy.lerp_(slope * slope, 1 - memory)
        size = _between(first_step, last_step, progress) * math.sqrt(1 - memory ** (step + 1))
        move = momentum.lerp(slope, 1 - inertia) / (energy.sqrt() + 1e-9)
        log_share = log_share.detach().sub(move, alpha=size).clamp(-25, 1)
    return found


def gradient(
    networks: Sequence[Network], sir_floor_db: float | None, device: str, options: GradientOptions
) -> list[Allocation]:
    with torch.inference_mode(False), torch.enable_grad():
        c = link_coefficients(networks, torch.float32, device)
        return search_and_secure(networks, c, sir_floor_db, partial(_descend, options.steps), options.last_step)
