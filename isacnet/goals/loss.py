"""The training loss. It lives here because the `gradient` policy descends it too."""

import torch
from torch import Tensor

from isacnet.goals.terms import Terms, shortfall
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import NEPER_PER_DB, Measurement, log_sinr, log_sir, totals


def _hinge(missing: Tensor, sharpness: float) -> Tensor:
    return torch.nn.functional.softplus(missing, beta=4 * sharpness).sum(-1, keepdim=True)


def goal_loss(
    c: LinkCoefficients, goal: Terms, now: Measurement, sharpness: float, floor_weight: float | Tensor
) -> Tensor:
    """[B] Minus the utility with a soft minimum, plus soft hinges on log(floor/SIR) and on the worst constraint."""
    hinge = _hinge(shortfall(goal, now.log_sir), sharpness)
    if goal.constraints:
        hinge = hinge + goal.constraints.worst_shortfall(c, now, 4 * sharpness).to(hinge)
    return (floor_weight * hinge - goal.utility(c, now, sharpness)).flatten()


def max_min_loss(
    coefficients: LinkCoefficients,
    power_w: Tensor,
    sir_floor_db: float | Tensor | None = -5.0,
    *,
    sharpness: float = 50.0,
    floor_weight: float = 3.0,
) -> Tensor:
    """The loss of each network, [B], at link powers [B, D, K + L]. It needs no labels.

    loss = log Σ_k γ_k^(−β) / β + floor_weight · Σ_l softplus(log(floor/γ̄_l)), with β the sharpness. As β grows it
    tends to −log min γ plus a hinge. The floor is one number or one for each network. Budgets are not part of the
    loss: pass the powers through `coefficients.within_budget` first.
    """
    measured = totals(coefficients, power_w)
    if sir_floor_db is None:
        missing = measured.echo[..., :0]
    else:
        missing = torch.as_tensor(sir_floor_db).to(power_w).view(-1, 1, 1) * NEPER_PER_DB - log_sir(measured)
    worst = torch.logsumexp(-sharpness * log_sinr(measured), -1, keepdim=True) / sharpness
    return (worst + floor_weight * _hinge(missing, sharpness)).flatten()
