"""The training loss. It lives here because the `gradient` policy descends it too."""

import math

import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Totals, totals

NEPER_PER_DB = math.log(10) / 10
_TINY = 1e-30


def log_sinr(measured: Totals) -> Tensor:
    return (measured.signal / measured.disturbance).clamp_min(_TINY).log()


def log_sir(measured: Totals) -> Tensor:
    return measured.echo.clamp_min(_TINY).log() - measured.other_echoes.clamp_min(_TINY).log()


def soft_loss(level: Tensor, shortfall: Tensor, sharpness: float, floor_weight: float | Tensor) -> Tensor:
    """Minus a soft minimum of log SINR [..., K], plus a soft hinge on log(floor/SIR) [..., L]."""
    hinge = torch.nn.functional.softplus(shortfall, beta=4 * sharpness).sum(-1)
    return torch.logsumexp(-sharpness * level, -1) / sharpness + floor_weight * hinge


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
        shortfall = measured.echo[..., :0]
    else:
        shortfall = torch.as_tensor(sir_floor_db).to(power_w).view(-1, 1, 1) * NEPER_PER_DB - log_sir(measured)
    return soft_loss(log_sinr(measured), shortfall, sharpness, floor_weight).squeeze(1)
