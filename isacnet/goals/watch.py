"""The sensing term of `watch`: each target's chance of detection, in the place of the beams' SNRs."""

from typing import Any

import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.config.goals import GOALS
from isacnet.echoes.batch import Echoes
from isacnet.goals.outcome import Outcome
from isacnet.goals.service import service_worth
from isacnet.physics.coefficients import LinkCoefficients

# The term is steepest at the normal score 1.2, a chance of 88%. It lets go of targets that are safe or hopeless.
_MIDDLE, _STEEPNESS = 1.2, 1.5
START_OF_WATCH = GOALS["service"].sensing_weight
"""The weight of the beams' SNRs in the rounds of `service` that those of `watch` start from."""
# Of the log powers, in the differences of the slopes that give their own gradient.
_NUDGE = 1e-5


def service_part(outcome: Outcome) -> Tensor:
    """[B] the UEs' part of `service`. It takes their demands from the outcome."""
    return (outcome.priority * service_worth(outcome.rate_bps / outcome.wanted_rate_bps)).mean(-1)


def watched(score: Tensor) -> Tensor:
    """[B] a smooth count of the targets that are watched, from Φ⁻¹ of their chances [B, L]."""
    return torch.sigmoid(_STEEPNESS * (score - _MIDDLE)).sum(-1)


@torch.inference_mode(False)
@torch.enable_grad()
def slopes_and_scores(c: LinkCoefficients, settings: Detection, power_w: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes of `watched` in the link powers [B, D, K + L], and the targets' scores [B, L]. Not differentiable.

    A link's slope needs only the targets that it lights and the listeners around it, so it is local.
    """
    leaf = power_w.clone().requires_grad_()
    score = Echoes(c, settings, leaf).score()
    (slope,) = torch.autograd.grad(watched(score).sum(), leaf)
    return slope, score.detach()


def _slopes_in_logs(c: LinkCoefficients, settings: Detection, power_w: Tensor) -> tuple[Tensor, Tensor]:
    slope, score = slopes_and_scores(c, settings, power_w)
    return slope * power_w, score


class _SlopesInLogs(torch.autograd.Function):
    """Training differentiates the slopes. Their Jacobian is symmetric, so one more evaluation gives its product."""

    @staticmethod
    def forward(ctx: Any, log_power: Tensor, c: LinkCoefficients, settings: Detection) -> tuple[Tensor, Tensor]:
        slope, score = _slopes_in_logs(c, settings, log_power.exp())
        ctx.at = c, settings, log_power.detach(), slope.clone()
        ctx.mark_non_differentiable(score)
        return slope, score

    @staticmethod
    def backward(ctx: Any, gradient: Tensor, _: Tensor) -> tuple[Tensor, None, None]:
        c, settings, log_power, slope = ctx.at
        step = _NUDGE / gradient.abs().amax((1, 2), keepdim=True).clamp_min(1e-100)
        nudged, _ = _slopes_in_logs(c, settings, (log_power + step * gradient).exp())
        return (nudged - slope) / step, None, None


def watch_slopes(c: LinkCoefficients, settings: Detection, power_w: Tensor) -> tuple[Tensor, Tensor]:
    """`slopes_and_scores` at powers above zero, in their precision. The slopes are differentiable in the powers."""
    log_power = torch.where(c.budget_w > 0, power_w.double().log(), -torch.inf)
    slope, score = _SlopesInLogs.apply(log_power, c, settings)
    return slope.to(power_w) / power_w, score.to(power_w)
