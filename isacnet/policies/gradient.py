"""`gradient`: accelerated projected gradient on the training loss, with nothing learned."""

import math
from collections.abc import Sequence
from functools import partial

import torch

from isacnet.goals.goal import Goal
from isacnet.goals.loss import goal_loss
from isacnet.goals.terms import shortfall
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import measure
from isacnet.physics.network import Network
from isacnet.policies.last_step import search_and_secure
from isacnet.policies.options import GradientOptions
from isacnet.policies.search_result import SearchResult
from isacnet.scoring.allocation import Allocation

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
# If the best iterate above the floor is this far behind the last one, the last step may do better.
_BEHIND = 0.04
# Beyond max-min, budgets bind at most APs. An AP over a hard budget feels no pull to send less, so there the budget
# is rounded off with this sharpness, the log shares start this low, and they may rise this far.
_SOFT_BUDGET, _LOW_START, _HIGHEST = 2, -5, 4


def _between(first: float, last: float, elapsed: float) -> float:
    return first * (last / first) ** min(max(elapsed, 0), 1)


def _descend(steps: int, c: LinkCoefficients, goal: Goal, patient: bool) -> SearchResult:
    """Nesterov momentum with Adam's scaling, on log powers: the optimal ones span many orders of magnitude."""
    length = math.log(steps / _TUNED_STEPS[0], _TUNED_STEPS[1] / _TUNED_STEPS[0])
    first_step, last_step, last_sharpness, inertia, memory, floor_weight = (
        _between(*ends, length) for ends in _TUNED.values()
    )
    live = (c.budget_w > 0).to(c.signal)
    root_budget, terms = c.budget_w.sqrt(), goal.terms(c)
    strength = c.signal.square() * c.budget_w
    total = strength.sum(1, keepdim=True)
    weakest = total[..., : c.num_ues].amin(2, keepdim=True)
    # Start each UE on its stronger links, and the stronger UEs at less power.
    log_share = (strength / total * (weakest / total) ** 0.5).nan_to_num(0.01, 0.01).clamp_min(1e-8).log()
    log_share = log_share * goal.fairness + _LOW_START * (1 - goal.fairness)
    momentum, energy = torch.zeros_like(live), torch.zeros_like(live)
    best, best_utility = log_share, torch.full_like(terms.floored, -math.inf)
    for step in range(steps + 1):
        elapsed = step / steps
        log_share.requires_grad_()
        log_load = c.ap_total(log_share.exp() * live).clamp_min(1e-30).log()
        excess = log_load.relu() if goal.is_max_min else torch.nn.functional.softplus(log_load, _SOFT_BUDGET)
        projected = log_share - excess
        amplitude = (projected / 2).exp() * root_budget
        now = measure(c, amplitude * amplitude, amplitude)
        with torch.no_grad():
            utility = terms.utility(c, now)
            better = (shortfall(terms, now.log_sir) <= 0).all(2, keepdim=True) & (utility > best_utility)
            best, best_utility = torch.where(better, projected, best), torch.where(better, utility, best_utility)
        if step == steps:
            break
        sharpness = _between(_FIRST_SHARPNESS, last_sharpness, elapsed)
        loss = goal_loss(c, terms, now, sharpness, floor_weight)
        (slope,) = torch.autograd.grad(loss.sum(), log_share)
        momentum.lerp_(slope, 1 - inertia)
        energy.lerp_(slope * slope, 1 - memory)
        size = _between(first_step, last_step, elapsed) * math.sqrt(1 - memory ** (step + 1))
        move = momentum.lerp(slope, 1 - inertia) / (energy.sqrt() + 1e-9)
        log_share = log_share.detach().sub(move, alpha=size).clamp(-25, 1 if goal.is_max_min else _HIGHEST)
    best_utility, outlook = best_utility.flatten(), utility.flatten()
    return SearchResult.of(best, best_utility, projected, outlook, outlook - best_utility < _BEHIND)


def gradient(
    networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: GradientOptions
) -> list[Allocation]:
    with torch.inference_mode(False), torch.enable_grad():
        # Autograd cannot use what was made in the caller's inference mode.
        c = c.select(torch.arange(len(c))) if c.gain.is_inference() else c
        return search_and_secure(networks, c, goal, partial(_descend, options.steps), options.last_step)
