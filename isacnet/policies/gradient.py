"""`gradient`: accelerated projected gradient on the training loss, with nothing learned.

On uncertain gains it descends the mean loss over networks that it draws around the belief. Under constraints it
descends the Lagrangian, with the multipliers of `gnn`.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch

from isacnet.goals.goal import Goal
from isacnet.goals.loss import goal_loss
from isacnet.goals.multipliers import moved
from isacnet.goals.terms import shortfall
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.formulas import measure
from isacnet.physics.network import Network
from isacnet.physics.precoders.moments import Sampling
from isacnet.policies.constrained.last_step import under_constraints
from isacnet.policies.constrained.problem import Problem
from isacnet.policies.gnn.policy import bundled_max_min, trusted
from isacnet.policies.last_step import search_and_secure
from isacnet.policies.options import GradientOptions
from isacnet.policies.search_result import SearchResult
from isacnet.scenario.around_belief import drawn_around
from isacnet.scenario.geometry import generator
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.coverage import coverage
from isacnet.support import limits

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
_STREAM = 120
# The errors of the gains outweigh those of so few draws of the precoders.
_SAMPLING = Sampling(256)
# If the best iterate above the floor is this far behind the last one, the last step may do better.
_BEHIND = 0.04
# Beyond max-min, budgets bind at most APs. An AP over a hard budget feels no pull to send less, so there the budget
# is rounded off with this sharpness, the log shares start this low, and they may rise this far.
_SOFT_BUDGET, _LOW_START, _HIGHEST = 2, -5, 4
# Under constraints. A step moves the powers far less than a round does, so the multipliers move less too.
_MULTIPLIER_STEP, _LAST_PACE = 0.1, 1.0
_NEAR_THE_LAGRANGIAN = 0.01


def _between(first: float, last: float, elapsed: float) -> float:
    return first * (last / first) ** min(max(elapsed, 0), 1)


def _for_autograd(c: LinkCoefficients) -> LinkCoefficients:
    """It cannot use what was made in a caller's inference mode."""
    return c.select(torch.arange(len(c)))


