"""Max-min, balanced, proportional-fair and sum-rate: a weighted mean of the worst UE, the typical UE and the echoes."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from isacnet.goals.slopes import Slopes
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import Measurement, nats_of


def beam_weight(c: LinkCoefficients, sensing_weight: Tensor) -> Tensor:
    """The weight of one beam, where the sensing term is a mean over the beams."""
    count = (c.beam_snr > 0).to(c.beam_snr.dtype).sum((1, 2), keepdim=True)
    return sensing_weight / count.clamp_min(1)


class MeanTerms(NamedTuple):
    """Such a goal for each network of a batch, as tensors [B, 1, 1]."""

    fairness: Tensor
    exponent: Tensor
    """Of the power mean of the SEs: 0 is geometric, 1 arithmetic."""
    sensing_weight: Tensor
    echo_scale: Tensor
    """Blocks × samples × RCS"""
    floored: Tensor
    """1 or 0"""
    log_floor: Tensor
    constraints: Any = None
    """The goal's `Constraints`, if it has some."""

    def beam_weight(self, c: LinkCoefficients) -> Tensor:
        return beam_weight(c, self.sensing_weight)

    def utility(self, c: LinkCoefficients, now: Measurement, sharpness: float | None = None) -> Tensor:
        """U, [B, 1, 1]. With a `sharpness` the minimum is soft."""
        log_se = nats_of(now.log_sinr).log() - math.log(math.log(2))
        if sharpness is None:
            worst = log_se.amin(2, True)
        else:
            worst = torch.logsumexp(-sharpness * log_se, 2, True) / -sharpness
        geometric = self.exponent == 0
        power_mean = (self.exponent * log_se).exp().mean(2, True).log() / torch.where(geometric, 1, self.exponent)
        typical = torch.where(geometric, log_se.mean(2, True), power_mean)
        snr = c.beam_snr * self.echo_scale * now.power_w
        echoes = self.beam_weight(c) * snr.log1p().sum((1, 2), keepdim=True)
        return self.fairness * worst + (1 - self.fairness) * typical + echoes

    def slopes(self, c: LinkCoefficients, now: Measurement) -> Slopes:
        nats = nats_of(now.log_sinr)
        of_log_se = (now.log_sinr - nats).exp() / nats
        part_of_mean = (self.exponent * nats.log()).exp()
        snr_per_w = c.beam_snr * self.echo_scale
        targets = torch.ones_like(now.log_sir).sum(2, keepdim=True)
        return Slopes(
            worst_ue=self.fairness * of_log_se,
            sinr_gain=(1 - self.fairness) * of_log_se * part_of_mean / part_of_mean.sum(2, True),
            power_gain=self.beam_weight(c) * snr_per_w / (1 + snr_per_w * now.power_w),
            beams=self.sensing_weight / targets.clamp_min(1),
        )
