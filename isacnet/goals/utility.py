"""The goals' utilities and their derivatives, as tensors. They are written only here."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients

# Of `service`: how much more urgent a UE is far under its wanted rate, and the part of that rate that is a given.
# The latter lets go of a UE that nothing can reach, which would otherwise drain its APs.
_URGENCY, _GIVEN = 12, 0.02


class GoalBatch(NamedTuple):
    """A goal for each network of a batch, as tensors [B, 1, 1]. `level` is always log SINR, [B, 1, K]."""

    fairness: Tensor
    exponent: Tensor
    """Of the power mean of the SEs: 0 is geometric, 1 arithmetic."""
    sensing_weight: Tensor
    echo_scale: Tensor
    """Blocks × samples × RCS"""
    floored: Tensor
    """1 or 0"""
    log_floor: Tensor

    def beams(self, c: LinkCoefficients) -> tuple[Tensor, Tensor]:
        """The weight of one beam in U, and each link's SNR per watt."""
        count = (c.beam_snr > 0).to(c.beam_snr.dtype).sum((1, 2), keepdim=True)
        return self.sensing_weight / count.clamp_min(1), c.beam_snr * self.echo_scale

    def utility(self, c: LinkCoefficients, level: Tensor, power_w: Tensor, sharpness: float | None = None) -> Tensor:
        """U, [B, 1, 1]. With a `sharpness` the minimum is soft."""
        log_se = nats_of(level).log() - math.log(math.log(2))
        worst = (
            log_se.amin(2, True) if sharpness is None else torch.logsumexp(-sharpness * log_se, 2, True) / -sharpness
        )
        geometric = self.exponent == 0
        power_mean = (self.exponent * log_se).exp().mean(2, True).log() / torch.where(geometric, 1, self.exponent)
        typical = torch.where(geometric, log_se.mean(2, True), power_mean)
        weight, snr = self.beams(c)
        echoes = weight * (snr * power_w).log1p().sum((1, 2), keepdim=True)
        return self.fairness * worst + (1 - self.fairness) * typical + echoes

    def ue_slopes(self, level: Tensor) -> tuple[Tensor, Tensor]:
        """∂U/∂level in two parts: that of the minimum, were this UE the worst; and that of the mean."""
        nats = nats_of(level)
        slope = (level - nats).exp() / nats
        part = (self.exponent * nats.log()).exp()
        return self.fairness * slope, (1 - self.fairness) * slope * part / part.sum(2, True)

    def beam_slopes(self, c: LinkCoefficients, power_w: Tensor) -> Tensor:
        """∂U/∂power of the sensing term, [B, D, K + L]."""
        weight, snr = self.beams(c)
        return weight * snr / (1 + snr * power_w)

    def shortfall(self, log_sir: Tensor) -> Tensor:
        return _shortfall(self, log_sir)


class ServiceBatch(NamedTuple):
    """The same for `service`, whose U is a plain sum over UEs and beams, divided by K."""

    wanted_nats: Tensor
    """[B, 1, K] the ln(1 + SINR) that gives each UE its wanted rate."""
    priority: Tensor
    sensing_weight: Tensor
    echo_scale: Tensor
    floored: Tensor
    log_floor: Tensor

    def beams(self, c: LinkCoefficients) -> tuple[Tensor, Tensor]:
        return self.sensing_weight / c.num_ues, c.beam_snr * self.echo_scale

    def utility(self, c: LinkCoefficients, level: Tensor, power_w: Tensor, sharpness: float | None = None) -> Tensor:
        weight, snr = self.beams(c)
        ues = (self.priority * service_worth(nats_of(level) / self.wanted_nats)).mean(2, True)
        return ues + weight * (snr * power_w).log1p().sum((1, 2), keepdim=True)

    def ue_slopes(self, level: Tensor) -> Tensor:
        """K · ∂U/∂level, which each UE knows by itself."""
        nats = nats_of(level)
        return self.priority / self.wanted_nats * service_slope(nats / self.wanted_nats) * (level - nats).exp()

    def beam_slopes(self, c: LinkCoefficients, power_w: Tensor) -> Tensor:
        """K · ∂U/∂power of the sensing term."""
        snr = c.beam_snr * self.echo_scale
        return self.sensing_weight * snr / (1 + snr * power_w)

    def shortfall(self, log_sir: Tensor) -> Tensor:
        return _shortfall(self, log_sir)


Terms = GoalBatch | ServiceBatch


def service_worth(part: Any) -> Any:
    """A UE's term, from its rate as a part of the wanted one: log x − 4 log(1 + x⁻³). For tensors or arrays."""
    x, xp = part + _GIVEN, torch if isinstance(part, Tensor) else np
    return xp.log(x) - _URGENCY / 3 * xp.log1p(x**-3)


def service_slope(part: Any) -> Any:
    x = part + _GIVEN
    return (1 + _URGENCY / (1 + x * x * x)) / x


def service_bend(part: Any) -> Any:
    """The second derivative."""
    x = part + _GIVEN
    return -service_slope(part) / x - 3 * _URGENCY * x / (1 + x**3) ** 2


def _shortfall(terms: Terms, log_sir: Tensor) -> Tensor:
    """log(floor/SIR); far below zero without a floor."""
    return terms.floored * (terms.log_floor - log_sir) - 10 * (1 - terms.floored)


def nats_of(level: Tensor) -> Tensor:
    """log(1 + SINR)"""
    return torch.nn.functional.softplus(level, threshold=40)