@torch.inference_mode(False)
@torch.enable_grad()
def _descend(
    steps: int, c: LinkCoefficients, goal: Goal, patient: bool, drawn: LinkCoefficients | None = None
) -> SearchResult:
    """Nesterov momentum with Adam's scaling, on log powers: the optimal ones span many orders of magnitude.

    With `drawn`, it descends the mean loss over those networks, which lie around the one believed network of `c`.
    """
    length = math.log(steps / _TUNED_STEPS[0], _TUNED_STEPS[1] / _TUNED_STEPS[0])
    first_step, last_step, last_sharpness, inertia, memory, floor_weight = (
        _between(*ends, length) for ends in _TUNED.values()
    )
    c = _for_autograd(c)
    drawn = None if drawn is None else _for_autograd(drawn)
    live = (c.budget_w > 0).to(c.signal)
    root_budget = c.budget_w.sqrt()
    terms = goal.unconstrained_terms(c)
    constraints = goal.constraint_terms(c) if goal.is_constrained else None
    multipliers = None
    scored_on = c if drawn is None else drawn if c.num_targets else drawn.without_targets()
    strength = c.signal.square() * c.budget_w
    total = strength.sum(1, keepdim=True)
    weakest = total[..., : c.num_ues].amin(2, keepdim=True)
    # Start each UE on its stronger links, and the stronger UEs at less power.
    log_share = (strength / total * (weakest / total) ** 0.5).nan_to_num(0.01, 0.01).clamp_min(1e-8).log()
    log_share = log_share * goal.fairness + _LOW_START * (1 - goal.fairness)
    momentum = torch.zeros_like(live)
    energy = torch.zeros_like(live)
    best = log_share
    best_utility = torch.full_like(terms.floored, -math.inf)
    for step in range(steps + 1):
        elapsed = step / steps
        log_share.requires_grad_()
        log_load = c.budgets.busiest_load(log_share.exp() * live).clamp_min(1e-30).log()
        excess = log_load.relu() if goal.is_max_min else torch.nn.functional.softplus(log_load, _SOFT_BUDGET)
        projected = log_share - excess
        amplitude = (projected / 2).exp() * root_budget
        amplitude = amplitude.expand_as(scored_on.signal)
        now = measure(scored_on, amplitude * amplitude, amplitude)
        with torch.no_grad():
            utility = terms.utility(scored_on, now)
            met = (shortfall(terms, now.log_sir) <= 0).all(2, keepdim=True)
            if drawn is not None:
                utility = utility.mean(0, keepdim=True)
                met = met.all(0, keepdim=True)
            better = met & (utility > best_utility)
            best = torch.where(better, projected, best)
            best_utility = torch.where(better, utility, best_utility)
        if step == steps:
            break
        sharpness = _between(_FIRST_SHARPNESS, last_sharpness, elapsed)
        loss = goal_loss(scored_on, terms, now, sharpness, floor_weight)
        if constraints:
            margin = constraints.margins(constraints.outcome(c, now))
            multipliers = moved(multipliers, margin.detach(), _MULTIPLIER_STEP * _between(1, _LAST_PACE, elapsed))
            priced = (multipliers.weight * margin).sum(1)
            loss = loss - priced
        (slope,) = torch.autograd.grad(loss.sum(), log_share)
        momentum.lerp_(slope, 1 - inertia)
        energy.lerp_(slope * slope, 1 - memory)
        size = _between(first_step, last_step, elapsed) * math.sqrt(1 - memory ** (step + 1))
        move = momentum.lerp(slope, 1 - inertia) / (energy.sqrt() + 1e-9)
        log_share = log_share.detach().sub(move, alpha=size).clamp(-25, 1 if goal.is_max_min else _HIGHEST)
    if constraints:
        problem = Problem(c, goal)
        last = projected[0].numpy(force=True).astype(float)
        problem.offer(np.exp(last))
        return problem.result(last, utility.item() + priced.item(), _NEAR_THE_LAGRANGIAN)
    if drawn is not None:
        return SearchResult.at(
            c, goal, torch.where(best_utility > utility - _BEHIND, best, projected).numpy(force=True)
        )
    best_utility = best_utility.flatten()
    outlook = utility.flatten()
    return SearchResult.of(best, best_utility, projected, outlook, outlook - best_utility < _BEHIND)


def _drawn(network: Network, like: LinkCoefficients, count: int) -> LinkCoefficients:
    """Networks that might be the true one, without the believed one's coverage holes."""
    limits.check(
        "coefficients of the networks that `gradient` draws",
        count * like.gain[0].numel(),
        limits.DRAWN_COEFFICIENTS,
        "lower its option draws",
    )
    (cover,) = coverage([network], link_coefficients(network, torch.float32))
    networks = drawn_around(network, generator(0, "test", _STREAM), count)
    return cover.reduced(link_coefficients(networks, torch.float32, like.ap.device, sampling=_SAMPLING))


def gradient(
    networks: Sequence[Network], c: LinkCoefficients, goal: Goal, options: GradientOptions
) -> list[Allocation]:
    """Descend on each network of a batch, and secure the floor."""
    if goal.is_constrained:
        descend = partial(_descend, options.steps)
        each = trusted(c).one_by_one()
        return [under_constraints(own, goal, descend, options.last_step, bundled_max_min) for own in each]
    if not c.is_uncertain:
        return search_and_secure(c, goal, partial(_descend, options.steps), options.last_step)
    allocations = []
    for row, network in enumerate(networks):
        search = partial(_descend, options.steps, drawn=_drawn(network, c, options.draws))
        allocations += search_and_secure(c.select(slice(row, row + 1)), goal, search, options.last_step)
    return allocations
